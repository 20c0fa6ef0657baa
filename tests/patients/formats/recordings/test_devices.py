"""Files as devices write them. The layouts follow real exports; every value is invented."""

import contextlib
import io
import json
import re
import shlex
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from patients.formats.recordings.reader import read_recordings
from patients.formats.rows import FileRefusedError
from tests.patients.formats.reading import at

SAMPLES = Path(__file__).with_name("samples")
CASES = json.loads((SAMPLES / "cases.json").read_text("utf-8"))
# These are read with their options or without.
REPORTS = ("kubios-results.txt", "mindware-hrv.xlsx")
NAN = np.nan


def read(content, *columns, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_recordings(io.BytesIO(content), patient="ada", columns=columns, **options)


def only(content, *columns, **options):
    found = read(content, *columns, **options)
    assert found.refusals == []
    (recording,) = found.recordings
    return recording


def refusal(content, *columns):
    with pytest.raises(FileRefusedError) as refused:
        read(content, *columns)
    return str(refused.value)


def assert_holds(recording, seconds, **features):
    assert_allclose(recording.seconds, seconds, atol=1e-3)
    assert set(recording.features) == set(features)
    for name, values in features.items():
        assert_allclose(recording.features[name], values)


def with_decimal_commas(text):
    if "," in text and ";" not in text:
        text = text.replace(",", ";")
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


SAVED_AGAIN = {
    "as it is": str.encode,
    "with a mark": lambda text: text.encode("utf-8-sig"),
    "as UTF-16": lambda text: text.encode("utf-16"),
    "for Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "with blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "under a title": lambda text: f"Export for Jane Doe\n\n{text}".encode(),
    "under a date": lambda text: f"Exported:,2026-03-20\nRows:,3\n{text}".encode(),
    "with decimal commas": lambda text: with_decimal_commas(text).encode(),
    "with no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("saved", SAVED_AGAIN)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_sample_file_is_read_however_it_was_saved(case, saved):
    content = (SAMPLES / case["file"]).read_bytes()
    if not case["file"].endswith(".xlsx"):
        content = SAVED_AGAIN[saved]((SAMPLES / case["file"]).read_text("utf-8"))
    columns = case.get("options", [])[1::2]
    if case["file"] in REPORTS:
        assert len(only(content).seconds) == case["samples"]
    elif columns:
        advice = refusal(content)
        assert all(f"--column {shlex.quote(each)}" in advice for each in columns)

    found = read(content, *columns)

    (recording,) = found.recordings
    assert (found.refusals, recording.patient) == ([], "ada")
    assert ("core_temp_c" in recording.features) == (case["kind"] == "core")
    assert len(recording.seconds) == case["samples"]
    assert np.ptp(recording.seconds) == pytest.approx(case["span_seconds"], abs=0.001)
    assert pytest.approx(case["mean"], abs=0.01) in map(np.nanmean, recording.features.values())
    assert not re.search("Jane|invented|Female", repr(found))


@settings(max_examples=300)
@given(st.sampled_from(CASES), st.randoms(use_true_random=False), st.binary(max_size=4))
def test_a_damaged_file_is_refused_or_read_in_order(case, random, garbage):
    whole = (SAMPLES / case["file"]).read_bytes()
    cut = random.randrange(len(whole))
    with contextlib.suppress(FileRefusedError):
        damaged = whole[:cut] + garbage + whole[cut + random.randrange(30) :]
        for recording in read(damaged, *case.get("options", [])[1::2]).recordings:
            assert (np.diff(recording.seconds) >= 0).all()


def test_a_nova_export_gives_its_start_and_the_ecgs_interval_but_none_of_its_marks():
    recording = only(
        "NOVAScope : 1\nSerial number : 0\nHardware config : ArmCuff, Basic\n\n"
        "Measurement;Reference;Age(yrs);Height(cm);Weight(kg);Gender;MeasurementStart;Patient\n"
        '"m";;40;170;70;Male;2026-03-14_12:49:29.397;John Doe\n\n'
        "Time(sec);reSYS(mmHg);IBI(ms);RR-int(ms);SV(ml);PhysioCalActive(bool);Marker;Region;\n"
        '1.000;120;810;;;0;;;\n1.200;;;805;;;;;\n1.500;;;;;;"Cuff 1";;\n1.810;121;820;;;1;;;\n'
    )
    assert recording.stated_start == at("2026-03-14T12:49:29.397")
    assert_holds(
        recording,
        [1, 1.2, 1.81],
        resys_mmhg=[120, NAN, 121],
        ibi_ms=[810, NAN, 820],
        rr_ms=[NAN, 805, NAN],
    )


def test_a_finometers_zeros_are_missing_and_its_clock_runs_past_midnight():
    recording = only(
        "BeatScope Easy - v02.10\n\nIdentification;Identification;Age (yrs);Height (cm);Gender\n"
        "Jane;Doe;26;153;Female\n\nReconstructed pressure level: \nbrachial\n\n"
        "Time (s);Systolic Pressure (mmHg);Heart rate (bpm);Stroke Volume (ml);"
        "Left Ventricular Ejection Time (ms);Pulse Interval (ms);Markers;\n"
        "23:59:59.500;0;75;0.0;0;800;;\n00:00:00.300;126;76;63.3;295;790;tilt;\n"
    )
    assert recording.is_time_of_day
    assert_holds(
        recording,
        [86399.5, 86400.3],
        systolic_pressure_mmhg=[NAN, 126],
        hr_bpm=[75, 76],
        stroke_volume_ml=[NAN, 63.3],
        lvet_ms=[NAN, 295],
        rr_ms=[800, 790],
    )


POLAR_PERSON = (
    "Name,Sport,Date,Start time,Duration,Height (cm),Weight (kg),\n"
    "Jane Doe,RUNNING,03-02-2026,08:00:00,00:00:02,170,70,\n"
)


def test_a_polar_session_gives_the_heart_rate_alone():
    recording = only(
        POLAR_PERSON + "Sample rate,Time,HR (bpm),Speed (km/h),Temperatures (C),\n"
        "1,00:00:00,85,3.1,36.5,\n,00:00:01,86,3.2,36.5,\n"
    )
    assert (recording.stated_start, recording.is_time_of_day) == (at("2026-02-03T08:00"), False)
    assert_holds(recording, [0, 1], hr_bpm=[85, 86])


@pytest.mark.parametrize("below", ["", "Foo,Bar\n", "Foo,Bar\n1,900\n2,910\n"])
def test_a_table_about_the_person_is_not_taken_when_there_is_no_other(below):
    assert "Jane" not in refusal(POLAR_PERSON + below)


def test_beats_that_a_phone_stamped_together_are_each_given_their_time():
    recording = only(
        "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact\n"
        "2026-03-14T09:00:01.000;500;9;0;1;1\n2026-03-14T09:00:01.000;400;9;0;1;1\n"
        "2026-03-14T09:00:02.000;450;9;0;1;1\n2026-03-14T09:00:02.002;550;9;0;1;1\n"
    )
    assert recording.start == at("2026-03-14T09:00:00.600")
    assert_holds(recording, [0, 0.4, 0.852, 1.402], rr_ms=[500, 400, 450, 550])


def test_polars_rows_end_early_while_it_has_nothing_to_add():
    recording = only(
        "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];\n"
        "2026-03-14T09:00:01.000;60\n2026-03-14T09:00:02.000;61\n2026-03-14T09:00:03.000;62;13,5\n"
    )
    assert_holds(recording, [0, 1, 2], hr_bpm=[60, 61, 62], hrv_ms=[NAN, NAN, 13.5])


HRM = "[Params]\nDate=20260314\nStartTime=09:00:00.0\nInterval={}\nWeight=70\n\n[IntTimes]\n1\t2\n"


@pytest.mark.parametrize(
    ("content", "seconds", "features", "start"),
    [
        (HRM.format(238) + "[HRData]\n800\n900\n", [0.8, 1.7], {"rr_ms": [800, 900]}, "09:00"),
        (HRM.format(5) + "[HRData]\n80\t1\n90\t2\n", [0, 5], {"hr_bpm": [80, 90]}, "09:00"),
        ("1773478800.000000\n1.000000\n80.5\n81\n", [0, 1], {"hr_bpm": [80.5, 81]}, "09:00Z"),
        ("2026-03-14 09:00:00, IBI\n5,0.75\n9,0.5\n", [5, 9], {"rr_ms": [750, 500]}, "09:00Z"),
        (
            "duration,offline\n800,false\n4000,true\n900,false\n",
            [0.8, 4.8, 5.7],
            {"rr_ms": [800, NAN, 900]},
            None,
        ),
        ("RR\n0.8\n0.9\n", [0.8, 1.7], {"rr_ms": [800, 900]}, None),
        (
            "Beat,RR interval (ms)\n1,800\n2,900\nMean,850\n",
            [0.8, 1.7],
            {"rr_ms": [800, 900]},
            None,
        ),
        ("# time (s)  rr (s)\n  0.8   0.8\n  1.7   0.9\n", [0.8, 1.7], {"rr_ms": [800, 900]}, None),
        ("Time,IBI\n800,800\n1700,900\n", [0.8, 1.7], {"rr_ms": [800, 900]}, None),
        ("seconds,sv\n0,40.2\n1,41.1\n", [0, 1], {"sv": [40.2, 41.1]}, None),
        ("Time (s),RR [ms]\ns,ms\n0,800\n", [0], {"rr_ms": [800]}, None),
        ("seconds,RR\n1,800\n1,700\n2,900\n", [0.3, 1, 2], {"rr_ms": [800, 700, 900]}, None),
        ("Day,Time,HR\n1,23:59:59,80\n2,0:00:00,81\n", [86399, 86400], {"hr_bpm": [80, 81]}, None),
        ("Date,14/03/2026\nStart time,09:00\nt,HR\n0,80\n", [0], {"hr_bpm": [80]}, "09:00"),
        ("Date,04/03/2026\nStart time,09:00\nt,HR\n0,80\n", [0], {"hr_bpm": [80]}, None),
        ("seconds,O29\n0,14\n", [0], {"o29": [14]}, None),
        ("seconds,RR\n0,14\n1,15\n", [0, 1], {"rr": [14, 15]}, None),
    ],
)
def test_lists_of_beats_are_read_as_they_are(content, seconds, features, start):
    recording = only(content)
    assert_holds(recording, seconds, **features)
    assert recording.stated_start == (start and at(f"2026-03-14T{start}"))


@pytest.mark.parametrize(
    ("times", "header", "seconds"),
    [
        ("0:00:00 0:00:30", "Time", [0, 30]),
        ("25:00:00 25:00:30", "Time (hh:mm:ss)", [90000, 90030]),
        ("0:00 0:30", "Time (mm:ss)", [0, 30]),
        ("59:59.5 00:00.5", "Time", [3599.5, 3600.5]),
        ("08:00 08:05", "Hour", [28800, 29100]),
        ("11:59:30_PM 12:00:00_AM", "Time", [86370, 86400]),
        ("0_min 5_min", "Elapsed (min)", [0, 300]),
        ("40000 40500", "Timestamp (ms)", [40, 40.5]),
        ("0 0.5", "Time (h)", [0, 1800]),
        ("0 500", "Zeit [ms]", [0, 0.5]),
        ("0 500", "timestamp_ms", [0, 0.5]),
        ("1773480000 1773480030", "Time (s)", [0, 30]),
        ("46095.5 46095.75", "Date", [0, 21600]),
        ("2026-03-14_08:00 2026-03-14_08:05", "Aufnahme", [0, 300]),
    ],
)
def test_the_time_is_read_in_each_way_that_loggers_write_it(times, header, seconds):
    rows = "".join(f"{time.replace('_', ' ')},37.5\n" for time in times.split())
    assert_holds(only(f"{header},Tgi\n{rows}"), seconds, core_temp_c=[37.5, 37.5])


def test_units_may_stand_below_the_header():
    recording = only("Time,Rectal\n(min),°F\n0,98.6\n1,104\n")
    assert_holds(recording, [0, 60], core_temp_c=[37, 40])


def test_samples_within_a_minute_are_kept_when_the_clock_has_lost_its_seconds():
    rows = "".join(f"14.03.2026 08:0{n // 2};3{n + 6},5\n" for n in range(4))
    recording = only(f"SEP=;\nDateTime;CoreBodyTemp [C]\n{rows}")
    assert_holds(recording, [0, 30, 60, 90], core_temp_c=[36.5, 37.5, 38.5, 39.5])


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["03-29 01:30", "03-29 03:00", "03-29 03:30", "03-29 04:00"], "2026-03-29T00:30Z"),
        (["10-25 02:00", "10-25 02:30", "10-25 02:00", "10-25 02:30"], "2026-10-25T00:00Z"),
    ],
)
def test_a_clock_change_neither_stretches_nor_folds_a_recording(times, start):
    text = "measured_at,core\n" + "".join(f"2026-{time},37\n" for time in times)
    recording = only(text, zones=lambda *_: ZoneInfo("Europe/Berlin"))
    assert (recording.start, recording.seconds.tolist()) == (at(start), [0, 1800, 3600, 5400])


