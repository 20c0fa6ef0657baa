"""Check the monthly report against pandas: `python -m benchmarks.monthly_report FILE`.

The file has the columns `patient`, `measured_at`, `systolic` and `diastolic`. Its times are taken
as UTC, and its patients are spread over six time zones. The calculation shares no code with the
report, and assumes the default limits and that nobody was discharged.
"""

import itertools
import os
import sys
import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime

import django
import pandas as pd

ZONES = (
    *("Europe/London", "Pacific/Kiritimati", "America/Los_Angeles"),
    *("Asia/Kolkata", "Australia/Lord_Howe", "Pacific/Pago_Pago"),
)
PRESSURES = ["systolic", "diastolic"]


def expected_rows(readings: pd.DataFrame, zones: Mapping[str, str], now: datetime) -> pd.DataFrame:
    """Return a row for each patient and month."""
    tables = []
    for patient, own in readings.groupby("patient"):
        clock = own["measured_at"].dt.tz_convert(zones[str(patient)]).dt.tz_localize(None)
        days = own[PRESSURES].groupby(clock.dt.normalize()).mean()
        today = pd.Timestamp(now).tz_convert(zones[str(patient)]).tz_localize(None)
        months = pd.period_range(days.index[0], today, freq="M")
        by_month = days.groupby(days.index.to_period("M"))
        table = by_month.mean().where(by_month.count() >= 4).round(6).reindex(months)
        table["measured_days"] = by_month.size().reindex(months, fill_value=0)
        table["status"] = "controlled"
        table.loc[table[PRESSURES].isna().all(axis=1), "status"] = "unmeasured"
        table.loc[(table["systolic"] >= 135) | (table["diastolic"] >= 85), "status"] = (
            "uncontrolled"
        )
        table["change"] = float("nan")
        measured = days["systolic"].dropna()
        if len(measured) >= 4:
            end = max(measured.index[0] + pd.Timedelta(days=13), measured.index[3])
            change = table["systolic"] - measured[:end].mean()
            table["change"] = change.where(months.start_time > end)
        table["enrolled"] = months == months[0]
        tables.append(table.assign(patient=patient, month=months.astype(str)))
    return pd.concat(tables, ignore_index=True)


def differences_from_pandas(
    readings: pd.DataFrame, zones: Mapping[str, str], *, now: datetime
) -> list[str]:
    """Return where the report on the configured database differs from the calculation."""
    from patients.care.months import all_patient_months, months
    from patients.models import Patient

    def is_near(reported: float | None, exact: float) -> bool:
        return pd.isna(exact) if reported is None else abs(reported - exact) <= 0.0501

    expected = expected_rows(readings, zones, now)
    everyone, differences = Patient.objects.all(), []
    rows = {(row.identifier, row.month): row for row in all_patient_months(everyone, now=now)}
    if len(rows) != len(expected):
        differences.append(f"{len(rows)} rows for {len(expected)}")
    for wanted in expected.itertuples():
        row = rows.get((wanted.patient, wanted.month))
        if not (
            row
            and (row.status, row.measured_days) == (wanted.status, wanted.measured_days)
            and is_near(row.systolic, wanted.systolic)
            and is_near(row.diastolic, wanted.diastolic)
            and is_near(row.systolic_change, wanted.change)
        ):
            differences.append(f"{row} is not {wanted}")
    for month in months(everyone, now=now):
        own = expected[expected["month"] == month.month]
        counts = {name: getattr(month, name) for name in own["status"]}
        if not (
            counts == own["status"].value_counts().to_dict()
            and (month.patients, month.enrolled) == (len(own), own["enrolled"].sum())
            and is_near(month.systolic_change, own["change"].mean())
        ):
            differences.append(f"{month} differs")
    return differences


def main(path: str) -> None:
    from django.core.management import call_command

    from patients.formats.rows import Row
    from patients.ingest import ingest
    from patients.measures import Values
    from patients.models import CareTeam, Patient
    from patients.models.people import default_care_plan

    call_command("migrate", verbosity=0)
    readings = pd.read_csv(path, dtype={"patient": str}).dropna(subset=PRESSURES)
    readings["measured_at"] = pd.to_datetime(readings["measured_at"], utc=True)
    readings = readings.drop_duplicates(["patient", "measured_at", *PRESSURES])
    zones = dict(zip(readings["patient"].unique(), itertools.cycle(ZONES), strict=False))
    common = {"team": CareTeam.objects.create(name="all"), "care_plan_id": default_care_plan()}
    for name, zone in zones.items():
        Patient.objects.create(identifier=name, time_zone=zone, **common)
    rows = [
        Row(
            n, each.patient, each.measured_at.to_pydatetime(), Values(each.systolic, each.diastolic)
        )
        for n, each in enumerate(readings.itertuples())
    ]
    now = datetime.now(UTC)
    ingest(rows, source="file", now=now, on_refusal=print, team="all")
    differences = differences_from_pandas(readings, zones, now=now)
    print(*differences, sep="\n")
    print(f"{len(readings)} readings of {len(zones)} patients: {len(differences)} differences")
    sys.exit(bool(differences))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.pop("DATABASE_URL", None)
        os.environ |= {"TELEHEALTH_HOME": home, "DJANGO_SETTINGS_MODULE": "telehealth.settings"}
        django.setup()
        main(sys.argv[1])
