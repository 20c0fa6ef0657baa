"""Short ways to import what a test has written, and to write FHIR."""

import io
import json

from django.utils import timezone

from patients.imports import ImportOptions, import_file
from patients.models import Reading

HEADER = "patient,measured_at,systolic,diastolic,pulse,weight_kg\n"


def hand_in(content, *, by=None, **options):
    data = content if isinstance(content, bytes) else content.encode()
    options = ImportOptions(**{"team": "north"} | options)
    return import_file(io.BytesIO(data), name="sent", options=options, now=timezone.now(), by=by)


def counts(record):
    names = ("new", "known", "corrected", "withdrawn", "skipped", "refused")
    return {name: getattr(record, name) for name in names if getattr(record, name)}


def active_systolics():
    return sorted(Reading.objects.active().values_list("systolic", flat=True))


def coded(code, value=None, unit="mm[Hg]", **quantity):
    part = {"code": {"coding": [{"system": "http://loinc.org", "code": code}]}}
    if value is not None:
        ucum = {"system": "http://unitsofmeasure.org", "code": unit}
        part["valueQuantity"] = {"value": value, **ucum, **quantity}
    return part


def observation(part, **fields):
    return {
        "resourceType": "Observation",
        "id": "one",
        "status": "final",
        "subject": {"reference": "Patient/ada"},
        "effectiveDateTime": "2026-03-04T08:30:00+01:00",
        **part,
        **fields,
    }


def pressure(systolic, diastolic=80, **fields):
    components = [coded("8462-4", diastolic), coded("8480-6", systolic)]
    return observation(coded("85354-9") | {"component": components}, **fields)


def ndjson(*resources):
    return "".join(json.dumps(resource) + "\n" for resource in resources)
