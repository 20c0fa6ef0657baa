"""Versions of one Observation, and short ways to see what counts."""

import numpy as np

from patients.curation import corrections
from patients.formats.rows import Row
from patients.measures import Values
from patients.models import DailySeries, Flag, Reading
from tests.clinic import because
from tests.patients.ingest.importing import hand_in, ndjson, pressure

FIRST = pressure(120)
SECOND = pressure(130, status="corrected", issued="2026-03-05T08:00:00Z")
THIRD = pressure(140, status="amended", issued="2026-03-06T08:00:00Z")
BACK_TO_FIRST = pressure(120, status="corrected", issued="2026-03-06T08:00:00Z")
WITHDRAWN = pressure(None, None, status="entered-in-error")
FRESH = {"effectiveDateTime": "2026-03-15T08:00:00Z"}
V1, V2, V3 = ({"meta": {"versionId": number}} for number in "123")


def send(*resources, **options):
    return hand_in(ndjson(*resources), **options)


def daily_systolics():
    series = DailySeries.objects.filter(measure="systolic")
    return [mean for each in series for mean in each.means if not np.isnan(mean)]


def owners():
    return sorted(Reading.objects.active().values_list("patient__identifier", "systolic"))


def type_over(reading, *values):
    corrections.correct(reading, Row(1, "ada", reading.measured_at, Values(*values)), because())


URGENT = pressure(220, **FRESH)
FOR_BOB = {"status": "corrected", "subject": {"reference": "Patient/bob"}}


def waiting():
    flags = Flag.objects.exclude(status="resolved")
    return [(f.patient.identifier, c["systolic"]) for f in flags for c in f.evidence["readings"]]
