"""Several people under an unknown header, a time before its date, and spaces for tabs."""

import pytest

from patients.formats.rows import FileRefusedError
from tests.patients.formats.reading import at, readings

UUIDS = ["0a1b2c3d-1111-4aaa-8bbb-000000000001", "5e6f7a8b-2222-4ccc-9ddd-000000000002"]


def table(header, keys):
    lines = [f"{key},2026-03-{1 + day % 28:02},120,80" for day, key in enumerate(keys)]
    return "\n".join([f"{header},date,sys,dia", *lines])


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("who", UUIDS * 2),
        ("studyId", ["1", "1", "2"]),
        ("Kennung", ["P01", "P02", "P01"]),
        ("healthCode", [UUIDS[0]] * 4000 + [UUIDS[1]]),
    ],
    ids=["uuids", "header", "codes", "sorted"],
)
def test_keys_that_repeat_are_people(header, keys):
    with pytest.raises(FileRefusedError, match=f"--column patient='{header}'"):
        readings(table(header, keys))


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("recordId", UUIDS),
        ("healthCode", UUIDS[:1] * 3),
        ("deviceuuid", UUIDS * 2),
        ("Error code", ["0", "1", "0"]),
        ("Visit", ["V01", "V01", "V02"]),
    ],
)
def test_the_keys_of_rows_devices_and_visits_are_not(header, keys):
    assert len(readings(table(header, keys))) == len(keys)


def test_in_a_long_table_a_key_is_a_persons_if_it_spans_dates():
    def rows(key, day):
        return f"{key},2026-03-0{day},systolic,120\n{key},2026-03-0{day},diastolic,80\n"

    two_measurements = f"ref,date,type,value\n{rows(UUIDS[0], 1)}{rows(UUIDS[1], 2)}"
    assert len(readings(two_measurements)) == 2
    with pytest.raises(FileRefusedError, match="more than one person"):
        readings(two_measurements + rows(UUIDS[0], 3))


@pytest.mark.parametrize(
    "cell", ["20:30 13/03/2026", "8:30 p.m. on March 13 2026", "20:30:00 2026-03-13"]
)
def test_a_time_may_stand_before_its_date(cell):
    assert readings(f"Date,Sys,Dia\n{cell},120,80")[0][0] == at("2026-03-13T20:30")


def test_spaces_may_stand_for_any_of_a_typed_rows_tabs():
    rows = ["2026-03-01 08:00   120  80", "2026-03-02 08:00 121 80", "2026-03-03 08:00\t122 80"]
    found = readings("\n".join(["Date\tSys\tDia", *rows]))
    assert [(when.hour, *values[:2]) for when, values in found] == [
        (8, 120, 80),
        (8, 121, 80),
        (8, 122, 80),
    ]
