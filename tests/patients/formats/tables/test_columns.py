"""Tables recognised by what their columns mean."""

import io
from datetime import date, time

import openpyxl
import pytest

from patients.formats.rows import FileRefusedError, Refusal, Row, Skipped
from patients.measures import Values
from tests.patients.formats.reading import at, read, readings

MORNING = at("2026-03-04T08:30")


def values(text, **options):
    return [each for _, each in readings(text, **options)]


def kinds(text):
    return [type(row) for row in read(text, patient="ada")]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Measurement Date,Time of day,Systolic BP,Blood pressure (diastolic),HR,Wt kg", "ascii"),
        ("Datum,Uhrzeit,Systolisch,Diastolisch,Herzfrequenz,Körpergewicht", "cp1252"),
        ("Día,Hora,Presión sistólica,Presión diastólica,Pulso,Peso", "mac_roman"),
        ("Date,Heure,Systolique,Diastolique,Fréquence cardiaque,Poids", "utf-8"),
        ("Datum,Tijd,Bovendruk,Onderdruk,Hartslag,Gewicht", "utf-16-be"),
        ("Data,Ora,Massima,Minima,Frequenza cardiaca,Peso", "utf-8"),
        ("Data,Horário,PAS,PAD,Frequência cardíaca,Peso (kg)", "utf-32"),
        ("測定日,時刻,最高血圧(mmHg),最低血圧(mmHg),脈拍(拍/分),体重kg", "cp932"),
        ("日期,时间,高压,低压,心率,体重(公斤)", "gbk"),
        ("日期,時間,收縮壓,舒張壓,脈搏,體重", "big5"),
    ],
)
def test_headers_in_each_language(header, encoding):
    found = readings(f"{header}\n2026-03-04,8:30,134,86,70,81.5\n", encoding=encoding)
    assert found == [(MORNING, Values(134, 86, 70, 81.5))]


def test_columns_that_only_sound_like_measures_are_left_out():
    header = "Date of birth,Date,Systolic target,Pulse pressure,Fat mass,Goal weight,Sys"
    assert readings(f"{header}\n1950-01-01,2026-03-04 8:30,135,48,20,70,134") == [
        (MORNING, Values(134))
    ]


@pytest.mark.parametrize(
    ("table", "kilograms"),
    [
        ("Date,Weight (lbs)\n2026-03-04,176.4", 80.014),
        ("Date,Weight\n2026-03-04,176.4 lb", 80.014),
        ("TIMESTAMPUNIXMS,WEIGHTLBS\n1772656200000,176.4", 80.014),
        ("Date,Weight (kg)\n2026-03-04,176.4 lb", 80.014),
        ("Date,Weight,Unit\n2026-03-04,176.4,lb", 80.014),
        ("Date,Weight\n,(lb)\n2026-03-04,176.4", 80.014),
        ("Date,Weight (kg)\n,kg\n2026-03-04,80", 80),
        ("Date,weight_kg\n,kg\n2026-03-04,80", 80),
        ("Date,Weight\n2026-03-04,12 st 8.4 lb", 80.014),
        ("Date,Weight\n2026-03-04,176 lb 6.4 oz", 80.014),
        ("Date,Weight\n2026-03-04,80 kg (176 lb 6 oz)", 80),
        ("Date,Weight (lb),Weight (kg)\n2026-03-04,176.4,80", 80),
        ("Date,Name,Value,Unit\n2026-03-04,Weight,176.4,lbs", 80.014),
        ("日期,体重(斤)\n2026-03-04,160", 80),
        ("Datum,Gewicht\n2026-03-04,120", 120),
    ],
)
def test_a_weights_unit_is_found_wherever_it_stands(table, kilograms):
    assert values(table) == [Values(weight_kg=kilograms)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Date,Weight\n2026-03-04,99\n2026-03-05,101", "line 3: .* kilograms or pounds.*weight_lb"),
        ("Date,Type,Value\n2026-03-04,Weight,176", "kilograms or pounds"),
        ("Date,User,Sys\n2026-03-04,1,120\n2026-03-04,2,150", "more than one person"),
        ("Date,Weight\n2026-03-04,12.5", "kilograms or stones"),
        ("Date,Hi (mmHg),Lo (mmHg),Pulse\n2026-03-04,190,80,70", "is a pressure"),
        ("Date,Hi,Diastolic\n2026-03-04,190,80", "no systolic column"),
        ("日付,最高血圧\n26/03/14,120", "--date-order ymd"),
    ],
)
def test_what_could_be_misread_is_refused_with_the_way_out(table, cause):
    with pytest.raises(FileRefusedError, match=cause):
        readings(table)


