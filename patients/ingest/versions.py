"""Storing the rows of a batch that their sender can correct or withdraw, and counting them."""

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
    """`readings` are the placed `rows`. Return the keys of the patients who gained a version, and
    the rows that must not pass in silence."""
    sent = [
        (
            int(readings.patients[at]),
            Sent(
                row.version,
                job.import_key,
                row.digest,
                utc_time(readings.instants_us[at]),
                as_values(readings.values[at]),
                int(readings.offsets_us[at]) // MINUTE_US,
                ENTRIES[readings.entries[at]],
                row.irregular,
                row.note,
            ),
        )
        for at, row in enumerate(rows)
        if row.version
    ]
    lines, implied = [row.line for row in rows], []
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
    # In a dry run too: the batch's other rows may equal these.
    change.save()
    if not job.dry_run:
        remarked: dict[int, Patient] = {}
        for version, (key, arrived) in zip(added, sent, strict=False):
            if (known := change.counting.get(key_of(version))) and known.reading:
                add_remarks(
                    known.reading,
                    irregular=arrived.irregular,
                    note=arrived.note,
                    replacing=known is version and _is_all_its_senders(known, change),
                )
                remarked |= {key: patients[key]} if arrived.irregular or arrived.note else {}
        update_derived_data(change, patients)
        if remarked:
            # A mark or note may have come for a reading that is already on a flag.
            flag_recent(remarked, now=job.now)
    return {each.patient_id for each in change.fresh}, refusals


def _unsaved(patient: int, sent: Sent, job: IngestContext) -> ReadingVersion:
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
            source=job.source,
            **sent.values._asdict(),
        )
    return version


def _part(values: Values) -> str:
    measured = [name for name, value in values._asdict().items() if value]
    return measured[0] if measured in (["systolic"], ["diastolic"]) else ReadingVersion.Part.WHOLE


def _count(
    arrivals: Iterable[tuple[int, ReadingVersion]],
    change: Reconciliation,
    job: IngestContext,
) -> list[Refusal]:
    report = job.report
    fresh = {key_of(each): each for each in change.fresh}
    gained, new = set(map(id, change.gained)), set()
    ended = {name for each in change.set_aside for name in each.names}
    refusals = []
    for line, arrival in arrivals:
        key = key_of(arrival)
        if not (version := fresh.pop(key, None)):
            report.known += 1
        elif not version.reading:
            if name_of(version) not in ended:
                report.count_skipped(Skipped(0, _NOTHING_TO_WITHDRAW))
        elif key not in change.counting:
            if may_be_urgent(version.reading.values) and _may_be_unrelated(version, change, job):
                refusals.append(Refusal(line, _URGENT_BUT_OUTRANKED))
            else:
                report.count_skipped(Skipped(0, _OUTRANKED))
        elif id(version.reading) in gained:
            new.add(id(version.reading))
            report.rival_versions += len(change.ledger.counting([name_of(version)])) > 1
        else:
            report.known += 1
    # A half that an earlier batch counted has now been joined.
    report.new += len(new) - sum(
        each.reason == REGROUPED and each.reading.imported_by_id == job.import_key
        for each in change.set_aside
        if each.reading.source == Reading.Source.FILE
        and new.intersection(map(id, each.replacements))
    )
    report.corrected += sum(each.reason == REPLACED for each in change.set_aside)
    report.withdrawn += sum(each.reason == WITHDRAWN for each in change.set_aside)
    return refusals


def _is_all_its_senders(version: ReadingVersion, change: Reconciliation) -> bool:
    """Whether an earlier version holds its reading, so that the remarks on that are outdated."""
    history = change.ledger.versions([name_of(version)])
    is_whole = version.part == ReadingVersion.Part.WHOLE
    return is_whole and any(v.reading is version.reading and v.rank < version.rank for v in history)


def _may_be_unrelated(
    outranked: ReadingVersion, change: Reconciliation, job: IngestContext
) -> bool:
    """Whether its sender may have reused its name, or numbered only some of its versions."""
    name = name_of(outranked)
    if change.ledger.top(name)[0].imported_by_id != job.import_key:
        return True
    if job.source != Reading.Source.API or not (own := outranked.reading):
        return False
    # Requests may overtake each other, so there it must also be unlike the other versions.
    others = [v.reading for v in change.ledger.versions([name]) if v.reading and v is not outranked]
    return bool(others) and not any(
        each.measured_at == own.measured_at or each.values == own.values for each in others
    )


def _replay_rolled_back(
    batch: list[tuple[int, Sent]], patients: Mapping[int, Patient], job: IngestContext
) -> None:
    """Store again what a dry run's earlier batches held under these names or times."""

    def files(patient: int, sent: Sent) -> list[list[Sent]]:
        # By identifier, because a patient enrolled by a dry run has a new key in every batch.
        labels = filter(None, (sent.version.name, sent.measured_at))
        return [job.rolled_back_versions[patients[patient].identifier, each] for each in labels]

    earlier: dict[tuple[int, Sent], None] = {}
    waiting = list(batch)
    while waiting:
        patient, sent = waiting.pop()
        related = {(patient, each): None for file in files(patient, sent) for each in file}
        waiting += [each for each in related if each not in earlier]
        earlier |= related
    added = [_unsaved(*each, job) for each in earlier]
    Reconciliation(added=added, now=job.now, by=job.by).save()
    for patient, sent in batch:
        for file in files(patient, sent):
            file.append(sent)
