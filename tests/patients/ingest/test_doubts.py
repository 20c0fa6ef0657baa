"""What a file leaves open is settled by what is known of the patient, or refused."""

from datetime import date

import pytest

from patients.models import Patient, Reading
from tests.clinic import command
from tests.patients.ingest.importing import HEADER, hand_in

pytestmark = pytest.mark.usefixtures("clinic")


@pytest.mark.parametrize(
    ("table", "zone", "is_read"),
    [
        ("Datum,Sys\n03.02.2026,120", "UTC", True),
        ("Date;Sys\n03.02.2026;120", "America/Chicago", True),
        ("Date,Sys\n03.02.2026,120", "Europe/Kyiv", True),
        ("Date,Sys\n03.02.2026,120", "Asia/Kolkata", True),
        ("Date,Sys\n03.02.2026,120", "US/Central", False),
        ("Date,Sys\n03.02.2026,120", "UTC", False),
        ("Datum;Sys\n03/02/2026;120", "Europe/Berlin", False),
    ],
)
def test_dots_put_the_day_first_only_where_no_american_wrote_them(table, zone, is_read):
    record = hand_in(table, patient="ada", time_zone=zone)
    days = [each.measured_at.date() for each in Reading.objects.all()]
    assert days == [date(2026, 2, 3)] * is_read
    assert ("--date-order" in record.error) != is_read


@pytest.mark.parametrize(
    ("table", "zone", "last_kg", "is_read"),
    [
        ("Date,Weight\n2026-03-04,95", "Europe/London", None, True),
        ("Date,Weight\n2026-03-04,95", "Europe/London", 43, False),
        ("Date,Weight\n2026-03-04,95", "America/Chicago", None, False),
        ("Date,Weight\n2026-03-04,95", "America/Chicago", 93, True),
        ("Date,Weight\n2026-03-04,95 kg", "America/Chicago", 43, True),
        ("Date,Weight\n02/14/2026,95", "UTC", None, False),
        ("Date,Type,Value\n2026-03-04,Weight,95", "America/Chicago", None, False),
        ("Date,Type,Value,Unit\n2026-03-04,Weight,95,kg", "America/Chicago", None, True),
        ("Fecha,Peso\n2026-03-04,150", "Europe/Madrid", None, True),
        ("Fecha,Peso\n2026-03-04,150", "Europe/Madrid", 68, False),
        ("Fecha,Peso\n2026-03-04,150", "America/Puerto_Rico", None, False),
    ],
)
def test_a_weight_with_no_unit_is_kilograms_only_if_nothing_suggests_pounds(
    table, zone, last_kg, is_read
):
    hand_in(f"{HEADER}ada,2026-01-04,120,80,,{last_kg or ''}", time_zone=zone)
    record = hand_in(table, patient="ada")
    assert (record.new, "pounds" in record.error) == (is_read, not is_read)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Иванов", "cp1251"), ("山田", "shift_jis"), ("Νίκος", "cp1253")]
)
@pytest.mark.parametrize(
    ("importer", "columns", "cells"),
    [
        ("import_readings", "measured_at,systolic", "2026-03-04,120"),
        ("import_recordings", "seconds,pep_ms", "0,100"),
    ],
)
def test_an_identifier_in_another_script_is_never_garbled(
    tmp_path, name, encoding, importer, columns, cells
):
    (path := tmp_path / "sent.csv").write_text(f"patient,{columns}\n{name},{cells}", encoding)

    status, _, said = command(importer, path, "--team", "north")
    assert (status, "--encoding" in said, Patient.objects.count()) == (1, True, 0)

    command(importer, path, "--team", "north", "--encoding", encoding)
    assert Patient.objects.get().identifier == name


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "unicode_escape", "a\0"])
def test_only_an_encoding_of_text_is_taken(encoding):
    assert "is not an encoding" in hand_in(HEADER, encoding=encoding).error
