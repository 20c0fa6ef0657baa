"""Columns whose headers do not say what they hold."""

import io

import openpyxl
import pytest

from patients.formats.rows import FileRefusedError, Refusal, Row, Skipped
from patients.measures import Values
from tests.patients.formats.reading import at, read, readings

DAY = "2026-03-04"


def values(table, **options):
    return [each for _, each in readings(table, **options)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("RR,Puls", "182/112,70"),
        ("NIBP,HR,RR", "182/112,70,16"),
        ("RR sys,RR dia,Puls", "182,112,70"),
        ("SYS_Druck,DIA_Druck,Pulse", "182,112,70"),
        ("血圧(上),血圧(下),脈拍", "182,112,70"),
        ("SYS/DIA/PUL", "182/112/70"),
        ("BP,Pulse", "182x112,70"),
        ("BP,Pulse", "182/112 (left),70"),
        ("BP,Pulse,Notes,Target", "182/112 (135),70,190/100 yesterday,135/85"),
        ("Sys,Dia,Pulse,Heart Rate [Min] (count/min),Max heart rate", "182,112,70,48,151"),
        ("com.maker.health.bp.systolic,Dia,com.maker.health.bp.pulse", "182,112,70"),
    ],
)
def test_a_pressure_under_other_names(header, cells):
    assert values(f"Date,{header}\n{DAY},{cells}") == [Values(182, 112, 70)]


@pytest.mark.parametrize(
    ("header", "cells", "columns", "expected"),
    [
        ("S,D,Pulse", "182,112,70", ["systolic=S", "diastolic=D"], [(182, 112, 70)]),
        ("Systolic,Dystolic", "150,125", ["diastolic=Dystolic"], [(150, 125)]),
        ("BP,,Pulse", "150,125,70", ["systolic=BP", "--column diastolic='#3'"], [(150, 125, 70)]),
        ("Blodtryk,Pulse", "182/112,70", ["pressure=Blodtryk"], [(182, 112, 70)]),
        ("Sys,Pulse,Distolic", "150.0,70,125.0", ["diastolic=Distolic"], [(150, 125, 70)]),
        ("kg,BPS,BPD", "80,182,112", ["systolic=BPS", "diastolic=BPD"], [(182, 112, None, 80)]),
        ("Sys,Dia,SBP after walk", "150,95,190", ["ignore=SBP after walk"], [(150, 95)]),
        ("Sys,Dia,S2,D2", "150,95,182,112", ["ignore=D2"], [(150, 95)]),
        ("Sys,Dia,Later", "150,95,182/112", ["pressure=Later"], [(150, 95), (182, 112)]),
        ("Pulse,BP / notes", "70,182/112", ["pressure=BP / notes"], [(182, 112, 70)]),
        ("Avg Sys,Avg Dia,HR", "182,112,70", ["systolic=#2", "diastolic=#3"], [(182, 112, 70)]),
        ("Sys,Dia,Late high,Late low", "150,95,182,112", ["ignore=Late low"], [(150, 95)]),
        ("Log,HR", "left 182/112,70", ["ignore=Log"], [(None, None, 70)]),
        ("BP,Wife", "150/95,182/112", ["ignore=Wife"], [(150, 95)]),
        ("BP,Later", "150/95,182/112", ["pressure=BP", "pressure=Later"], [(150, 95), (182, 112)]),
        ("BP,BP", "150/95,182/112", ["pressure=#2", "pressure=#3"], [(150, 95), (182, 112)]),
    ],
)
def test_a_pressure_that_would_be_dropped_refuses_the_file_until_it_is_named(
    header, cells, columns, expected
):
    table = f"Date,{header}\n{DAY},{cells}"
    with pytest.raises(FileRefusedError, match="--column"):
        read(table, patient="ada")
    assert values(table, columns=columns) == [Values(*each) for each in expected]


def test_a_pressure_far_down_in_an_unread_column_refuses_the_file():
    table = "Date,Pulse,Extra\n" + f"{DAY},70,\n" * 4000 + f"{DAY},70,182/112"
    with pytest.raises(FileRefusedError, match="line 4002: 'Extra'"):
        read(table, patient="ada")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("kg,Height,Waist", "80,180,92"),
        ("kg,Brust,Taille", "80,98,84"),
        ("Sys,Dia,MAP,PP", "148,85,105,63"),
        ("Sys,Dia,Meds", "148,85,100/50 Advair"),
    ],
)
def test_other_numbers_are_no_pressure(header, cells):
    assert len(values(f"Date,{header}\n{DAY},{cells}")) == 1


def test_each_repeated_pulse_goes_with_its_own_pressure():
    table = f"Date,AM,Pulse,PM,Pulse\n{DAY},150/95,60,182/112,70"
    assert values(table) == [Values(150, 95, 60), Values(182, 112, 70)]


