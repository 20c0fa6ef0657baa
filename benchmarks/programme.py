"""Fill the configured database with a synthetic programme: `python -m benchmarks.programme N`.

The year of daily series is written directly, and only its last week also as readings: importing
36 million rows would take longer than all the benchmarks, and a night reads none of the rest.
"""

import os
import sys
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta

import django
import numpy as np
from django.db.models import Field

from benchmarks.scenarios import simulate
from similarity.arrays import Floats

LAST_DAY = date(2025, 6, 30)
DAYS, DAYS_OF_READINGS, TEAM_SIZE = 365, 7, 1000
_KINDS = ("steady", "steady", "drifting", "stepping")


def pressures(patients: int) -> Iterator[tuple[Floats, Floats]]:
    """Systolic and diastolic, (patients, days), a team at a time."""
    for team in range(patients // TEAM_SIZE):
        size = TEAM_SIZE // len(_KINDS)
        parts = [
            simulate(kind, size, seed=4 * team + n, days=DAYS) for n, kind in enumerate(_KINDS)
        ]
        systolic = (np.vstack(parts) - 6).clip(75, 240).round()
        noise = np.random.default_rng(team).normal(0, 4, systolic.shape)
        yield systolic, (0.45 * systolic + 20 + noise).round()


def load(patients: int) -> None:
    from django.core.management import call_command
    from django.db import connection, transaction

    from patients.ingest.sql import insert_readings, time_texts
    from patients.models import CareTeam, DailySeries, Patient
    from patients.models.people import default_care_plan

    call_command("migrate", verbosity=0)
    first_day = LAST_DAY - timedelta(DAYS - 1)
    morning_us = int(datetime.combine(first_day, time(8), UTC).timestamp()) * 10**6
    enrolled = []
    with transaction.atomic():
        for number, (systolic, diastolic) in enumerate(pressures(patients)):
            common = {
                "team": CareTeam.objects.create(name=f"team-{number}"),
                "care_plan_id": default_care_plan(),
            }
            people = Patient.objects.bulk_create(
                Patient(identifier=f"synthetic-{number}-{place}", **common)
                for place in range(TEAM_SIZE)
            )
            DailySeries.objects.bulk_create(
                DailySeries(patient=each, measure=name, first_day=first_day, packed=row.tobytes())
                for name, means in (("systolic", systolic), ("diastolic", diastolic))
                for each, row in zip(people, means, strict=True)
            )
            week = slice(-DAYS_OF_READINGS, None)
            enrolled.append(([each.pk for each in people], systolic[:, week], diastolic[:, week]))
        keys, systolic, diastolic = (np.concatenate(part) for part in zip(*enrolled, strict=True))
        # Day by day, as they would have arrived.
        days, rows = np.nonzero(~np.isnan(systolic.T))
        insert_readings(
            {
                "patient_id": keys[rows].tolist(),
                "measured_at": time_texts(
                    morning_us + (days + DAYS - DAYS_OF_READINGS) * 86_400 * 10**6
                ),
                "systolic": systolic[rows, days].tolist(),
                "diastolic": diastolic[rows, days].tolist(),
            },
            {
                "utc_offset_minutes": 0,
                "entry": "device",
                "source": "synthetic",
                "state": "active",
                "received_at": datetime.now(UTC),
            },
        )
    if connection.vendor == "postgresql":
        # What autovacuum would have done by the time of a real night.
        connection.cursor().execute("ANALYZE")


def multiply(times: int) -> None:
    """Copy every team, with its readings, flags and forecasts, until there are `times` as many.

    That is many times as quick as loading them all and running their nights.
    """
    from django.core.management.color import no_style
    from django.db import connection, transaction

    from forecasting.models import Forecast
    from patients.models import CareTeam, DailySeries, Flag, FlagEvent, Patient, Reading

    models = (CareTeam, Patient, DailySeries, Reading, Flag, FlagEvent, Forecast)
    last_keys = {model: model.objects.latest("pk").pk for model in models}

    def copied(field: Field) -> str:
        if last := last_keys.get(field.model if field.primary_key else field.related_model):
            return f'"{field.column}" + {last} * column1'
        return f"\"{field.column}\" || '-' || column1" if field.unique else f'"{field.column}"'

    copies = ", ".join(f"({number})" for number in range(1, times))
    with transaction.atomic(), connection.cursor() as cursor:
        for model in models:
            table, fields = model._meta.db_table, model._meta.concrete_fields
            names = ", ".join(f'"{field.column}"' for field in fields)
            cursor.execute(
                f"INSERT INTO {table} ({names}) SELECT {', '.join(map(copied, fields))} "
                f"FROM (VALUES {copies}) AS copies CROSS JOIN {table}"
            )
        for statement in connection.ops.sequence_reset_sql(no_style(), models):
            cursor.execute(statement)
    analyse()


def analyse() -> None:
    """Give the planner the statistics that a night, or autovacuum, would have left."""
    from django.db import connection

    from forecasting.nightly.embedded import refresh_statistics

    refresh_statistics()
    if connection.vendor == "postgresql":
        connection.cursor().execute("ANALYZE")


if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "telehealth.settings")
    django.setup()
    load(int(sys.argv[1]))
