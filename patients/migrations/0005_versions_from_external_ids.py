"""A reading's `external_id` held "name#rank". A version with no values was an empty reading."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

from patients.formats.rows import Values, digest_of

MEASURES = ("systolic", "diastolic", "pulse", "weight_kg")


def versions_of(reading: Any) -> Iterator[dict[str, Any]]:
    name, _, rank = reading.external_id.partition("#")
    values = {measure: value for measure in MEASURES if (value := getattr(reading, measure))}
    common = {"patient_id": reading.patient_id, "name": name}
    if not values:
        yield common | {"rank": rank, "imported_by_id": reading.imported_by_id}
        return
    if rank.endswith("withdrawn"):
        # A withdrawal wrote its rank over those of the readings that it ended.
        yield common | {"rank": rank}
        rank = ""
    yield common | {
        "rank": rank or "final",
        "digest": digest_of(name, reading.measured_at, Values(**values)),
        "part": min(values) if list(values) in (["systolic"], ["diastolic"]) else "whole",
        "reading_id": reading.pk,
        "imported_by_id": reading.imported_by_id,
    }


def move_names(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    version_model = apps.get_model("patients", "ReadingVersion")
    named = apps.get_model("patients", "Reading").objects.exclude(external_id="")
    readings = named.exclude(state="undone").iterator()
    versions = (version_model(**each) for reading in readings for each in versions_of(reading))
    while batch := list(islice(versions, 1000)):
        version_model.objects.bulk_create(batch)
    named.filter(**dict.fromkeys(MEASURES)).delete()


class Migration(migrations.Migration):
    dependencies = [("patients", "0004_versions")]

    operations = [migrations.RunPython(move_names)]
