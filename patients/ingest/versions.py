"""Storing the rows of a batch that their sender can correct or withdraw, and counting them."""

from collections.abc import Mapping, Sequence

from patients.formats.blocks import as_values
from patients.formats.offsets import utc_time
from patients.formats.rows import ENTRIES, Retraction, Row, Skipped, Values
from patients.ingest.job import IngestReport, Job, Sent
from patients.ingest.ledger import key_of, name_of
from patients.ingest.reconciling import REPLACED, WITHDRAWN, Reconciliation
from patients.ingest.storing import MINUTE_US, NewReadings
from patients.models import Patient, Reading, ReadingVersion

_OUTRANKED = "its sender has corrected or withdrawn it"
_NOTHING_TO_WITHDRAW = "it is cancelled or in error, and no reading counted under its name"


def store_versions(
    readings: NewReadings,
    rows: Sequence[Row],
    retractions: Sequence[tuple[int, Retraction]],
    patients: Mapping[int, Patient],
    job: Job,
) -> set[int]:
    """`readings` are the placed `rows`. Return the keys of the patients who gained a version."""
    sent = [
        (
            int(readings.patients[at]),
            Sent(
                row.version,
                row.digest,
                utc_time(readings.instants_us[at]),
                as_values(readings.values[at]),
                int(readings.offsets_us[at]) // MINUTE_US,
                ENTRIES[readings.entries[at]],
            ),
        )
        for at, row in enumerate(rows)
        if row.version
    ]
    sent += [(key, Sent(each.version)) for key, each in retractions if not each.is_implied]
    implied = [(key, Sent(each.version)) for key, each in retractions if each.is_implied]
    if not (sent or implied):
        return set()
    if job.dry_run:
        _replay_rolled_back(sent + implied, patients, job)
    arrivals = [_unsaved(*each, job) for each in sent]
    added = arrivals + [_unsaved(*each, job) for each in implied]
    change = Reconciliation(added=added, now=job.now, by=job.by)
    _count(arrivals, change, job.report)
    # In a dry run too: the batch's other rows may equal these.
    change.save()
    if not job.dry_run:
        change.follow(patients)
    return {each.patient_id for each in change.fresh}


def _unsaved(patient: int, sent: Sent, job: Job) -> ReadingVersion:
    version = ReadingVersion(
        patient_id=patient,
        name=sent.version.name,
        rank=sent.version.rank,
        digest=sent.digest,
        part=_part(sent.values),
        imported_by=job.imported_by,
    )
    if sent.measured_at:
        version.reading = Reading(
            measured_at=sent.measured_at,
            utc_offset_minutes=sent.offset_minutes,
            entry=sent.entry,
            source=job.source,
            **sent.values._asdict(),
        )
    return version


def _part(values: Values) -> str:
    measured = [name for name, value in values._asdict().items() if value]
    return measured[0] if measured in (["systolic"], ["diastolic"]) else ReadingVersion.Part.WHOLE


def _count(arrivals: list[ReadingVersion], change: Reconciliation, report: IngestReport) -> None:
    fresh = {key_of(each): each for each in change.fresh}
    gained, new = set(map(id, change.gained)), set()
    ended = {name for each in change.set_aside for name in each.names}
    for key in map(key_of, arrivals):
        if not (version := fresh.pop(key, None)):
            report.known += 1
        elif not version.reading:
            if name_of(version) not in ended:
                report.count_skipped(Skipped(0, _NOTHING_TO_WITHDRAW))
        elif key not in change.counting:
            report.count_skipped(Skipped(0, _OUTRANKED))
        elif id(version.reading) in gained:
            new.add(id(version.reading))
            report.rival_versions += len(change.ledger.counting([name_of(version)])) > 1
        else:
            report.known += 1
    report.new += len(new)
    report.corrected += sum(each.reason == REPLACED for each in change.set_aside)
    report.withdrawn += sum(each.reason == WITHDRAWN for each in change.set_aside)


def _replay_rolled_back(
    batch: list[tuple[int, Sent]], patients: Mapping[int, Patient], job: Job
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