CAPSULES = (
    "Capsule,23.00.11.22,,,Capsule,23.00.11.23\n"
    "Sample number,Date,Hour,Temperature,Sample number,Date,Hour,Temperature\n"
    "1,14/03/2026,08:00:00,37.1,1,14/03/2026,09:00:00,38.1\n"
    "2,14/03/2026,08:00:30,37.2,2,14/03/2026,09:01:00,38.2\n"
    "3,14/03/2026,08:01:00,37.3,,,,\n"
)


def test_of_capsules_side_by_side_one_is_chosen_with_its_own_times():
    assert "--column 'core_temp_c=#4'" in refusal(CAPSULES)
    second = only(CAPSULES, "core_temp_c=#8")
    assert second.start == at("2026-03-14T09:00")
    assert_holds(second, [0, 60], core_temp_c=[38.1, 38.2])


def test_rows_that_are_empty_in_the_columns_used_are_skipped():
    found = read("Time (min),Trec,Sweat\n0,37,1\n1,,\n,,5\nExercise ends,,\n2,38,\nSD,0.7,\n")
    assert found.refusals == []
    assert_holds(found.recordings[0], [0, 120], core_temp_c=[37, 38], sweat=[1, NAN])
    assert found.skipped == {"no value was measured": 3, "it sums up the rows above": 1}