def test_a_named_column_keeps_its_time_of_day_and_displaces_no_other():
    found = readings(f"Date,Wt AM,Weight PM (kg)\n{DAY},176.4,81", columns=["weight_lb=Wt AM"])
    assert [(moment.hour, each.weight_kg) for moment, each in found] == [(8, 80.014), (20, 81)]


def test_a_workbook_loses_no_pressure_beside_its_last_header():
    book = openpyxl.Workbook()
    book.active.append(["Date", "BP"])
    book.active.append([DAY, "150/95", "182/112"])
    book.save(file := io.BytesIO())

    with pytest.raises(FileRefusedError, match="pressure='#3'"):
        read(file.getvalue(), patient="ada")
    assert len(values(file.getvalue(), columns=["pressure=BP", "pressure=#3"])) == 2


def test_numbered_columns_make_no_header_of_a_reading_or_a_remark():
    table = f"{DAY},am,150/95 mmHg\n,pm,182/112 mmHg,dizzy\nholiday,no cuff\n{DAY},9:00,120/80"
    found = values(table, columns=["date=#1", "time=#2", "pressure=#3"])
    assert found == [Values(150, 95), Values(182, 112), Values(120, 80)]


def test_a_later_table_loses_no_pressure_in_silence():
    rows = read(f"Date,kg\n{DAY},80\nDate,Blodtryk\n{DAY},182/112", patient="ada")
    assert [type(row) for row in rows] == [Row, Refusal]


def test_a_long_table_goes_by_the_value_where_the_name_is_strange():
    kinds = {"Home BP": Row, "Blood Pressure Sitting": Row, "Blodtryk": Refusal, "BP goal": Skipped}
    table = "Date,Type,Value\n" + "".join(f"{DAY},{kind},182/112\n" for kind in kinds)
    assert [type(row) for row in read(table, patient="ada")] == list(kinds.values())


def test_a_table_with_no_header_loses_no_first_row():
    table = "\n20260304\t139\t97\t76\n20260305\t121\t70\t69\n"
    with pytest.raises(FileRefusedError, match="measured_at=#1"):
        read(table, patient="ada")
    columns = ["measured_at=#1", "systolic=#2", "diastolic=#3"]
    assert values(table, columns=columns) == [Values(139, 97), Values(121, 70)]


def test_tables_side_by_side_do_not_share_the_first_ones_dates():
    table = f"Date,BP,Date,BP\n{DAY},150/95,2026-04-04,182/112"
    with pytest.raises(FileRefusedError, match="side by side"):
        read(table, patient="ada", columns=["pressure=BP"])


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Family Members", "ABA"), ("Who", "AB"), ("Memory", ["U1", "U2"]), ("Id", "778")],
)
def test_several_people_are_not_one_patient(header, cells):
    table = f"{header},Date,kg\n" + "".join(f"{cell},{DAY},80\n" for cell in cells)
    with pytest.raises(FileRefusedError, match="more than one person"):
        read(table, patient="ada")


def test_an_id_that_never_repeats_numbers_the_rows():
    assert len(values(f"Id,Date,kg\n1,{DAY},80\n2,{DAY},81\nId,Date,kg\n1,{DAY},82")) == 3


@pytest.mark.parametrize(
    ("column", "expected"),
    [("measured_at_utc=start_time", "T08:00Z"), ("zone=time_offset", "T08:00+09:00")],
)
def test_an_offset_that_may_stand_beside_utc_needs_the_option(column, expected):
    table = f"start_time,time_offset,systolic\n{DAY} 08:00:00.000,UTC+0900,135"
    with pytest.raises(FileRefusedError, match=column.replace("=", "='")):
        read(table, patient="ada")
    assert readings(table, columns=[column])[0][0] == at(DAY + expected)


def test_a_table_made_from_apple_health_leaves_out_a_watchs_heart_rates():
    table = (
        f"type,sourceName,value,startDate\nHeartRate,Watch,162,{DAY} 07:00\n"
        f"HeartRate,Cuff,70,{DAY} 08:00\nBloodPressureSystolic,Cuff,167,{DAY} 08:00"
    )
    assert values(table) == [Values(167, None, 70)]


def test_a_file_that_ends_inside_an_empty_note_loses_nothing():
    assert values(f'"Date";"Sys";"Note"\n"{DAY}";"144";"  ') == [Values(144)]
    assert values(f'"Date";"Sys";"Dia"\n"{DAY}";"144";"') == []


def test_a_third_number_is_a_pulse_only_if_the_option_says_so():
    table = f"Date,BP\n{DAY},182/112/70"
    assert "pressure_and_pulse" in read(table, patient="ada")[0].reason
    assert values(table, columns=["pressure_and_pulse=BP"]) == [Values(182, 112, 70)]
