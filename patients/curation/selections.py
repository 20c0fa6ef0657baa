"""The readings that a job is to exclude, restore or move, stored so that the job can resume."""

from collections import defaultdict

import numpy as np
from django.db.models import QuerySet

from patients.curation.matching import COPY_COLUMNS, TwinFinder, copy_from_row
from patients.db.packing import pack, unpack
from patients.models import BulkJob, Patient, Reading

Selection = list[tuple[int, int]]
"""Each reading's key, and that of its patient when it was selected, in the order of work."""


def select(readings: QuerySet[Reading]) -> Selection:
    """Return these readings, and their twins in a record into which theirs is being merged.

    A twin is the same reading in the other record. The merge keeps the twin and deletes the
    selected reading, so the job must change the twin too, or its change would be lost.
    """
    merges = BulkJob.objects.unfinished().filter(kind=BulkJob.Kind.MERGE)
    pairs = list(merges.values_list("duplicate_number", "patient_number"))
    if not pairs:
        return list(readings.values_list("pk", "patient"))
    records = Patient.objects.in_bulk([key for pair in pairs for key in pair])

    # One query reads them all, because the merge may delete one at any moment.
    selection, by_patient = {}, defaultdict(list)
    for patient, *columns in readings.values_list("patient", *COPY_COLUMNS):
        reading = copy_from_row(columns)
        selection[reading.pk] = patient
        by_patient[patient].append(reading)
    for duplicate, kept in pairs:
        if duplicate in by_patient and duplicate in records and kept in records:
            twins = TwinFinder(records[duplicate], records[kept]).find(by_patient[duplicate])
            for twin in twins.values():
                selection.setdefault(twin.pk, kept)
    return list(selection.items())


def store_selection(job: BulkJob, selection: Selection) -> None:
    job.parts.create(content=pack({"selection": np.array(selection, np.int64)}))


def load_selection(job: BulkJob) -> Selection:
    rows = unpack(job.parts.get().content)["selection"].tolist()
    return [(reading, patient) for reading, patient in rows]