@pytest.mark.parametrize(
    "header", ["Pill temperature 1 (°C)", "T_capsule", "Rectal probe temp", "Core (°C) #2"]
)
def test_a_capsule_is_known_by_many_names(header):
    recording = only(f"seconds,Temp,{header},Pill ID\n0,22,40.2,17\n")
    assert_holds(recording, [0], temp=[22], core_temp_c=[40.2])


@pytest.mark.parametrize(
    ("content", "option", "seconds", "features"),
    [
        (
            "seconds,Probe 1\n0,40.1\n60,40.2\n",
            "core_temp_c=Probe 1",
            [0, 60],
            {"core_temp_c": [40.1, 40.2]},
        ),
        ("seconds,CH2 degF\n0,104\n", "core_temp_c=CH2 degF", [0], {"core_temp_c": [40]}),
        (
            "seconds,Temp,T1 (°C)\n0,22,40\n",
            "core_temp_c=T1 (°C)",
            [0],
            {"temp": [22], "core_temp_c": [40]},
        ),
        (
            "seconds,core,t_rec\n1,37,38",
            "core_temp_c=#2",
            [1],
            {"core_temp_c": [37], "t_rec": [38]},
        ),
        ("Time,Tre\n0:00,37\n0:05,38\n", "hours=Time", [0, 300], {"core_temp_c": [37, 38]}),
        ("seconds,rr_ms\n0,0.8\n1,0.9\n", "rr_s=rr_ms", [0, 1], {"rr_ms": [800, 900]}),
        ("x,IBI\n12.5,0.8\n13.3,0.8\n", "seconds=#1", [12.5, 13.3], {"rr_ms": [800, 800]}),
        ("seconds,T2 (°C)\n0,36.5\n", "t2_c=T2 (°C)", [0], {"t2_c": [36.5]}),
        ("500," * 9, "rr_ms=#1", np.arange(1, 10) / 2, {"rr_ms": [500] * 9}),
        ("Jane Doe\n2026-03-14 09:00\n800\n700\n", "rr_ms=#1", [0.8, 1.5], {"rr_ms": [800, 700]}),
        (
            "Time,core\n36000,37\n36060,38\n",
            "seconds=Time",
            [36000, 36060],
            {"core_temp_c": [37, 38]},
        ),
        ("Laufzeit,RR\n0,800\n7.5,900\n", "seconds=#1", [0, 7.5], {"rr_ms": [800, 900]}),
        (
            "08:00:00 37.5\n08:01:00 38.5\n",
            "core_temp_c=#2",
            [28800, 28860],
            {"core_temp_c": [37.5, 38.5]},
        ),
        ("0,812\n0,9\n0,75\n", "rr_s=#1", [0.812, 1.712, 2.462], {"rr_ms": [812, 900, 750]}),
    ],
)
def test_a_doubt_refuses_the_file_with_an_option_that_reads_it(content, option, seconds, features):
    assert option in refusal(content)
    assert_holds(only(content, f"--column '{option}'"), seconds, **features)


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        ("seconds,core\n0,37\n", ["rr_ms=Beats"], "none of the columns: 'seconds', 'core'"),
        ("seconds,core\n0,37\n", ["rr_ms=#3"], "none of the columns"),
        ("seconds,core\n0,37\n", ["core"], "should be NAME=HEADER"),
        ("seconds,core\nfirst,37\nsecond,38\n", [], "no row can be read, such as line 2"),
        ("seconds,core\n0,37,5\n60,37,6\n", [], "3 cells where the header has 2"),
        ("seconds,Skin temp,Ambient\n0,36.5,35\n", [], "no header says core temperature"),
        ("Date,core\n2026-03-14,37\n2026-03-14,38\n", [], "no time of day"),
        ("1773478800.0\n4.0\n36.5\n36.6\n", [], "no column holds numbers"),
        ("[Params]\nVersion=106\n", [], "no [HRData]"),
        ("Time(sec);reBAP(mmHg)\n" + "".join(f"{n / 200};90\n" for n in range(99)), [], "waveform"),
    ],
)
def test_a_file_that_is_not_understood_is_refused_whole(content, columns, cause):
    assert cause in refusal(content, *columns)


