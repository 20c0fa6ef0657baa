from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from patients.formats.rows import FileRefusedError, Refusal, Row, Skipped
from patients.measures import Values
from tests.patients.formats.reading import read

HEADER = "patient,measured_at,systolic,diastolic,pulse,weight_kg\n"
GOOD = "Muñoz,2026-03-04T08:30:00,134,86,70,81.5\n"
EXPECTED = ("Muñoz", datetime.fromisoformat("2026-03-04T08:30"), Values(134, 86, 70, 81.5))


def contents(rows):
    return [(row.patient, row.measured_at, row.values) for row in rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert contents(read((HEADER + GOOD).replace("\n", newline), encoding)) == [EXPECTED]


@pytest.mark.parametrize(
    "text",
    [
        (HEADER + GOOD).replace(",", ";").replace(".", ","),
        (HEADER + GOOD).replace(",", "\t"),
        (HEADER + GOOD).replace(",", " , ").replace("\n", ",\n"),
        "My readings\n\n" + HEADER.upper() + "\n,,,,,\n" + GOOD + HEADER.upper(),
        'Weight (kg),note,Pulse,diastolic,systolic,Measured at,patient\n"81,5","a\nb",70,86,134,'
        "2026/3/4 8:30 AM,Muñoz",
    ],
)
def test_dialects(text):
    assert contents(read(text)) == [EXPECTED]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,2026-03-04T08:30,1340,85,,", "systolic 1340 is outside the possible 40–300"),
        ("a,2026-03-04T08:30,80,120,,", "diastolic 120 is not below systolic 80"),
        ("a,2026-03-04T08:30,high,80,,", "systolic 'high' is not a number"),
        ("a,2026-03-04T08:30,1e999,80,,", "systolic inf is outside"),
        ("a,2026-02-30T08:30,120,80,,", "day is out of range"),
        ("a,2026-03-04T25:30,120,80,,", "hour must be"),
        ("a,yesterday,120,80,,", "'yesterday' is not a date"),
        ("a,,120,80,,", "measured_at is empty"),
        (",2026-03-04T08:30,120,80,,", "no patient"),
        ("a\0b,2026-03-04T08:30,120,80,,", "unprintable"),
        ("a" * 65 + ",2026-03-04T08:30,120,80,,", "longer than 64"),
        ("a,2026-03-04T08:30,120,8", "4 cells where the header has 6"),
        ("a,2026-03-04T08:30,120,80,70,81,5", "7 cells where the header has 6"),
        ('a,2026-03-04T08:30,"120,80,,', "quote is never closed"),
        pytest.param("a" * 250_000, "longer than 100,000", id="endless line"),
    ],
)
def test_a_bad_row_is_refused_by_line_and_costs_no_other(row, cause):
    before, refused, after = read(f"{HEADER}{GOOD}{row}\n{GOOD}")
    assert contents([before, after]) == [EXPECTED] * 2
    assert (refused.line, after.line) == (3, 4)
    assert cause in refused.reason


def test_two_stray_quotes_do_not_swallow_the_rows_between():
    stray = GOOD.replace("134", '"134')
    assert [type(row) for row in read(HEADER + stray + GOOD + stray)] == [Refusal, Row, Refusal]


def test_extreme_readings_are_kept_and_a_missed_pulse_is_no_value():
    rows = read(HEADER + "a,2026-03-04,300,200,0,-\na,2026-03-04,40,20,,\na,2026-03-04,,,,\n")
    assert [row.values for row in rows[:2]] == [Values(300, 200), Values(40, 20)]
    assert rows[2] == Skipped(4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("patient,systolic\na,120\n", "no column gives the date"),
        ("patient,measured_at\na,2026-03-04\n", "no column holds a measure"),
        ("measured_at,systolic\n2026-03-04,120\n", "--patient"),
        ("patient,measured_at,pulse,pulse\n", "more than once"),
        (HEADER + "a,03/04/2026,120,80,,\n", "--date-order"),
        (HEADER + "a,13/04/2026,120,80,,\na,04/13/2026,120,80,,\n", "line 2 has the day first"),
    ],
)
def test_a_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(FileRefusedError, match=cause):
        read(text)


def test_day_and_month_are_settled_by_any_one_row_or_by_the_option():
    doubtful = HEADER + "a,03/04/2026,120,80,,\n"
    assert read(doubtful + "a,25/04/2026,120,80,,\n")[0].measured_at.month == 4
    assert read(doubtful, date_order="mdy")[0].measured_at.month == 3


@given(st.binary() | st.text(',;"\n\r\0 a1-:T').map(str.encode))
def test_garbage_costs_no_good_row(garbage):
    good = GOOD.encode()
    rows = read(HEADER.encode() + good + garbage + b"\n" + good)
    assert contents([rows[0], rows[-1]]) == [EXPECTED] * 2
