"""Find each row's patient and its instant in UTC, or the reason to refuse the row.

`pipeline` makes one Placing for each step, which is one transaction. A "key" is a patient's primary
key, and a "name" is their identifier. `clock_us` is a row's local time and `offset_us` its offset
from UTC, both in microseconds.
"""

import itertools
from collections.abc import Collection, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from django.db.models import QuerySet

from patients import feed
from patients.arrays import Integers, Mask
from patients.db.inserting import get_or_insert, insert_alike
from patients.db.prepared import prepared
from patients.formats.blocks import RowBlock
from patients.formats.rows import ENTRIES, Refusal, Retraction
from patients.ingest.context import CLOCK_TOLERANCE, EARLIEST_YEAR, IngestContext
from patients.ingest.storing import NewReadings
from patients.ingest.subjects import ImpliedRetraction
from patients.ingest.wrong_clocks import keep_misdated
from patients.instants import NO_OFFSET, clock_offsets, clock_time, instant_us
from patients.models import CareTeam, MergedRecord, Patient
from patients.models.people import default_care_plan, default_time_zone, lock_patients
from patients.refusals import quoted
from patients.security.access import Teams, teams_of

_EARLIEST_US = np.datetime64(f"{EARLIEST_YEAR}-01-01", "us").astype(np.int64)


def enrol(identifiers: Collection[str], team_name: str, zone: str) -> None:
    """Add these patients to the team, creating it if needed. One who exists is left alone."""
    team = get_or_insert(CareTeam.objects.all(), name=team_name)
    model = Patient(team=team, time_zone=zone, care_plan_id=default_care_plan())
    insert_alike(model, unique="identifier", values=sorted(identifiers))
    enrolled = Patient.objects.filter(identifier__in=identifiers)
    feed.add_patients(enrolled.values_list("pk", flat=True))


@prepared
def _keys_and_teams(
    names: Collection[str], teams: Teams
) -> QuerySet[Patient, tuple[str, int, str]]:
    """Select the identifier, primary key and team of the named patients who are in `teams`."""
    named = Patient.objects.of_teams(teams).filter(identifier__in=names)
    return named.values_list("identifier", "pk", "team__name")


