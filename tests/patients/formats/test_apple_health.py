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


def saturations(*percents, source):
    return [
        record(
            "OxygenSaturation",
            percent / 100,
            "%",
            when=f"2026-03-04 {hour:02}:00:00 -0600",
            more=f'sourceName="{source}"',
        )
        for hour, percent in enumerate(percents)
    ]


@pytest.mark.parametrize(
    ("source", "sent", "kept"),
    [
        ("Oximeter", [97, 86, 96, 95, 97, 98, 100], [97, 86, 96, 95, 97, 98, 100]),
        ("Ada's Apple Watch", [97, 86], [97, 86]),
        ("Ada's Apple Watch", [97, 86, 96, 95, 89, 90, 98], [95]),
        ("Ada's Apple Watch", [97, 96, 98, 95, 97, 86, 85, 84], [96, 86, 85, 84]),
    ],
)
def test_a_watchs_day_gives_its_median_and_its_lasting_lows(source, sent, kept):
    found = readings(export(*saturations(*sent, source=source)))
    assert [values.spo2 for _, values in sorted(found)] == kept


def test_a_table_made_from_the_export_is_thinned_alike():
    lines = (
        f"2026-03-04 0{hour}:00,HKQuantityTypeIdentifierOxygenSaturation,{value},%,Watch"
        for hour, value in enumerate([0.97, 0.86, 0.96, 0.95, 0.89, 0.9, 0.98])
    )
    found = readings("\n".join(["startDate,type,value,unit,sourceName", *lines]))
    assert [values.spo2 for _, values in found] == [95]


@pytest.mark.parametrize(("source", "pulse"), [("Oximeter", 155), ("Watch", None)])
def test_an_oximeters_pulse_is_kept(source, pulse):
    beat = record("HeartRate", 155, "count/min", when="2026-03-04 00:00:00 -0600")
    ((_, values),) = readings(export(beat, *saturations(95, source=source)))
    assert values == Values(pulse=pulse, spo2=95)


def test_a_typed_pulse_is_kept():
    ((_, values),) = readings(export(record("HeartRate", 32, "count/min", inside=TYPED)))
    assert values == Values(pulse=32)


def test_an_apps_own_keys_give_the_mark_and_the_note():
    keys = '<MetadataEntry key="IrregularHeartBeat" value="1"/>'
    keys += '<MetadataEntry key="Notes" value="a"/>'
    (row,) = read(export(halves(150, 92), pair(150, 92, keys)), patient="ada")
    assert (row.values, row.irregular, row.note) == (Values(150, 92), True, "a")
