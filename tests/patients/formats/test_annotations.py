"""Oxygen saturation, the irregular-beat mark and the note, from tables and JSON."""

import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from patients.formats.files import open_readings
from patients.formats.json_rows import ignored_fields, parse_json_rows
from patients.formats.rows import FileRefusedError, Refusal, Skipped, clean_note
from patients.formats.spreadsheet import write_csv
from patients.measures import Values
from tests import SAMPLES
from tests.patients.formats.reading import read

WHEN = "2026-03-04 08:30"


def rows(table, **options):
    return read(table, patient="ada", **options)


def beside_a_pressure(header, *cells, **options):
    lines = [f"Date,Sys,Dia,{header}", *(f"{WHEN},150,92,{cell}" for cell in cells)]
    return rows("\n".join(lines), **options)


@pytest.mark.parametrize(
    "header",
    [
        *("spo2", "SpO2 (%)", "SpO₂", "%SpO2", "O2 Sat", "Oxygen Saturation [%]", "Blood Oxygen"),
        *("Sauerstoffsättigung", "Saturación de oxígeno (%)", "Saturatie", "血中酸素濃度", "血氧"),
    ],
)
def test_a_saturation_under_its_many_names(header):
    found = beside_a_pressure(header, "84", "84 %", "0.84")
    assert [row.values for row in found] == [Values(150, 92, spo2=84)] * 3


@pytest.mark.parametrize("header", ["O2 (L/min)", "Oxygen flow", "SpO2 target", "Min SpO2", "Sat"])
def test_what_only_sounds_like_a_saturation_is_left(header):
    (row,) = beside_a_pressure(header, "2")
    assert (row.values, row.fault) == (Values(150, 92), "")


def test_a_diary_gives_each_saturation_its_time():
    found = rows("Date,Morning SpO2,Evening SpO2\n2026-03-04,96,87")
    assert [(row.measured_at.hour, row.values.spo2) for row in found] == [(8, 96), (20, 87)]


def test_beside_a_saturation_oxygen_is_what_the_patient_is_given():
    (row,) = beside_a_pressure("Oxygen,SpO2", "2,91")
    assert (row.values, row.fault) == (Values(150, 92, spo2=91), "")


@pytest.mark.parametrize("header", ["BP 1,SpO2 1,BP 2,SpO2 2", "BP 1,SpO2,BP 2,SpO2"])
def test_saturations_go_with_their_pressures(header):
    found = rows(f"Date,{header}\n{WHEN},150/92,96,140/90,87")
    assert [row.values for row in found] == [Values(150, 92, spo2=96), Values(140, 90, spo2=87)]


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("irregular", "True", "False"),
        ("Irregular heartbeat detected", "Detected", "Not detected"),
        ("Irregular Heart Beat", "1", "0"),
        ("IHB", "IHB", "-"),
        ("PAD", "x", ""),
        ("Possible AFib", "Yes", "No AFib"),
        ("Rhythm", "Irregular", "Regular"),
        ("Unregelmäßiger Herzschlag festgestellt", "Erkannt", "Nicht erkannt"),
        ("Herzrhythmusstörung", "Ja", "Nein"),
        ("Latido irregular detectado", "Sí", "No"),
        ("Battements irréguliers", "Détecté", "Non détecté"),
        ("Aritmia", "Rilevato", "?"),
        ("不規則脈波検出", "検出", "未検出"),
        ("心律不齐", "是", "否"),
    ],
)
def test_the_mark_as_cuffs_write_it(header, yes, no):
    assert [row.irregular for row in beside_a_pressure(header, yes, no)] == [True, False]


def test_an_omron_export_has_one_mark_among_its_other_signs():
    first, _, last = rows((SAMPLES / "omron-failed-rows.csv").read_bytes())
    assert [(row.irregular, row.note) for row in (first, last)] == [(False, ""), (True, "")]


@pytest.mark.parametrize(
    ("header", "cell", "note"),
    [
        ("Notes", '"late, tired"', "late, tired"),
        ("Comments", "late, tired", "late, tired"),
        ("Bemerkung", '"one\ntwo"', "one\ntwo"),
        ("Symptoms,Notes", "Dizzy,after lunch", "Dizzy; after lunch"),
        ("Symptoms,Notes", "-,-", ""),
        ("SpO2,Notes", "97,late, tired", "late, tired"),
        ("Note ID", "17", ""),
        ("メモ", "x" * 3000, "x" * 1999 + "…"),
    ],
    ids=range(8),
)
def test_the_note(header, cell, note):
    (row,) = beside_a_pressure(header, cell)
    assert (row.values.systolic, row.note) == (150, note)


