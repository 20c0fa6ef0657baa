"""Tables as people keep them: with titles, further pressures and dates written once."""

import io

import pytest

from patients.formats.files import open_readings
from patients.formats.rows import FileRefusedError, Refusal
from patients.measures import Values
from tests.patients.formats.reading import at, read, readings

DAY = "2026-03-04"


def report(text):
    with open_readings(io.BytesIO(text.encode()), patient="ada") as file:
        list(file)
        return file


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Date,Time,Sys,Dia\n26-12-19,20:00,210,120", "year first or last"),
        (f"NHS Number,Date,Sys\n1,{DAY},120\n2,{DAY},190", "more than one person"),
        (f"MRN No.,Date,Sys\n1,{DAY},120\n2,{DAY},190", "more than one person"),
        (f"First name,Last name,Date,Sys\nA,B,{DAY},120\nA,C,{DAY},190", "more than one person"),
        (f"User 1\nDate,Sys\n{DAY},120\nUser 2\nDate,Sys\n{DAY},190", "more than one person"),
        (f"Name: A\nDate,Sys\n{DAY},120\nName: B\nDate,Sys\n{DAY},190", "more than one person"),
        (f"Date,Systolic user 1,Systolic user 2\n{DAY},120,190", "more than once"),
        (f"Date,Sys,Dia,Systolic MA7\n{DAY},120,80,130", "further pressure"),
        (f"Date,Type,Value,Repeat\n{DAY},BP,185/115,130/80", "further pressure"),
        (f"Date,BP,Sys,Dia\n{DAY},185/115,,", "further pressure"),
        (f"Date,High,Low,Pulse\n{DAY},190,100,70", "--column systolic"),
        (f"Date,BP,BP after walk\n{DAY},120/80,190/100", "further pressure.*--column"),
        (f"Date,Sys,Systolic after walk\n{DAY},120,190", "further pressure.*--column"),
        (f"Gewicht in kg oder lb\nDatum,Gewicht\n{DAY},150", "kilograms or pounds"),
    ],
)
def test_what_could_be_misread_refuses_the_file(table, cause):
    with pytest.raises(FileRefusedError, match=cause):
        readings(table)


@pytest.mark.parametrize(
    ("table", "options", "day"),
    [
        ("Date,Sys\n26-12-19,210", {"date_order": "ymd"}, "2026-12-19"),
        ("Date (YY-MM-DD),Sys\n26-12-19,210", {}, "2026-12-19"),
        ("Date (DD-MM-YY),Sys\n19-12-26,210", {}, "2026-12-19"),
        ("Date,Sys\n12-19-26,210", {}, "2026-12-19"),
        ("Date,Sys\n19-12-26,210\n20-12-2026,120", {}, "2026-12-19"),
    ],
)
def test_a_two_digit_year_is_settled_by_the_file_or_the_option(table, options, day):
    assert readings(table, **options)[0][0] == at(f"{day}T12:00")


@pytest.mark.parametrize(
    ("table", "kilograms"),
    [
        (f"Weight log (pounds)\nDate,Weight\n{DAY},95", 43.091),
        (f"Unidades: libras\nFecha,Peso\n{DAY},176.4", 80.014),
        (f"Weight log (pounds)\nDate,Type,Value\n{DAY},Weight,95", 43.091),
        (f"Date,Sys\n{DAY},\nWeight in lb\nDate,Weight\n{DAY},95", 43.091),
        (f"Weight log (pounds)\nDate,Weight (kg)\n{DAY},80", 80),
        (f"Goal weight: 150 lb\nDate,Weight\n{DAY},80", 80),
        (f"Weight of Mary Stone\nDate,Weight\n{DAY},70", 70),
        (f"Date,Weight (st),Weight (lb)\n{DAY},12,7", 79.379),
        (f"Date,Weight (st),Weight (lb)\n{DAY},12.5,175", 79.379),
        (f"Date,Weight (st),Weight (lb)\n{DAY},12,0", 76.204),
        (f"date,lbs,oz\n{DAY},9,10", 4.366),
    ],
)
def test_a_weight_takes_its_unit_from_a_title_and_its_pounds_from_a_second_column(table, kilograms):
    assert [values for _, values in readings(table)] == [Values(weight_kg=kilograms)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Sitting SBP,Sitting DBP,Standing SBP,Standing DBP", "120,80,190,100"),
        ("Presión sistólica 1,Diastólica 1,Presión sistólica 2,Diastólica 2", "120,80,190,100"),
        ("Left arm,,Right arm\n,Sys,Dia,Sys,Dia", "120,80,190,100"),
        ("BP,Sys,Dia,2nd reading", "120/80,120,80,190/100"),
        ("BP,Repeat BP", "120/80,190/100"),
        ("Systolic,Diastolic,Standing systolic,Standing diastolic", "120,80,190,100"),
        ("Sys,Dia,Standing systolic/diastolic,BP medication", "120,80,190/100,ramipril"),
    ],
)
def test_a_further_pressure_on_a_row_is_read(header, cells):
    found = readings(f"Date,{header}\n{DAY},{cells}")
    assert [values for _, values in found] == [Values(120, 80), Values(190, 100)]


def test_titles_that_name_one_person_in_two_ways_are_no_obstacle():
    table = f"Patient: 1042\nUser 1\nDate,Sys\n{DAY},120\nUser 1\nDate,Sys\n{DAY},190"
    assert len(readings(table)) == 2


def test_a_time_of_day_may_be_a_word():
    table = f"Date,Time of day,Sys\n{DAY},Morning,120\n{DAY},Evening,190\n{DAY} 7:10,Morning,121"
    expected = [at(f"{DAY}T{clock}") for clock in ("08:00", "20:00", "07:10")]
    assert [moment for moment, _ in readings(table)] == expected
    assert "'evening' was taken as 20:00" in report(table).notes[0]


