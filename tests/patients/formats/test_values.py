"""A bad value costs as little of its row as is safe, and every format agrees on what is left."""

import json

import pytest

from patients.formats.cells import parse_row
from patients.formats.json_rows import parse_json_rows
from patients.formats.rows import FileRefusedError, Refusal, Row
from patients.measures import MEASURES, TABLE, Values
from tests.patients.formats.reading import read
from tests.patients.ingest.importing import coded, observation

WHEN = "2026-03-04T08:30:00Z"


def measured(sent):
    return {name: value for name, value in sent._asdict().items() if value is not None}


def as_table(sent):
    cells = measured(sent)
    return read(f"date,{','.join(cells)}\n{WHEN},{','.join(map(str, cells.values()))}", patient="a")


def as_diary(sent):
    bp, rest = f"{sent.systolic}/{sent.diastolic}", ",".join(str(v or "") for v in sent[2:])
    return read(f"Date,BP,Pulse,Weight (kg),SpO2\n{WHEN},{bp},{rest}", patient="a")


def as_json(sent):
    return list(parse_json_rows([{"measured_at": WHEN, **measured(sent)}], patient="a"))


def as_fhir(sent):
    components = [
        coded(TABLE[name].codes.loinc.split()[0], value, TABLE[name].unit)
        for name, value in measured(sent).items()
    ]
    return read(json.dumps(observation(coded("85354-9"), component=components)))


FORMATS = pytest.mark.parametrize("sent_as", [as_table, as_diary, as_json, as_fhir])


@FORMATS
@pytest.mark.parametrize(
    ("sent", "kept", "cause"),
    [
        (Values(150, 92, 400), Values(150, 92), "pulse 400"),
        (Values(120, 80, 70, 900, 97), Values(120, 80, 70, None, 97), "weight_kg 900"),
        (Values(120, 80, 70, 81, 127), Values(120, 80, 70, 81), "spo2 127"),
        (Values(150, 920, 70), Values(150, None, 70), "diastolic 920"),
        (Values(1340, 85, 70, 81, 97), Values(weight_kg=81, spo2=97), "diastolic and pulse"),
        (Values(1340, 125, 70), Values(diastolic=125), "systolic 1340"),
        (Values(1340, 85, 168), Values(pulse=168), "systolic 1340"),
        (Values(80, 120, 70, 81), Values(weight_kg=81), "swapped"),
        (Values(80, 120, 32), Values(pulse=32), "swapped"),
    ],
)
def test_the_rest_of_the_row_is_kept_and_the_fault_told(sent_as, sent, kept, cause):
    (row,) = sent_as(sent)
    assert row.values == kept
    assert cause in row.fault


@FORMATS
@pytest.mark.parametrize("code", [2047, 2048, 65535, -1, 8388607])
def test_a_code_for_not_measured_is_no_fault(sent_as, code):
    (row,) = sent_as(Values(150, 92, code, code, code))
    assert (row.values, row.fault) == (Values(150, 92), "")


@FORMATS
@pytest.mark.parametrize("sent", [Values(1340, 85, 70), Values(80, 120, 70), Values(13, 8, 70)])
def test_a_failed_measurement_with_nothing_urgent_in_it_is_refused(sent_as, sent):
    assert [type(each) for each in sent_as(sent)] == [Refusal]


@FORMATS
@pytest.mark.parametrize(("sent", "kept"), [(84, 84), (0.84, 84), (1, 100), (0.975, 97.5)])
def test_a_saturation_may_be_a_fraction(sent_as, sent, kept):
    (row,) = sent_as(Values(120, 80, spo2=sent))
    assert row.values == Values(120, 80, spo2=kept)


def test_a_baby_may_weigh_2047_grams():
    (row,) = read(f"Date,Weight (g)\n{WHEN},2047", patient="a")
    assert row.values.weight_kg == 2.047


def test_swapped_halves_of_a_long_table_leave_the_weight():
    rows = [f"{WHEN},{each}" for each in ("Systolic,80,", "Diastolic,120,", "Weight,81,kg")]
    (row,) = read("\n".join(["Date,Type,Value,Unit", *rows]), patient="a")
    assert (row.values, "swapped" in row.fault) == (Values(weight_kg=81), True)


def test_a_long_table_tells_the_fault_of_a_row_that_it_joins():
    (row,) = read(f"Date,Type,Value\n{WHEN},Pulse,70\n{WHEN},BP,190/920", patient="a")
    assert (row.line, row.values, "920" in row.fault) == (3, Values(190, None, 70), True)


def test_a_weight_in_doubt_beside_a_bad_pressure_is_not_taken_for_kilograms():
    with pytest.raises(FileRefusedError, match="kilograms or pounds"):
        read(f"Date,Sys,Dia,Weight\n{WHEN},1340,85,176", patient="a")


def test_a_form_is_refused_whole_so_that_it_can_be_typed_again():
    cells = dict(zip(MEASURES, ["150", "92", "400"], strict=False))
    assert isinstance(parse_row(1, cells | {"patient": "a", "measured_at": WHEN}), Refusal)


@pytest.mark.parametrize(
    ("field", "is_told"),
    [
        ({"heart_rate": 70}, False),
        ({"heart_rate": 168}, True),
        ({"oxygen_saturation": 97, "unit": "%"}, False),
        ({"oxygen_saturation": 84}, True),
    ],
)
def test_an_urgent_value_under_an_unknown_field_is_told(field, is_told):
    (row,) = parse_json_rows([{"measured_at": WHEN, "weight_kg": 81} | field], patient="a")
    assert isinstance(row, Row)
    assert (row.values, bool(row.fault)) == (Values(weight_kg=81), is_told)
