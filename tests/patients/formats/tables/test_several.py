"""Files with several tables: sections, sheets and archives."""

import io
import zipfile

import openpyxl
import pytest

from patients.formats import ceilings
from patients.formats.files import open_readings
from patients.formats.rows import FileRefusedError, Refusal
from patients.measures import Values
from tests.patients.formats.reading import read, readings

PRESSURES = "Date,Systolic,Diastolic\n2026-03-14,184,112\n"
WEIGHTS = "Date,Weight\n2026-03-14,176.4\n"
BOTH = {Values(184, 112), Values(weight_kg=80.014)}
POUNDS = {"columns": ["weight_lb=Weight"]}


def workbook(tables):
    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, table in tables.items():
        sheet = book.create_sheet(name.removesuffix(".csv"))
        for line in table.splitlines():
            sheet.append(line.split(","))
    book.save(saved)
    return saved.getvalue()


def archive(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as writing:
        for name, content in files.items():
            writing.writestr(name, content)
    return packed.getvalue()


def sections(tables):
    return "\n".join(tables.values())


def values(content, **options):
    return {each for _, each in readings(content, **options)}


@pytest.mark.parametrize("packed", [workbook, archive, sections])
@pytest.mark.parametrize("tables", [(PRESSURES, WEIGHTS), (WEIGHTS, PRESSURES)])
def test_an_option_for_one_table_leaves_the_other_to_be_read(packed, tables):
    content = packed(dict(zip(("a.csv", "b.csv"), tables, strict=True)))
    assert values(content, **POUNDS) == BOTH
    with pytest.raises(FileRefusedError, match="'wieght', which the header lacks"):
        values(content, columns=["weight_lb=Wieght"])


def test_a_columns_number_is_refused_where_it_is_another_measure_on_another_sheet():
    content = workbook({"a": WEIGHTS, "b": "Date,Pulse\n2026-03-14,70"})
    with pytest.raises(FileRefusedError, match="#2, which is 'Pulse' on one sheet"):
        values(content, columns=["weight_lb=#2"])


@pytest.mark.parametrize("packed", [workbook, archive])
@pytest.mark.parametrize(
    ("table", "is_told"),
    [
        ("Wann,Systolic,Diastolic\n2026-03-14,184,112", True),
        ("Wann,Was\n2026-03-14,184/112", True),
        ("2026-03-14,184,112", True),
        ("from,to,Average heart rate,Lowest\n2026-03-14,2026-03-15,75,55", False),
        ("Date,Steps\n2026-03-14,4000", False),
        ("bp.csv: Blood Pressure Data\nSystolic\nDiastolic", False),
    ],
)
def test_an_unread_table_is_reported_if_it_seems_to_hold_pressures(packed, table, is_told):
    found = read(packed({"a.csv": PRESSURES, "b.csv": table}), patient="ada")
    reasons = [each.reason for each in found if isinstance(each, Refusal)]
    assert ["(sheet 'b" in each for each in reasons] == [True] * is_told


def test_an_archive_gives_each_of_its_tables_and_names_what_it_leaves():
    content = archive(
        {
            "export/bp.csv": PRESSURES.replace(",", ";").encode("utf-16"),
            "export/scale.xlsx": workbook({"March": WEIGHTS}),
            "export/manual_spo2.csv": "date,value\n2026-03-14 08:00:00,87\n",
            "export/raw_spo2_auto_spo2.csv": "start,duration,value\n2026-03-14T03:00,[30],[80]\n",
            "export/aggregates_steps.csv": "date,value\n2026-03-14,90\n",
            "export/note.csv": "",
            "export/report.pdf": "%PDF-1.7 and so on",
            "__MACOSX/export/._bp.csv": "\0\5\26\7 Mac OS X",
        }
    )
    assert values(content, **POUNDS) == {*BOTH, Values(spo2=87)}
    with open_readings(io.BytesIO(content), patient="ada", **POUNDS) as opened:
        assert "1 of the archive's files, such as 'export/report.pdf'" in opened.notes[-1]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"bp.csv": PRESSURES, "other_users/Bob/bp.csv": PRESSURES}, "different people's"),
        ({"User 1.csv": PRESSURES, "User 2.csv": PRESSURES}, "more than one person"),
        ({"bp.csv": PRESSURES, "weight.csv": WEIGHTS}, r"or pounds.*\(sheet 'weight.csv'\)"),
        ({"bp.csv": PRESSURES, "scan.csv": "%PDF-1.7 and so on"}, "'scan.csv': this is a PDF"),
        ({"height.csv": "Date,Height\n2026-03-14,1.7"}, "no column holds a measure"),
        ({f"{n}.csv": PRESSURES for n in range(ceilings.MAX_ARCHIVE_TABLES + 1)}, "201 tables"),
    ],
)
def test_an_archive_is_refused_with_its_cause(files, cause):
    with pytest.raises(FileRefusedError, match=cause):
        values(archive(files))


def test_a_fault_names_its_table():
    content = archive({"a.csv": PRESSURES, "b.csv": "Date,BP,Pulse\n2026-03-15,150/92,400"})
    assert read(content, patient="ada")[1].fault.endswith("(sheet 'b.csv')")


@pytest.mark.parametrize(
    ("header", "cells", "kept"),
    [
        ("Average weight (kg),Max weight (kg),Min weight (kg)", "70,71,69", Values(weight_kg=70)),
        ("Min weight (lb),Avg. Weight (lb)", "170,176.4", Values(weight_kg=80.014)),
        ("Durchschnittliches Gewicht (kg)", "70", Values(weight_kg=70)),
        ("Poids moyen (kg)", "70", Values(weight_kg=70)),
        ("平均体重(kg)", "70", Values(weight_kg=70)),
        ("Weight (kg),Average weight (kg)", "70,75", Values(weight_kg=70)),
        ("Average heart rate (bpm),Average oxygen saturation (%)", "99,96", Values(spo2=96)),
        ("BP,7-day average weight (kg),Average weight change", "150/92,70,3", Values(150, 92)),
    ],
)
def test_a_days_average_stands_in_for_a_measure_with_no_column(header, cells, kept):
    assert values(f"Date,{header}\n2026-03-14,{cells}") == {kept}


def test_an_average_pressure_beside_it_must_be_named():
    table = "Date,Average weight (kg),Average systolic pressure (mmHg)\n2026-03-14,70,184"
    with pytest.raises(FileRefusedError, match="--column systolic="):
        values(table)