def test_options_settle_what_the_file_leaves_open():
    table = "Wann,Hi,Dia,Weight,User\n26/03/04 8:30,190,80,176.4,1\n,,,,2"
    columns = ["measured_at=wann", "Hi=systolic", "weight_lb=Weight", "ignore=User"]
    found = readings(table, columns=columns, date_order="ymd")
    assert found == [(MORNING, Values(190, 80, None, 80.014))]
    with pytest.raises(FileRefusedError, match="'beat', which the header lacks"):
        readings("Date,Sys\n", columns={"pulse": "Beat"})


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("Date (MM/DD/YYYY),Sys\n03/04/2026 8:30,120", "2026-03-04T08:30"),
        ("Time (UTC),Sys\n2026-03-04 08:30:00,120", "2026-03-04T08:30Z"),
        ("Date,Timezone,Sys\n2026-03-04 08:30:00,Asia/Tokyo,120", "2026-03-04T08:30+09:00"),
        ("Day,Date,Time,AM/PM,Sys\nWed,2026-03-04,8:30,PM,120", "2026-03-04T20:30"),
    ],
)
def test_other_columns_and_the_header_complete_a_time(table, expected):
    assert readings(table) == [(at(expected), Values(120))]


@pytest.mark.parametrize("cell", ["0", "-", "null", "N/A", "NaN", "E3", "Err", "-1", "65535"])
def test_a_code_for_no_value_costs_no_other_value(cell):
    assert values(f"Date,BP,Pulse\n2026-03-04,190/100,{cell}") == [Values(190, 100)]


def test_pressures_in_one_cell_and_in_other_units():
    table = "Date,BP\n2026-03-04,134 over 86\n2026-03-04,20/12 kPa\n2026-03-04,134"
    assert values(table) == [Values(134, 86), Values(150.012, 90.007)]
    assert kinds(table)[-1] is Refusal


def test_several_readings_on_one_row():
    header = "Date,Morning time,Morning BP,Evening time,Evening Sys,Evening Dia"
    assert readings(f"{header}\n2026-03-04,8:30,134/86,20:00,190,100") == [
        (MORNING, Values(134, 86)),
        (at("2026-03-04T20:00"), Values(190, 100)),
    ]


def test_a_long_table_is_joined_in_whatever_order_it_comes():
    rows = [(4, "SYS", 134), (4, "SYS", 130), (5, "SYS", 150), (5, "8462-4", 90), (4, "DIA", 86)]
    table = "date,type,value\n" + "".join(f"2026-03-0{d},{kind},{v}\n" for d, kind, v in rows)
    assert values(table) == [Values(134, 86), Values(130), Values(150, 90)]


def test_a_long_table_refuses_a_pressure_that_it_does_not_know():
    rows = "2026-03-04,Hi,190,mmHg\n2026-03-04,Mean arterial pressure,100,mmHg"
    assert kinds(f"date,type,value,unit\n{rows}") == [Refusal, Skipped]


def test_a_note_over_two_lines_in_the_first_column_is_one_row():
    assert kinds('Note,Date,Sys\n"slept\nbadly",2026-03-04,190') == [Row]


def test_each_table_of_a_file_is_read_by_its_own_header():
    text = (
        "Datum;Gewicht;BMI\n04.03.2026;81,5;25\n\nSCHRITTE\nDatum;Schritte;kcal\n04.03.2026;90;70\n"
        "\nBLUTDRUCK\nDatum;Sys;Dia\n04.03.2026;134;86\n"
    )
    assert values(text) == [Values(weight_kg=81.5), Values(134, 86)]


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("Average,131,84,", Skipped),
        ("Exported on 2026-03-05 at 10:15", Skipped),
        ("Page 1 of 2,,,", Skipped),
        ("2026-03-05,190,100,dizzy, tired", Row),
        ("yesterday,190,100,", Refusal),
        ("2026-03-05;190;100;", Refusal),
        ("March 5 190/100", Refusal),
        (",190,100,", Refusal),
    ],
)
def test_a_footer_is_skipped_but_nothing_that_might_be_a_reading(line, kind):
    assert kinds(f"Date,Sys,Dia,Note\n2026-03-04,134,86,\n{line}") == [Row, kind]


def test_a_remark_that_reads_as_a_header_loses_no_reading_in_silence():
    assert kinds("Date,Sys,Dia\nStart,new tablets,\n2026-03-04,190,100") == [Refusal]


def test_a_long_file_is_settled_by_its_last_row_and_loses_only_its_bad_one():
    rows = ["03/04/2026,134,86\n"] * 4500
    rows[2500] = '03/04/2026,"134,86\n'
    found = read("Date,Sys,Dia\n" + "".join(rows) + "03/14/2026,134,86", patient="ada")
    assert [row.line for row in found] == list(range(2, 4503))
    assert [row.line for row in found if isinstance(row, Refusal)] == [2502]
    assert found[0].measured_at.month == 3


def test_every_sheet_of_a_workbook_that_holds_readings_is_read():
    book = openpyxl.Workbook()
    book.active.append(["About this diary"])
    for name, row in (("March", [date(2026, 3, 4), time(8, 30), 134]), ("April", ["?", None, 150])):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "Sys", "Dia"])
        sheet.append(row)
    book.save(file := io.BytesIO())

    row, refusal = read(file.getvalue(), patient="ada")

    assert (row.measured_at, row.values) == (MORNING, Values(134))
    assert "sheet 'April'" in refusal.reason