def test_of_an_ecg_the_intervals_are_kept():
    rows = "".join(f"{n / 100},{n % 7},{'800' if n % 80 == 0 else ''}\n" for n in range(161))
    assert_holds(only(f"time_s,ecg,rr\n{rows}"), [0, 0.8, 1.6], rr_ms=[800] * 3)


def test_a_sheet_about_the_person_is_passed_over():
    book = openpyxl.Workbook()
    for row in (["Name", "Date", "Age", "Weight"], ["Jane Doe", "2026-03-14 08:00", 40, 70]):
        book.active.append(row)
    samples = book.create_sheet("Trial")
    for row in (["Time (min)", "Tgi"], [0, 37.25], [1, 37.5]):
        samples.append(row)
    book.save(file := io.BytesIO())
    assert_array_equal(only(file.getvalue()).features["core_temp_c"], [37.25, 37.5])


def test_of_an_empaticas_archive_the_beats_are_read_and_the_wrists_temperature_is_not():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.write(SAMPLES / "empatica-ibi.csv", "IBI.csv")
        archive.writestr("TEMP.csv", "1773480000.000000\n4.000000\n36.5\n36.6\n")
        archive.writestr("tags.csv", "1773480005.25\n1773480009.5\n")
    found = read(file.getvalue())
    assert [list(each.features) for each in found.recordings] == [["rr_ms"]]
    assert "The sheet 'TEMP.csv' was not read." in found.notes