class Placing:
    """A Placing finds the patients of one step's rows, and turns the rows into readings to store.

    Creating one enrols the unknown patients, if the call allows that, and locks all the patients.
    """

    def __init__(
        self, job: IngestContext, blocks: Sequence[RowBlock], retractions: Sequence[Retraction]
    ) -> None:
        self._context, self._retractions = job, retractions
        self._teams = teams_of(job.by) if job.by else None
        self._noted: set[str] = set()
        self.refusals: list[Refusal] = []
        everyone = itertools.chain(
            *(block.patients.tolist() for block in blocks), (each.patient for each in retractions)
        )
        names = list(dict.fromkeys(everyone))
        while True:
            keys = self._keys(names, blocks)
            self.patients = lock_patients(set(keys.values()))
            # A missing patient was merged or erased during the wait for the lock: look again.
            if self.patients.keys() >= set(keys.values()):
                break
        self._by_name = {name: self.patients[key] for name, key in keys.items()}
        self.note_teams({each.identifier for each in self.patients.values()} - self._noted)
        job.report.patients |= self.patients.keys()

    def _keys(self, names: Collection[str], blocks: Sequence[RowBlock]) -> dict[str, int]:
        """Enrol the unknown, and return the primary key for each identifier that may be written."""
        context = self._context
        keys = self.note_teams(names)
        missing = set(names) - keys.keys()
        if not missing:
            return keys
        # Patients are read first, so a merge between the two queries shows in one of them.
        known = Patient.objects.filter(identifier__in=missing)
        taken = set(known.values_list("identifier", flat=True))
        merged = MergedRecord.objects.filter(identifier__in=missing)
        taken.update(merged.values_list("identifier", flat=True))
        if context.team:
            self._enrol(context.team, missing - taken, blocks)
        enrolled = context.patients.filter(identifier__in=missing).values_list("identifier", "pk")
        former = merged.filter(patient__in=context.patients).values_list("identifier", "patient")
        return keys | dict(enrolled) | dict(former)

    def note_teams(self, names: Collection[str]) -> dict[str, int]:
        """Add their teams to the report. Return the keys of the patients who may be written."""
        context = self._context
        known = _keys_and_teams(names, self._teams) if names else []
        for name, _, team in known:
            self._noted.add(name)
            context.report.teams.add(team)
            if context.team and team != context.team:
                context.report.in_other_teams.add(name)
        return {name: key for name, key, _ in known}

    def place(self, block: RowBlock) -> tuple[NewReadings, Mask]:
        """Return the readings that can be stored, and a mask of the rows that they come from.

        The other rows are added to `refusals`.
        """
        context, names = self._context, block.patients.tolist()
        keys = {name: each.pk for name, each in self._by_name.items()}
        # An unknown patient has the key 0.
        patients = np.fromiter(map(keys.get, names, itertools.repeat(0)), np.int64, len(names))
        offsets, at_clock_change = self._offsets(block, patients)
        # Entry 0 is "unknown", which the call's own `entry` replaces.
        entries = np.where(block.entries, block.entries, ENTRIES.index(context.entry or "unknown"))
        readings = NewReadings(
            patients,
            block.clock_us - offsets,
            block.values,
            offsets,
            entries,
            block.irregular,
            block.notes,
        )
        early, late = self._untimely(block.clock_us, offsets)
        misdated = keep_misdated(readings, early | late, self.patients, context)
        accepted = (patients != 0) & ~early & ~late & ~misdated
        for at in np.flatnonzero(~accepted):
            day = clock_time(block.clock_us[at]).date()
            if misdated[at]:
                reason = (
                    f"measured_at {day} cannot be right; was the clock set? The reading may be "
                    "urgent, so it was flagged and kept, but counts for no day"
                )
            elif early[at]:
                reason = f"measured_at {day} is before {EARLIEST_YEAR}; was the clock set?"
            elif late[at]:
                reason = f"measured_at {day} is in the future"
            else:
                reason = self._why_unknown(names[at])
            self.refusals.append(Refusal(int(block.lines[at]), reason))
        context.report.at_clock_changes += int((at_clock_change & accepted).sum())
        return readings[accepted], accepted

    def _offsets(self, block: RowBlock, patients: Integers) -> tuple[Integers, Mask]:
        """Return each row's UTC offset, and which rows fall in a daylight-saving change.

        A row that gives no offset takes that of its patient's time zone.
        """
        offsets = block.offset_us.copy()
        at_clock_change = np.zeros(len(block), dtype=bool)
        zones = self._zones() if (offsets == NO_OFFSET).any() else {}
        for zone, members in zones.items():
            naive = (offsets == NO_OFFSET) & np.isin(patients, members)
            if not naive.any():
                continue
            offsets[naive], at_clock_change[naive] = clock_offsets(
                block.clock_us[naive], ZoneInfo(zone)
            )
            if patients[naive].any():
                self._context.report.zones.add(zone)
        if not self._context.time_zone:
            self._place_before_moves(block, patients, offsets)
        return offsets, at_clock_change

    def is_unknown(self, identifier: str) -> bool:
        """Return whether no patient whom this call may write has the identifier."""
        return identifier not in self._by_name

    def retractions(self) -> list[tuple[int, Retraction]]:
        """Return the retractions that name a known patient, each after that patient's key."""
        placed = []
        for each in self._retractions:
            patient = self._by_name.get(each.patient)
            if patient:
                placed.append((patient.pk, each))
            elif not isinstance(each, ImpliedRetraction):
                self.refusals.append(Refusal(each.line, self._why_unknown(each.patient)))
        return placed

    def _enrol(self, team_name: str, unknown: set[str], blocks: Sequence[RowBlock]) -> None:
        """Enrol those unknown patients who have a row with a possible date."""
        if not unknown:
            return
        zone = self._context.time_zone or default_time_zone()
        # Nobody is enrolled for a row that is about to be refused.
        timely = {each.patient for each in self._retractions}
        for block in blocks:
            offsets, naive = block.offset_us.copy(), block.offset_us == NO_OFFSET
            offsets[naive], _ = clock_offsets(block.clock_us[naive], ZoneInfo(zone))
            early, late = self._untimely(block.clock_us, offsets)
            timely.update(block.patients[~early & ~late].tolist())
        names = unknown & timely
        if names:
            enrol(names, team_name, zone)
            self._context.report.enrolled |= names

    def _place_before_moves(self, block: RowBlock, patients: Integers, offsets: Integers) -> None:
        """Correct `offsets` for times before a patient moved, using their former zone."""
        for key, patient in self.patients.items():
            for last, zone in reversed(patient.moves):
                own = np.flatnonzero((patients == key) & (block.offset_us == NO_OFFSET))
                there, _ = clock_offsets(block.clock_us[own], zone)
                before = block.clock_us[own] - there <= instant_us(last)
                offsets[own[before]] = there[before]

    def _zones(self) -> dict[str, list[int]]:
        """Return the patients' keys by the zone of their times. 0 stands for anyone unknown."""
        zones: dict[str, list[int]] = {}
        for key in (0, *self.patients):
            own = self.patients[key].time_zone if key else default_time_zone()
            zones.setdefault(self._context.time_zone or own, []).append(key)
        return zones

    def _untimely(self, clock_us: Integers, offset_us: Integers) -> tuple[Mask, Mask]:
        """Return masks of the times that are impossibly early, and of those in the future."""
        latest = instant_us(self._context.now + CLOCK_TOLERANCE)
        return clock_us < _EARLIEST_US, clock_us - offset_us > latest

    def _why_unknown(self, name: str) -> str:
        """Return the reason to refuse a row whose patient was not found."""
        if self._context.by and not self._context.by.is_superuser:
            # The same words whether or not another team has such a patient.
            return f"patient {quoted(name)} is not enrolled in a team of yours"
        return f"patient {quoted(name)} is not enrolled; --team would enrol them"
