from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from patients.formats.blocks import split_iso_moments
from patients.formats.times.parsing import parse_time
from patients.instants import clock_offsets, split_moment
from patients.refusals import RowError
from tests.patients.formats.reading import at


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04 20:30", "2026/3/4 8:30 pm", "2026.03.04. 20:30", "20260304T203000"),
        *("202603042030", "04.03.26 - 20.30 Uhr", "04.03.2026-20:30", "4/3/2026, 8:30 p. m."),
        *("Mar 4, 2026 at 8:30\u202fPM", "Wednesday, March 4th 2026 8:30PM", "4-Mar-26 20:30"),
        *("Mi., 4. März 2026 um 20:30", "4 de marzo de 2026 a las 20:30", "4 mars 2026 à 20h30"),
        *("4 mrt. 2026 20:30", "mer 4 mar 2026 20:30", "quarta-feira, 4 de março de 2026 20:30"),
        *("2026年3月4日(水) 午後8時30分", "2026年03月04日 下午8:30", "２０２６/３/４ ２０：３０"),
        "46085.854166667",
    ],
)
def test_one_evening_in_many_spellings(text):
    assert parse_time(text, "dmy") == at("2026-03-04T20:30")


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04 21:30:00 +0100", "2026-03-04 15:30 GMT-5", "2026-03-04T20:30:00.000Z"),
        *("2026-03-04 21:30 Europe/Paris", "Wed Mar 04 21:30:00 CET 2026"),
        *("Wed Mar 04 2026 21:30:00 GMT+0100 (Central European Time)",),
        *("1772656200", "1772656200000", "1772656200.0", "20260304133000-0700"),
    ],
)
def test_one_instant_in_many_zones(text):
    assert parse_time(text) == at("2026-03-04T20:30Z")


@pytest.mark.parametrize(
    ("date", "clock", "expected"),
    [
        ("2026-03-04", "", "12:00"),
        ("2026-03-04", "-", "12:00"),
        ("2026-03-04", "N/A", "12:00"),
        ("2026-03-04", "930", "09:30"),
        ("2026-03-04", "12:10 AM", "00:10"),
        ("2026-03-04", "12 pm", "12:00"),
        ("2026-03-04", "0.75", None),
        ("2026-03-04", "0.3125", "07:30"),
        ("2026-03-03", "24:00", "00:00"),
        ("2026-03-04 00:00:00", "07:30", "07:30"),
        ("2026-03-04", "2026-03-04 07:30", "07:30"),
        ("2026-03-04", "2026-03-05 07:30", "12:00"),
        ("2026-03-04", "1899-12-30 07:30:00", "07:30"),
        ("2026-03-04", "8:30-9:00", None),
        ("2026-03-04", "8", None),
        ("2026-03-04", "13:00 AM", None),
        ("2026-03-04", "08:00 CST", None),
        ("03/04/2026", "08:00", None),
        ("4 Smarch 2026", "08:00", None),
        ("March 4", "08:00", None),
        ("", "08:00", None),
    ],
)
def test_a_date_and_a_clock_apart(date, clock, expected):
    if expected:
        assert parse_time(date, clock=clock) == at(f"2026-03-04T{expected}")
    else:
        with pytest.raises(RowError, match="not a date and time"):
            parse_time(date, clock=clock)


@given(
    st.lists(
        st.from_regex(
            r"20\d\d-[01]\d-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d(\.\d\d)?(Z|-03:30)?", fullmatch=True
        ),
        min_size=1,
        max_size=2,
    )
)
def test_a_column_is_read_at_once_unless_one_of_its_cells_is_refused_alone(texts):
    try:
        expected = [list(split_moment(parse_time(text))) for text in texts]
    except RowError:
        assert split_iso_moments(texts) is None
    else:
        assert split_iso_moments(texts).tolist() == expected


@pytest.mark.parametrize("name", ["Europe/London", "America/Santiago", "Australia/Lord_Howe"])
def test_offsets_in_bulk_equal_those_of_zoneinfo(name):
    zone = ZoneInfo(name)
    times = [datetime.fromisoformat("2025-01-01") + timedelta(minutes=47 * n) for n in range(11000)]
    offsets, _ = clock_offsets(np.array([split_moment(each)[0] for each in times]), zone)
    assert offsets.tolist() == [split_moment(each.replace(tzinfo=zone))[1] for each in times]
