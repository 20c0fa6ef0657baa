"""Take readings out of the inbox: store them for their patient, dismiss them, or let them expire.

`inbox` puts them there. A matched reading goes through `ingest` like any other, so it is flagged at
once if it is dangerous.

The inbox holds readings that were sent for an unknown patient, as UnmatchedReading rows, here
called `kept`. To "close" one is to take it out of the inbox.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet

from patients import changes
from patients.flags.reading_check import FRESH, flag_readings
from patients.formats.rows import UNCONFIRMED, Refusal, Retraction, Row, Version
from patients.formats.senders import storable
from patients.ingest.inbox import close
from patients.ingest.pipeline import ingest
from patients.models import MergedRecord, Patient, Reading, UnmatchedReading
from patients.models.people import lock_patients
from patients.models.unmatched import KEPT_FOR, UnmatchedQuerySet
from patients.security.access import teams_of

State = UnmatchedReading.State
_TeamLink = UnmatchedReading.teams.through


@transaction.atomic
def match(
    readings: QuerySet[UnmatchedReading], patient: Patient, *, by: User, now: datetime
) -> int:
    """Store waiting readings for a patient, and return how many there were.

    The caller must have checked that `by` may see both. If a reading cannot be stored, raise
    ValidationError and leave them all in the inbox.
    """
    locked = lock_patients([patient.pk]).get(patient.pk)
    if not locked:
        raise ValidationError("That patient was merged or erased meanwhile.")
    waiting = _locked(readings.filter(state=State.WAITING))
    problems = _store(waiting, locked, by=by, now=now)
    if problems:
        raise ValidationError(f"It cannot be stored: {problems[0]}.")
    return len(waiting)


@transaction.atomic
def dismiss(readings: QuerySet[UnmatchedReading], *, by: User) -> int:
    """Drop waiting readings from the inbox of the user's teams, and return how many there were.

    If their sender serves other teams too, those keep them: the patient may be theirs.
    """
    keys = [each.pk for each in _locked(readings.filter(state=State.WAITING))]
    links = _TeamLink.objects.filter(unmatchedreading__in=keys)
    teams = teams_of(by)
    (links if teams is None else links.filter(careteam__in=teams)).delete()
    still_shown = set(links.values_list("unmatchedreading", flat=True))
    close([key for key in keys if key not in still_shown])
    return len(keys)


def store_waiting_for(patient: Patient, *, now: datetime) -> None:
    """Store what the inbox of the patient's team holds under any identifier of theirs."""
    waiting = held_for(patient).unexpired(now).of_teams([patient.team_id])
    if not waiting.exists():
        return
    with transaction.atomic():
        for locked in lock_patients([patient.pk]).values():
            _store(_locked(waiting), locked, by=None, now=now)


def held_for(patient: Patient) -> UnmatchedQuerySet:
    """Select what any team's inbox holds under the patient's present and former identifiers."""
    former = patient.merged_records.values_list("identifier", flat=True)
    return UnmatchedReading.objects.filter(identifier__in=[patient.identifier, *former])


def erase_held_for(patient: Patient) -> None:
    """Delete all that may be the patient's, whichever team's sender posted it."""
    former = patient.merged_records.values_list("identifier", flat=True)
    doubted = [identifier + UNCONFIRMED for identifier in (patient.identifier, *former)]
    (held_for(patient) | UnmatchedReading.objects.filter(identifier__in=doubted)).delete()


def tidy_inbox(*, now: datetime) -> None:
    """Delete what has expired, and store the readings whose patient has been enrolled since.

    Saving one patient stores theirs at once. This covers bulk enrolments, merges and races.
    """
    expired = UnmatchedReading.objects.filter(received_at__lte=now - KEPT_FOR)
    if expired.exists():
        expired.delete()
    identifiers = UnmatchedReading.objects.values("identifier")
    in_own_teams_inbox = _TeamLink.objects.filter(
        unmatchedreading__identifier=OuterRef("identifier"), careteam=OuterRef("team")
    )
    enrolled = Patient.objects.filter(Exists(in_own_teams_inbox), identifier__in=identifiers)
    merged = MergedRecord.objects.filter(identifier__in=identifiers).select_related("patient")
    for patient in {*enrolled, *(each.patient for each in merged)}:
        store_waiting_for(patient, now=now)


