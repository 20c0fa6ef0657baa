"""Keep the live readings whose patient is unknown, so that none is lost without a trace.

The sender is refused all the same. Its teams see the reading in their inbox, and are paged if it is
dangerous. `matching` takes readings out of the inbox again.

A reading is "live" if it came by the API or from a gateway. It is "dangerous" if the care plan of
any possible owner would flag it, and otherwise "calm". A dangerous one that may be recent is
"urgent", and causes a "page": a webhook that asks for attention now. A version is "outranked" once
its sender has corrected or withdrawn it. To "close" a row is to blank all that it says, and keep
its hash so that the same reading is not taken in again.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Exists, OuterRef, Q

from patients.flags import outbox
from patients.flags.reading_check import FRESH, is_dangerous, quiet_ranges
from patients.formats.blocks import RowBlock
from patients.formats.rows import Parsed, Refusal, Retraction, Row
from patients.ingest.context import CLOCK_TOLERANCE, EARLIEST_YEAR, IngestContext
from patients.ingest.sql import batched
from patients.instants import instant_us
from patients.measures import MEASURES
from patients.models import CarePlan, MergedRecord, Patient, Reading, UnmatchedReading
from patients.models.people import default_care_plan
from patients.models.unmatched import KEPT_FOR

State = UnmatchedReading.State

# Each limit holds twice, once for dangerous readings and once for the rest. So calm readings never
# push out a dangerous one, nor one identifier all the others, nor one sender another's.
MOST_FOR_A_SENDER = 2000
MOST_FOR_AN_IDENTIFIER = 500
_DECADE = timedelta(days=3653)
# Django deletes related rows with a list of keys in one query.
_KEYS_AT_ONCE = 900


def keep_unknown(
    block: RowBlock, others: Sequence[Row | Retraction], context: IngestContext
) -> None:
    """Put one step's rows for unknown patients in the inbox, if they were sent live.

    A person who uploads a file reads its report instead.
    """
    if not (len(block) or others) or context.dry_run or not (context.by and context.is_live):
        return
    inbox = _Inbox(context.by, context.now)
    kept = []
    for item in [*inbox.most_important(block).rows(), *others]:
        unmatched = inbox.unsaved(item, time_zone=context.time_zone, entry=context.entry)
        unmatched.imported_by = context.imported_by
        kept.append(unmatched)
    inbox.add(kept)


@transaction.atomic
def keep_for_unknown(items: Iterable[Parsed], *, by: User, now: datetime) -> None:
    """Put those items whose patient `by` cannot see in the inbox, and store nothing else.

    This is for a request that is refused as a whole.
    """
    readings = (item.ownerless if isinstance(item, Refusal) else item for item in items)
    sent = [item for item in readings if isinstance(item, Row | Retraction)]
    identifiers = {item.patient for item in sent}
    visible = Patient.objects.visible_to(by)
    merged = MergedRecord.objects.filter(patient__in=visible)
    for records in (visible, merged):
        known = records.filter(identifier__in=identifiers)
        identifiers -= set(known.values_list("identifier", flat=True))
    if identifiers:
        inbox = _Inbox(by, now)
        inbox.add([inbox.unsaved(item) for item in sent if item.patient in identifiers])


def close_readdressed(rows: Sequence[Row], context: IngestContext) -> None:
    """Close the waiting readings that their sender has now sent again for a known patient."""
    if not (rows and context.by and context.is_live):
        return
    # Some senders number each patient's readings from 1, so the id alone proves nothing.
    stored = {(row.version.name, row.measured_at.isoformat()): row for row in rows if row.version}
    names = {name for name, _ in stored}
    readdressed = []
    for each in UnmatchedReading.objects.filter(external_id__in=names, sender=context.by):
        row = stored.get((each.external_id, each.sent_time))
        if row and row.version and row.version.source == each.source:
            is_correction = row.version.rank > each.rank
            if is_correction or row.values == each.measures:
                readdressed.append(each.pk)
    close(readdressed)


def close(keys: Sequence[int]) -> None:
    """Take readings out of the inbox, with their pages. Only a digest of each is left."""
    for some in batched(keys, _KEYS_AT_ONCE):
        UnmatchedReading.teams.through.objects.filter(unmatchedreading__in=some).delete()
        outbox.drop_unsent_pages(some)
        texts = ("identifier", "sent_time", "note", "external_id", "source", "rank")
        UnmatchedReading.objects.filter(pk__in=some).update(
            state=State.CLOSED,
            values={},
            dangerous=False,
            is_urgent=False,
            irregular=False,
            **dict.fromkeys(texts, ""),
        )


class _Inbox:
    """An _Inbox is one sender's share of the table, at the moment of one request."""

    def __init__(self, sender: User, now: datetime) -> None:
        self._sender, self._now = sender, now
        self._rows = UnmatchedReading.objects.filter(sender=sender)
        self._teams = list(sender.care_teams.values_list("pk", flat=True))
        # The owner could be on any plan that these teams use, so the strictest decides.
        patients = Patient.objects.filter(care_plan=OuterRef("pk"), team__in=self._teams)
        plans = CarePlan.objects.filter(Exists(patients) | Q(pk=default_care_plan()))
        self._possible_owners = [Patient(care_plan=plan) for plan in plans]

    def most_important(self, block: RowBlock) -> RowBlock:
        """Return those rows of a large block that have a chance of a place in the inbox.

        Judging them all one by one would hold the database's lock for seconds.
        """
        # A row may be dangerous if it has a note, or a value outside the range that no rule minds.
        is_suspect = block.notes.astype(bool)
        for name, (low, high) in quiet_ranges(
            each.limits for each in self._possible_owners
        ).items():
            values = block.values[:, MEASURES.index(name)]
            is_suspect |= (values <= low) | (values >= high)
        is_from_a_reset_clock = block.clock_us < instant_us(self._now - _DECADE)
        chosen = []
        in_all: Counter[tuple[bool, bool]] = Counter()
        by_identifier: Counter[tuple[tuple[bool, bool], str]] = Counter()
        # Take the newest rows first, with separate limits for three kinds: calm, suspect, and
        # suspect with a reset clock, which would otherwise come last.
        for row in np.argsort(block.clock_us, kind="stable")[::-1].tolist():
            kind = bool(is_suspect[row]), bool(is_suspect[row] and is_from_a_reset_clock[row])
            own = kind, block.patients[row]
            if in_all[kind] < MOST_FOR_A_SENDER and by_identifier[own] < MOST_FOR_AN_IDENTIFIER:
                in_all[kind] += 1
                by_identifier[own] += 1
                chosen.append(row)
        return block[np.sort(np.array(chosen, np.int64))]

    def unsaved(
        self, item: Row | Retraction, *, time_zone: str | None = None, entry: str | None = None
    ) -> UnmatchedReading:
        """Return an item as a row of the inbox. The options are those of its upload."""
        kept = UnmatchedReading(identifier=item.patient, sender=self._sender, received_at=self._now)
        if item.version:
            version = item.version
            kept.external_id, kept.source, kept.rank = version.name, version.source, version.rank
        if isinstance(item, Row):
            moment = item.measured_at
            if time_zone and not moment.tzinfo:
                moment = moment.replace(tzinfo=ZoneInfo(time_zone))
            kept.sent_time = moment.isoformat()
            measures = item.values._asdict().items()
            kept.values = {name: float(value) for name, value in measures if value}
            kept.entry = entry if entry and item.entry == "unknown" else item.entry
            kept.irregular, kept.note = item.irregular, item.note
            kept.dangerous = self._is_dangerous(kept)
            kept.is_urgent = kept.dangerous and self._may_be_recent(kept.measured_at)
        else:
            # A withdrawal is never shown. It is kept to outrank the versions before it.
            kept.state = State.OUTRANKED
        sent = (
            kept.identifier,
            kept.sent_time,
            # Only its note tells a row with no values from another.
            kept.values or kept.note,
            kept.external_id,
            kept.source,
            kept.rank,
        )
        kept.digest = hashlib.blake2b(ascii(sent).encode(), digest_size=16).hexdigest()
        return kept

    def add(self, arrivals: Iterable[UnmatchedReading]) -> None:
        """Store those that are new, keep the inbox within its limits, and page for the urgent."""
        self._rows.filter(received_at__lte=self._now - KEPT_FOR).delete()
        known = set(self._rows.values_list("digest", flat=True))
        new = {
            each.digest: each
            for each in arrivals
            if each.digest not in known and self._could_be_stored(each)
        }
        if not new:
            return
        fitting = self._make_room(list(new.values()))
        # The same rows may be arriving in another request.
        UnmatchedReading.objects.bulk_create(fitting, ignore_conflicts=True)
        added = self._rows.filter(digest__in=[each.digest for each in fitting])
        link = UnmatchedReading.teams.through
        links = [
            link(unmatchedreading_id=key, careteam_id=team)
            for key in added.values_list("pk", flat=True)
            for team in self._teams
        ]
        link.objects.bulk_create(links, ignore_conflicts=True)
        self._mark_outranked({each.external_id for each in fitting} - {""})
        urgent = added.filter(is_urgent=True, state=State.WAITING).order_by("pk")
        outbox.enqueue_unmatched(urgent, self._teams, now=self._now)

    def _is_dangerous(self, kept: UnmatchedReading) -> bool:
        """Return whether any possible owner's plan would flag the reading, with no history."""
        # Date it now: its own date is judged elsewhere, and may be too extreme to compute with.
        reading = Reading(pk=0, measured_at=self._now, received_at=self._now, **kept.values)
        reading.utc_offset_minutes, reading.irregular, reading.note = 0, kept.irregular, kept.note
        for owner in self._possible_owners:
            reading.patient = owner
            if is_dangerous(reading):
                return True
        return False

    def _may_be_recent(self, moment: datetime) -> bool:
        """Return whether the time is recent, or looks like that of a clock that was reset."""
        is_at_new_year = (moment.month, moment.day) == (1, 1)
        return moment >= self._now - FRESH or moment < self._now - _DECADE or is_at_new_year

    def _could_be_stored(self, kept: UnmatchedReading) -> bool:
        """Return False for a calm reading with an impossible date, which no patient could take."""
        if kept.dangerous or not kept.sent_time:
            return True
        moment = kept.measured_at
        return moment.year >= EARLIEST_YEAR and moment <= self._now + CLOCK_TOLERANCE

    def _make_room(self, arrivals: list[UnmatchedReading]) -> list[UnmatchedReading]:
        """Delete the stored rows that no longer fit, and return the arrivals that do."""
        if self._rows.count() + len(arrivals) <= MOST_FOR_AN_IDENTIFIER:
            return arrivals
        stored = self._rows.only("identifier", "dangerous", "is_urgent").order_by("pk")
        newest_first = [*stored, *arrivals][::-1]
        fitting, surplus = [], []
        in_all: Counter[bool] = Counter()
        by_identifier: Counter[tuple[bool, str]] = Counter()
        for each in sorted(newest_first, key=lambda each: not each.is_urgent):
            own = each.dangerous, each.identifier
            has_room = in_all[each.dangerous] < MOST_FOR_A_SENDER
            if has_room and by_identifier[own] < MOST_FOR_AN_IDENTIFIER:
                in_all[each.dangerous] += 1
                by_identifier[own] += 1
                fitting.append(each)
            elif each.pk:
                surplus.append(each.pk)
        for some in batched(surplus, _KEYS_AT_ONCE):
            self._rows.filter(pk__in=some).delete()
        return [each for each in reversed(fitting) if not each.pk]

    def _mark_outranked(self, external_ids: Collection[str]) -> None:
        """Hide the versions under these ids that their sender has corrected or withdrawn."""
        histories = defaultdict(list)
        for each in self._rows.filter(external_id__in=external_ids):
            histories[each.identifier, each.external_id, each.source].append(each)
        outranked = []
        for history in histories.values():
            highest = max(each.rank for each in history)
            outranked += [each.pk for each in history if each.rank < highest]
        for some in batched(outranked, _KEYS_AT_ONCE):
            self._rows.filter(pk__in=some).update(state=State.OUTRANKED)
            outbox.drop_unsent_pages(some)
