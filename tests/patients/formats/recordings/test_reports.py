"""Beats in analysis reports and in bare lists. Every value is invented."""

import io

import openpyxl
import pytest

from patients.formats.recordings.reader import read_recordings
from patients.ingest.samples import store_recordings
from patients.models import Recording
from tests.clinic import NOW, record
from tests.patients.formats.recordings.test_devices import assert_holds, only, refusal

TIME_VARYING = "TIME-VARYING RESULTS\n;Time;Mean RR;SDNN\n" + "".join(
    f";{60 * minute};800;40\n" for minute in range(500)
)


def test_the_samples_of_a_long_kubios_report_are_one_recording():
    recording = only(
        f"HRV ANALYSIS RESULTS - 04-Mar-2026\n{TIME_VARYING}\n"
        "RR INTERVAL DATA and SPECTRUM ESTIMATES\n ;SAMPLE 1;;;;SAMPLE 2\n"
        " ; Time; RR interval; Frequency; PSD; Time; RR interval; Frequency; PSD;\n"
        " ; (s); (s); (Hz); (ms^2/Hz); (s); (s); (Hz); (ms^2/Hz);\n"
        " ; 0,810; 0,810; 0,000; 3,1; 1,600; 0,790; 0,000; 5,5;\n"
        " ; 1,600; 0,790; 0,004; 3,2; 2,420; 0,820; 0,004; 5,6;\n"
        " ;      ;      ; 0,008; 3,3;      ;      ; 0,008; 5,7;\n"
    )
    assert_holds(recording, [0.81, 1.6, 2.42], rr_ms=[810, 790, 820])


def test_a_kubios_report_with_no_beats_is_refused():
    assert "no RR interval data" in refusal(f"HRV ANALYSIS RESULTS\n{TIME_VARYING}")


def test_mindwares_segments_follow_each_other_and_share_the_interval_between_them():
    book = openpyxl.Workbook()
    for row in [("Time", "Heart rate"), (0.25, 75), (0.5, 74)]:
        book.active.append(row)
    sheet = book.create_sheet("IBI Series")
    for row in [("Segment 1", "Segment 2", "Segment 3"), (810, 500, 780), (790, 820), (300,)]:
        sheet.append(row)
    book.save(file := io.BytesIO())
    assert only(file.getvalue()).features["rr_ms"].tolist() == [810, 790, 800, 820, 780]


def test_comments_make_no_columns_whatever_they_hold():
    content = "# Time:\tmorning\tx\n# Beats:\t3\n# seated\tat\trest\there\n812\n# Mark:\t1\n798\n"
    assert_holds(only(content, "rr_ms=#1"), [0.812, 1.61], rr_ms=[812, 798])


def test_beat_times_give_intervals_but_a_loggers_clock_does_not():
    recording = only("410 N\n1220 N\n2010 V\n2840 N\n", "ms=#1")
    assert_holds(recording, [1.22, 2.01, 2.84], rr_ms=[810, 790, 830])
    assert "no column holds numbers" in refusal("1\n2\n3\n4\n5\n", "seconds=#1")


@pytest.mark.parametrize(
    ("stored", "header", "values"),
    [
        ("ibi_ms", "ibi_ms", [810, 790.5]),
        ("ibi_ms", "RR (ms)", [810, 790.5]),
        ("ibi", "IBI", [0.81, 0.7905]),
        ("heart_rate", "Heart rate", [74, 76]),
    ],
)
def test_a_file_goes_on_under_the_name_that_its_recording_has(clinic, stored, header, values):
    record("ada", {stored: values[:1]}, seconds=[1])
    file = io.BytesIO(f"seconds,{header}\n1,{values[0]}\n2,{values[1]}\n".encode())
    found = read_recordings(file, patient="ada", recording="shift")

    receipt = store_recordings(found, now=NOW)

    assert (receipt.problems, receipt.report.known, receipt.report.new) == ([], 1, 1)
    assert Recording.objects.get().features == [stored]