def test_a_row_may_end_before_its_saturation_mark_and_note():
    (row,) = rows(f"Date,Sys,Dia,SpO2,IHB,Notes\n{WHEN},190,110")
    assert row.values == Values(190, 110)


def test_an_unquoted_decimal_comma_does_not_pass_for_a_long_note():
    (item,) = rows(f"Date,Weight (kg),IHB,Notes\n{WHEN},80,5,No,tired")
    assert isinstance(item, Refusal)


@pytest.mark.parametrize("encoding", [None, "cp1251"])
def test_the_report_warns_of_notes_in_an_assumed_encoding(encoding):
    content = io.BytesIO(f"Date,BP,Notes\n{WHEN},150/92,слабость".encode("cp1251"))
    with open_readings(content, patient="ada", encoding=encoding) as opened:
        assert ["--encoding" in note for note in opened.notes] == [True] * (not encoding)


def test_an_option_names_or_ignores_them():
    columns = ["irregular=Herz", "note=Tagebuch", "spo2=Finger", "note=ignore"]
    (row,) = beside_a_pressure("Herz,Tagebuch,Finger,note", "1,müde,91,secret", columns=columns)
    assert (row.irregular, row.note, row.values.spo2) == (True, "müde", 91)


@pytest.mark.parametrize(
    "header", ["AM,AM notes,PM,PM notes,IHB", "AM,Notes,PM,Notes,IHB"], ids=["named", "repeated"]
)
def test_each_reading_of_a_row_has_its_own_note_and_the_shared_mark(header):
    found = rows(f"Date,{header}\n2026-03-04,150/92,early,140/90,late,yes")
    assert [(row.note, row.irregular) for row in found] == [("early", True), ("late", True)]


@pytest.mark.parametrize("header", ["BP notes", "Symptoms", "Irregular"])
def test_a_pressure_under_such_a_header_still_refuses_the_file(header):
    with pytest.raises(FileRefusedError, match="further pressure"):
        beside_a_pressure(header, "210/120")


def test_a_long_table_joins_them_to_the_reading_of_their_time():
    parts = ["Irregular heartbeat,1,", "BP,150/92,dizzy", "SpO2,91,dizzy", "Note,sat down,"]
    lines = ["Date,Type,Value,Comment", *(f"{WHEN},{each}" for each in parts), "2026-03-05,IHB,1,"]
    row, alone = rows("\n".join(lines))
    assert row.values == Values(150, 92, spo2=91)
    assert (row.irregular, row.note, type(alone)) == (True, "dizzy; sat down", Skipped)


@pytest.mark.parametrize(
    ("sent", "irregular"), [(True, True), ("yes", True), (0, False), ([], False)]
)
def test_json_carries_them(sent, irregular):
    items = [{"measured_at": WHEN, "spo2": 91, "irregular": sent, "note": " a\0b\ud800"}]
    (row,) = parse_json_rows(items, patient="ada")
    assert (row.values.spo2, row.irregular, row.note) == (91, irregular, "ab")
    assert ignored_fields(items) == []


def exported_and_read(note):
    out = io.StringIO()
    header = ("patient", "measured_at", "systolic", "diastolic", "irregular", "note", "spo2")
    sent = [("ada", WHEN, 150, 92, True, note, 86), ("ada", WHEN, 140, 90, False, "", None)]
    write_csv(out, header, sent)
    first, second = read(out.getvalue())
    assert (first.irregular, second.irregular, second.note) == (True, False, "")
    return first.note


@given(st.text("'\"=+-@,; \t\nab2/é", max_size=8).map(clean_note))
@example("=SUM(A1)")
@example("-")
@example("210/120 at the chemist")
def test_a_note_comes_back_from_the_export(note):
    assert exported_and_read(note) == note


@pytest.mark.parametrize("note", ["a\n" * 30 + "b", f"a\nada,{WHEN},220,130,,", "a\n2026-03-01 b"])
def test_a_note_whose_lines_look_like_rows_is_exported_on_one_line(note):
    assert exported_and_read(note) == note.replace("\n", " ")
