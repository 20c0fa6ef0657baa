"""Store the rows that have an external id, which their sender can later correct or withdraw.

`reconciling` decides which readings count. This module prepares its input and fills in the report.

A version is one edition of a reading under its id. It is "outranked", and does not count, if there
is a later one. A retraction is a version that withdraws the reading. It is "implied" if no row
states it, but the reading has been sent again for another patient. "Remarks" are the cuff's
irregular-beat mark and the patient's note.
"""

from collections.abc import Iterable, Mapping, Sequence

from patients.flags.reading_check import flag_recent
from patients.formats.blocks import as_values
from patients.formats.rows import ENTRIES, Refusal, Retraction, Row, Skipped
from patients.ingest.context import IngestContext, Sent
from patients.ingest.derived import update_derived_data
from patients.ingest.ledger import key_of, name_of
from patients.ingest.reconciling import REGROUPED, REPLACED, WITHDRAWN, Reconciliation
from patients.ingest.storing import MINUTE_US, NewReadings, add_remarks
from patients.ingest.subjects import ImpliedRetraction, MovedVersion
from patients.instants import utc_time
from patients.measures import Values, may_be_urgent
from patients.models import Patient, Reading, ReadingVersion

_OUTRANKED = "its sender has corrected or withdrawn it"
_URGENT_BUT_OUTRANKED = (
    "it may be urgent, but does not count: its id was corrected or withdrawn earlier; "
    "if it is a new measurement, send it under an id of its own"
)
_NOTHING_TO_WITHDRAW = "it is cancelled or in error, and no reading counted under its name"


def store_versions(
    readings: NewReadings,
    rows: Sequence[Row],
    retractions: Sequence[tuple[int, Retraction]],
    patients: Mapping[int, Patient],
    job: IngestContext,
) -> tuple[set[int], list[Refusal]]:
    """Store `rows` and `retractions` as versions. `readings` has the rows' patients and instants.

    Return the keys of the patients who gained a version, and the refusals to report.
    """
    # Both lists hold pairs of a patient's key and a version.
    sent, implied = [], []
    for at, row in enumerate(rows):
        if row.version:
            arrived = Sent(
                version=row.version,
                imported_by=job.import_key,
                digest=row.digest,
                measured_at=utc_time(readings.instants_us[at]),
                values=as_values(readings.values[at]),
                offset_minutes=int(readings.offsets_us[at]) // MINUTE_US,
                entry=ENTRIES[readings.entries[at]],
                irregular=row.irregular,
                note=row.note,
            )
            sent.append((int(readings.patients[at]), arrived))
    lines = [row.line for row in rows]
    for patient, each in retractions:
        if isinstance(each, ImpliedRetraction):
            implied.append((patient, Sent(each.version, each.imported_by)))
        else:
            sent.append((patient, Sent(each.version, job.import_key)))
            lines.append(each.line)
    if not (sent or implied):
        return set(), []
    if job.dry_run:
        _replay_rolled_back(sent + implied, patients, job)
    added = [_unsaved(*each, job) for each in sent + implied]
    change = Reconciliation(added=added, now=job.now, by=job.by)
    refusals = _count(zip(lines, added, strict=False), change, job)
    # A dry run saves too, before it rolls back: the step's other rows may equal these.
    change.save()
    if not job.dry_run:
        remarked = {key: patients[key] for key in _store_remarks(added, sent, change)}
        update_derived_data(change, patients)
        if remarked:
            # A mark or note may have come for a reading that is already on a flag.
            flag_recent(remarked, now=job.now)
    return {each.patient_id for each in change.fresh}, refusals


def _store_remarks(
    added: list[ReadingVersion], sent: list[tuple[int, Sent]], change: Reconciliation
) -> list[int]:
    """Copy the marks and notes to the readings that count. Return the patients who had any."""
    remarked = []
    for version, (patient, arrived) in zip(added, sent, strict=False):
        known = change.counting.get(key_of(version))
        if not (known and known.reading):
            continue
        replacing = known is version and _corrects_only_remarks(known, change)
        add_remarks(
            known.reading, irregular=arrived.irregular, note=arrived.note, replacing=replacing
        )
        if arrived.irregular or arrived.note:
            remarked.append(patient)
    return remarked


def _unsaved(patient: int, sent: Sent, context: IngestContext) -> ReadingVersion:
    """Return an unsaved ReadingVersion, with an unsaved Reading unless it is a withdrawal."""
    version = ReadingVersion(
        patient_id=patient,
        moved_from_id=sent.version.moved_from if isinstance(sent.version, MovedVersion) else None,
        name=sent.version.name,
        source=sent.version.source,
        rank=sent.version.rank,
        digest=sent.digest,
        part=_part(sent.values),
        imported_by_id=sent.imported_by,
    )
    if sent.measured_at:
        version.reading = Reading(
            measured_at=sent.measured_at,
            utc_offset_minutes=sent.offset_minutes,
            entry=sent.entry,
            irregular=sent.irregular,
            note=sent.note,
            source=context.source,
            **sent.values._asdict(),
        )
    return version