def _locked(readings: QuerySet[UnmatchedReading]) -> list[UnmatchedReading]:
    """Lock the rows, so that two people cannot give one reading to two patients."""
    return list(readings.select_for_update().order_by("pk"))


def _store(
    kept: Sequence[UnmatchedReading], patient: Patient, *, by: User | None, now: datetime
) -> list[str]:
    """Store and judge these readings, and close them. Return why any was not stored.

    Such a reading stays in the inbox. The caller holds the patient's lock.
    """
    by_origin = defaultdict(list)
    for each in kept:
        by_origin[each.sender, each.imported_by].append(each)
    refusals: list[Refusal] = []
    for (sender, imported_by), own in by_origin.items():
        is_allowed = sender and Patient.objects.visible_to(sender).filter(pk=patient.pk).exists()
        ingest(
            [_as_sent(each, patient) for each in own],
            source=Reading.Source.API,
            now=now,
            on_refusal=refusals.append,
            by=by or (sender if is_allowed else None),
            imported_by=imported_by,
        )

    reasons = {each.line: each.reason for each in refusals}
    done, problems = [], []
    overdue: list[Reading] = []
    for each in kept:
        is_waiting = each.state == State.WAITING
        # A dangerous reading with a wrong date is refused, and yet is kept and flagged.
        if is_waiting and each.pk in reasons and not _was_kept(each, patient):
            problems.append(reasons[each.pk])
            continue
        done.append(each.pk)
        # `ingest` does not flag a reading this old, but it was urgent when it arrived, so flag it.
        if is_waiting and each.is_urgent and each.measured_at < now - FRESH:
            overdue += _stored_as(each, patient).filter(state=Reading.State.ACTIVE)
    for reading in overdue:
        reading.patient = patient
    flag_readings(overdue, now=now)
    close(done)
    if done:
        changes.recompute({patient.pk})
    return problems


def _as_sent(kept: UnmatchedReading, patient: Patient) -> Row | Retraction:
    """Return the row again, for this patient. Its key in the inbox serves as its line number."""
    version = Version(kept.external_id, kept.rank, source=kept.source)
    if not kept.sent_time:
        return Retraction(kept.pk, patient.identifier, version)
    if kept.external_id and _clashes(kept, patient):
        apart = f"{kept.source} (sent for {storable(kept.identifier)})"
        version = replace(version, source=apart)
    return Row(
        kept.pk,
        patient.identifier,
        datetime.fromisoformat(kept.sent_time),
        kept.measures,
        kept.entry,
        version if kept.external_id else None,
        irregular=kept.irregular,
        note=kept.note,
    )


def _clashes(kept: UnmatchedReading, patient: Patient) -> bool:
    """Return whether the patient has another measurement under this reading's external id.

    A sender may number each identifier's readings from 1. Neither may then replace the other.
    """
    if kept.identifier == patient.identifier:
        return False
    same_id = patient.versions.filter(name=kept.external_id, source=kept.source)
    at_the_same_time = same_id.filter(reading__measured_at=_instant(kept, patient))
    return same_id.exists() and not at_the_same_time.exists()


def _was_kept(kept: UnmatchedReading, patient: Patient) -> bool:
    """Return whether the patient has this reading, if only as one with an impossible date."""
    misdated = patient.readings.filter(state=Reading.State.MISDATED, **kept.values)
    return misdated.exists() or _stored_as(kept, patient).exists()


def _stored_as(kept: UnmatchedReading, patient: Patient) -> QuerySet[Reading]:
    """Select the patient's readings that have this one's time and values."""
    return patient.readings.filter(measured_at=_instant(kept, patient), **kept.values)


def _instant(kept: UnmatchedReading, patient: Patient) -> datetime:
    """Return when the reading was measured, if it is this patient's."""
    sent = datetime.fromisoformat(kept.sent_time)
    # A wrong clock may give a date at the very end of the calendar, where offsets overflow.
    if sent.year in (MINYEAR, MAXYEAR):
        return sent.replace(tzinfo=UTC)
    return patient.placed(sent).astimezone(UTC)