@pytest.mark.parametrize(
    "table",
    [
        f"Date,Time,Sys\n{DAY},8:00,120\n,20:00,190\n2026-03-05,8:00,121",
        f"Date,Time,Sys\n{DAY}\n,8:00,120\n,20:00,190\n2026-03-05,,\n,8:00,121",
        f"Time,Sys\n{DAY},\n8:00,120\n20:00,190\n2026-03-05,\n8:00,121",
        f"Time,Sys\n{DAY}\n8:00,120\n20:00,190\n2026-03-05\n8:00,121",
    ],
)
def test_a_date_written_once_serves_its_whole_day(table):
    expected = [at(f"{DAY}T08:00"), at(f"{DAY}T20:00"), at("2026-03-05T08:00")]
    assert [moment for moment, _ in readings(table)] == expected
    assert "the date above" in report(table).notes[0]


@pytest.mark.parametrize(
    "table",
    [
        f'Date,Time,Sys\n{DAY},8:00,120\n2026-03-05,"8:00,121\n,20:00,190',
        f"Time,Sys\n{DAY}\n8:00,120\nMarch 5\n20:00,190",
        f"Patient,Date,Time,Sys\na,{DAY},8:00,120\nb,,20:00,190",
    ],
)
def test_a_date_is_not_carried_past_an_unreadable_line_or_to_another_patient(table):
    assert isinstance(read(table, patient="ada")[-1], Refusal)


@pytest.mark.parametrize(
    "table",
    [
        f"Date,AM,PM\n{DAY},150/95,182/112",
        f"Date,Morning BP,Evening BP\n{DAY},150/95,182/112",
        f"Date,AM/PM,BP\n{DAY},AM,150/95\n{DAY},PM,182/112",
        f"Date,Time,BP\n{DAY},am,150/95\n{DAY},pm,182/112",
        f"Date,Time,BP\n{DAY} 8:00,AM,150/95\n{DAY} 8:00,PM,182/112",
        f"Date,Time of day,Time,BP\n{DAY},Night,8:00,150/95\n{DAY},Night,20:00,182/112",
        f",Morning,,Evening,,Average\nDate,Sys,Dia,Sys,Dia,Sys,Dia\n{DAY},150,95,182,112,166,104",
        f"Date,Morning,,Evening,\n,Sys,Dia,Sys,Dia\n{DAY},150,95,182,112",
        f"Date,Time,Blood Pressure,\n,,Sys,Dia\n{DAY},8:00,150,95\n{DAY},20:00,182,112",
        f"Date 1,BP 1,Date 2,BP 2\n{DAY} 8:00,150/95,{DAY} 20:00,182/112",
        f"Date,Time,Sys,Dia,Time 2,Sys2,Dia2\n{DAY},8:00,150,95,20:00,182,112",
        f"日付,朝最高,朝最低,夜最高,夜最低\n{DAY},150,95,182,112",
        f"日付,時刻(朝),血圧(朝),時刻(夜),血圧(夜)\n{DAY},8:00,150/95,20:00,182/112",
        f"Date,Time,BP\n{DAY},8:00,150/95\n,Average,145/93\n,20:00,182/112",
        f"Date,Time,AM,Time,PM\n{DAY},8:00,150/95,20:00,182/112",
        f"Date,Time,AM BP,PM BP\n{DAY},6:00,150/95,182/112",
        f"Date,BP 8am,BP 20:00\n{DAY},150/95,182/112",
        f"Data;Manhã;Noite\n{DAY};150x95;182x112",
        f"日期,早上,晚上\n{DAY},150/95,182/112",
        "Date,AM,PM\n,mmHg,mmHg\n46085,150/95,182/112",
        f"Date,kg\n,Morgen,,Abend\nDatum,Sys,Dia,Sys,Dia\n{DAY},150,95,182,112",
        "Date,BP\nMar 4, 2026, 8:00 AM,150/95\n2026-03-04, 8:00 PM,182/112",
    ],
)
def test_a_morning_and_an_evening_in_many_layouts(table):
    assert readings(table) == [
        (at(f"{DAY}T08:00"), Values(150, 95)),
        (at(f"{DAY}T20:00"), Values(182, 112)),
    ]


def test_a_date_is_not_carried_past_midnight_unless_the_newest_row_comes_first():
    *_, after_midnight = read(f"Date,Time,Sys\n{DAY},22:30,120\n,00:30,190", patient="ada")
    assert "has no date" in after_midnight.reason
    newest_first = f"Date,Time,Sys\n{DAY},23:30,120\n,22:30,120\n,00:30,190"
    assert readings(newest_first)[-1][0] == at(f"{DAY}T00:30")


@pytest.mark.parametrize("date", ["12月19日", "Dec 19", "19-Dec", "19.12.", "12/19"])
def test_a_date_with_no_year_is_refused(date):
    (refusal,) = read(f"Date,Time,Sys\n{date},22:10,182", patient="ada")
    assert "the year is missing" in refusal.reason


@pytest.mark.parametrize("above", ["Name,Jane Doe,,,,Date", "Jane Doe,,,,,Date,1950-01-01"])
def test_a_name_above_the_header_reaches_neither_the_report_nor_a_refusal(above):
    file = report(f"{above}\nTime,Sys,Dia,Mood\n{DAY},134,86,fine")
    assert "'Sys' as systolic" in file.layout["columns"]
    assert "Jane" not in str(file.layout)
    with pytest.raises(FileRefusedError, match="no column holds") as refusal:
        report(f"{above}\nDate,Mood\n{DAY},fine")
    assert "Jane" not in str(refusal.value)