def _part(values: Values) -> str:
    """Return which half of a pressure the values are, or that they are a whole reading."""
    measured = [name for name, value in values._asdict().items() if value]
    return measured[0] if measured in (["systolic"], ["diastolic"]) else ReadingVersion.Part.WHOLE


def _count(
    arrivals: Iterable[tuple[int, ReadingVersion]],
    change: Reconciliation,
    context: IngestContext,
) -> list[Refusal]:
    """Count each arrival, a line number and its version, in the report.

    Return a refusal for each possibly urgent reading that does not count, so that its sender knows.
    """
    report = context.report
    fresh = {key_of(each): each for each in change.fresh}
    gained, new = set(map(id, change.gained)), set()
    ended = {name for each in change.set_aside for name in each.names}
    refusals = []
    for line, arrival in arrivals:
        key = key_of(arrival)
        # The cases are: seen before, a withdrawal, outranked, a new reading, and a known reading.
        version = fresh.pop(key, None)
        if not version:
            report.known += 1
        elif not version.reading:
            if name_of(version) not in ended:
                report.count_skipped(Skipped(0, _NOTHING_TO_WITHDRAW))
        elif key not in change.counting:
            if may_be_urgent(version.reading.values) and _may_be_unrelated(
                version, change, context
            ):
                refusals.append(Refusal(line, _URGENT_BUT_OUTRANKED))
            else:
                report.count_skipped(Skipped(0, _OUTRANKED))
        elif id(version.reading) in gained:
            new.add(id(version.reading))
            report.rival_versions += len(change.ledger.counting([name_of(version)])) > 1
        else:
            report.known += 1
    report.new += len(new)
    for each in change.set_aside:
        half = each.reading
        is_from_this_file = (
            half.source == Reading.Source.FILE and half.imported_by_id == context.import_key
        )
        is_joined = each.reason == REGROUPED and not new.isdisjoint(map(id, each.replacements))
        if is_from_this_file and is_joined:
            # An earlier step counted this half as new, and the whole pressure replaces it.
            report.new -= 1
    report.corrected += sum(each.reason == REPLACED for each in change.set_aside)
    report.withdrawn += sum(each.reason == WITHDRAWN for each in change.set_aside)
    return refusals


def _corrects_only_remarks(version: ReadingVersion, change: Reconciliation) -> bool:
    """Return whether an earlier version has the same reading, so that its remarks are outdated."""
    history = change.ledger.versions([name_of(version)])
    is_whole = version.part == ReadingVersion.Part.WHOLE
    return is_whole and any(v.reading is version.reading and v.rank < version.rank for v in history)


def _may_be_unrelated(
    outranked: ReadingVersion, change: Reconciliation, context: IngestContext
) -> bool:
    """Return whether an outranked version may really be a new measurement.

    Its sender may have reused the external id, or have numbered only some of its versions.
    """
    name = name_of(outranked)
    if change.ledger.top(name)[0].imported_by_id != context.import_key:
        return True
    own = outranked.reading
    if context.source != Reading.Source.API or not own:
        return False
    # API requests may arrive out of order, so an outranked version is normal there. Doubt it only
    # if it shares neither time nor values with another version.
    others = [v.reading for v in change.ledger.versions([name]) if v.reading and v is not outranked]
    return bool(others) and not any(
        each.measured_at == own.measured_at or each.values == own.values for each in others
    )


def _replay_rolled_back(
    batch: list[tuple[int, Sent]], patients: Mapping[int, Patient], context: IngestContext
) -> None:
    """Store again the related versions from a dry run's earlier steps, which were rolled back.

    Without them, a correction in this step would be counted as a new reading.
    """

    def indexes(patient: int, sent: Sent) -> list[list[Sent]]:
        """Return the lists of earlier versions with the same external id, and the same time."""
        # By identifier, because a patient enrolled by a dry run has a new key in every batch.
        labels = filter(None, (sent.version.name, sent.measured_at))
        return [context.rolled_back_versions[patients[patient].identifier, each] for each in labels]

    earlier: dict[tuple[int, Sent], None] = {}
    waiting = list(batch)
    while waiting:
        patient, sent = waiting.pop()
        related = {(patient, each): None for index in indexes(patient, sent) for each in index}
        waiting += [each for each in related if each not in earlier]
        earlier |= related
    added = [_unsaved(*each, context) for each in earlier]
    Reconciliation(added=added, now=context.now, by=context.by).save()
    for patient, sent in batch:
        for index in indexes(patient, sent):
            index.append(sent)
