import pytest

from patients.formats.rows import Refusal
from tests.patients.formats.reading import at, read, readings


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Date,Hour,Minute", "2026-03-04,7,5", "07:05"),
        ("Date,Minute,Hour", "2026-03-04,3,0", "00:03"),
        ("Date,Hour,Min,Sec", "2026-03-04,22.0,40.0,9.0", "22:40:09"),
        ("Date,Hour,Minute,AM/PM", "2026-03-04,7,5,PM", "19:05"),
        ("Date,Hour,Minute", "2026-03-04,7,", "07:00"),
        ("Date,Hour,Minute", "2026-03-04,,", "12:00"),
        ("Year,Month,Day,Hour,Minute", "2026,3,4,7,5", "07:05"),
        ("Day,Month,Year,Time", "4,March,26,7:05", "07:05"),
        ("Tag,Monat,Jahr,Stunde,Minute", "04,03,2026,7,5", "07:05"),
        ("Año,Mes,Día,Hora,Minuto", "2026,3,4,7,5", "07:05"),
        ("年,月,日,時,分", "2026,3,4,7,5", "07:05"),
        ("Date,Year,Month,Day,Time", "2026-03-04,2026,3,Wed,7:05", "07:05"),
        ("Date,Hour,Minute", "2026-03-04T07:05:00+01:00,7,5", "07:05+01:00"),
        ("Date,Time,Minutes", "2026-03-04,7:05,30", "07:05"),
        ("Date,Hour,Minute", "2026-03-04,7:05,30", "07:05"),
    ],
)
def test_a_time_in_parts(header, cells, expected):
    ((moment, _),) = readings(f"{header},Sys,Dia\n{cells},150,92")
    assert moment == at(f"2026-03-04T{expected}")


@pytest.mark.parametrize("cells", ["2026,3,4,25,5", "2026,3,4,7,61", "2026,13,4,7,5", ",3,4,7,5"])
def test_parts_that_make_no_time_refuse_their_row(cells):
    (item,) = read(f"Year,Month,Day,Hour,Minute,BP\n{cells},150/92", patient="ada")
    assert isinstance(item, Refusal)


def test_a_date_written_once_serves_the_hours_below_it():
    found = readings("Date,Hour,Minute,BP\n2026-03-04,7,5,150/92\n,19,30,140/90")
    assert [moment for moment, _ in found] == [at("2026-03-04T07:05"), at("2026-03-04T19:30")]
