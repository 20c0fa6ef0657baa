import io
import zipfile

import pytest

from patients.formats.rows import FileRefusedError, Refusal
from patients.measures import Values
from tests.patients.formats.reading import at, read, readings

WHEN = "2026-03-04 08:30:00 -0600"
TYPED = '<MetadataEntry key="HKWasUserEntered" value="1"/>'


def record(kind, value, unit="mmHg", *, when=WHEN, more="", inside=""):
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" unit="{unit}" startDate="{when}" '
        f'value="{value}" {more}>{inside}</Record>\n'
    )


def halves(systolic, diastolic):
    return record("BloodPressureSystolic", systolic) + record("BloodPressureDiastolic", diastolic)


def pair(systolic, diastolic, inside=""):
    kind = 'type="HKCorrelationTypeIdentifierBloodPressure"'
    return f"<Correlation {kind}>{inside}{halves(systolic, diastolic)}</Correlation>\n"


def export(*parts, above=""):
    return f'<?xml version="1.0"?>\n{above}<HealthData>\n{"".join(parts)}</HealthData>\n'


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"apple_health_export/{name}.xml", content)
    return packed.getvalue()


def test_pressures_are_paired_as_their_correlations_say():
    found = readings(export(halves(150, 70), halves(120, 95), pair(150, 95), pair(120, 70)))
    assert [values for _, values in found] == [Values(150, 95), Values(120, 70)]


def test_a_cuffs_pulse_is_kept_and_a_watchs_is_counted():
    watch = record("HeartRate", 140, "count/min", when="2026-03-04 18:00:00 -0600")
    skipped, row = read(
        export(record("HeartRate", 66, "count/min"), watch, halves(134, 86)), patient="ada"
    )
    assert (row.measured_at, row.values) == (at("2026-03-04T14:30Z"), Values(134, 86, 66))
    assert "watch" in skipped.reason


@pytest.mark.parametrize(
    ("part", "entry"),
    [
        (record("BodyMass", 80, "kg", inside=TYPED), "typed"),
        (halves(134, 86) + pair(134, 86, TYPED), "typed"),
        (record("BodyMass", 80, "kg", more='device="scale"'), "device"),
        (record("BodyMass", 80, "kg"), "unknown"),
    ],
)
def test_the_entry_is_what_the_export_marks(part, entry):
    assert [row.entry for row in read(export(part), patient="ada")] == [entry]


def test_the_zip_is_read_whatever_its_files_are_called():
    packed = zipped(export_cda="<ClinicalDocument/>", 导出=export(halves(134, 86)))
    assert [values for _, values in readings(packed)] == [Values(134, 86)]


def test_what_ios_writes_wrongly_costs_no_reading():
    text = export(
        '<WorkoutStatistics startDate="a" startDate="b"/>',
        record("BodyMass", 80, "kg", more='sourceName="a\x0bb"'),
        above="<!DOCTYPE HealthData [\n<!ATTLIST Broken\n<!ELEMENT Me EMPTY>]>\n",
    )
    assert [(row.line, row.values.weight_kg) for row in read(text, patient="ada")] == [(6, 80)]


def test_a_bad_record_is_refused_by_line():
    refusal, _ = read(export(record("BodyMass", 80, ""), halves(134, 86)), patient="ada")
    assert refusal == Refusal(3, "weight_kg has no unit")


@pytest.mark.parametrize(
    ("content", "patient", "cause"),
    [
        (export(halves(134, 86))[:-20], "ada", "cut short"),
        (zipped(export=export(halves(134, 86)))[:-30], "ada", "damaged"),
        (zipped(other="<Other/>"), "ada", "neither"),
        (export("&a;", above='<!DOCTYPE x [<!ENTITY a "b">]>'), "ada", "undefined entity"),
        (export(), None, "--patient"),
        ("<Observation/>", "ada", "FHIR as JSON"),
    ],
    ids=range(6),
)
def test_a_file_is_refused_with_its_cause(content, patient, cause):
    with pytest.raises(FileRefusedError, match=cause):
        read(content, patient=patient)
