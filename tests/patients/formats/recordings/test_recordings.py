import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from patients.formats.recordings.reader import read_recordings
from patients.formats.rows import FileRefusedError
from tests.patients.formats.reading import at


def read(text, encoding="utf-8", **options):
    return read_recordings(io.BytesIO(text.encode(encoding)), **{"patient": "ada"} | options)


def test_samples_are_grouped_and_sorted_and_odd_values_passed_on():
    found = read(
        "patient,recording,seconds,PEP (ms),rr_ms,note\n"
        "a,run,2,-4,9999,hot\nb,run,1,90,,\na,run,1,null,0,\n,,5,91,NaN,\n",
        recording="walk",
    )
    first, second, third = found.recordings
    assert (first.patient, first.recording, first.start) == ("a", "run", None)
    assert first.seconds.tolist() == [1, 2]
    assert_array_equal(first.features["pep_ms"], [np.nan, -4])
    assert_array_equal(first.features["rr_ms"], [0, 9999])
    assert list(second.features) == ["pep_ms"]
    assert (third.patient, third.recording) == ("ada", "walk")
    assert (found.refusals, found.notes) == ([], ["'note' is not numeric and is not kept."])


@pytest.mark.parametrize(
    ("header", "cells", "noted"),
    [
        ("core_temp_c", "37,0 38,5", False),
        ("Core temperature (°F)", "98,6 101,3", True),
        ("temp", "98.6°F 38.5°C", True),
        ("core_temp_c", "98.6 101.3", True),
    ],
)
def test_temperatures_become_celsius_and_sentinels_stay(header, cells, noted):
    rows = "".join(f"{at};{cell}\n" for at, cell in enumerate([*cells.split(), 0, 9999]))
    found = read(f"Trial of 4 March\n\nminutes;{header}\n{rows}", "utf-16")
    (recording,) = found.recordings
    assert recording.features["core_temp_c"].tolist() == [37, 38.5, 0, 9999]
    assert recording.seconds.tolist() == [0, 60, 120, 180]
    assert any("Fahrenheit" in note for note in found.notes) == noted


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (["2025-10-26T02:00+01:00", "2025-10-26T02:59+02:00"], "2025-10-26T00:59Z"),
        (["26/10/2025 08:01", "26/10/2025 08:00"], "2025-10-26T08:00"),
    ],
)
def test_clock_times_give_a_start(times, start):
    (recording,) = read("measured_at,temp\n" + "".join(f"{t},37\n" for t in times)).recordings
    assert (recording.start, recording.seconds.tolist()) == (at(start), [0, 60])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,2,high", "pep_ms 'high'"),
        ("a,,90", "seconds"),
        ("a,inf,90", "seconds"),
        ('a,"1,200",90', "seconds '1,200'"),
        ("a,2,90,5", "4 cells"),
        ("a\x01b,2,90", "unprintable"),
        ('a,2,"90', "quote"),
    ],
)
def test_a_bad_row_is_refused_by_line_and_costs_no_other(row, cause):
    found = read(f"patient,seconds,pep_ms\na,1,90\n{row}\na,3,92\n")
    (refusal,) = found.refusals
    assert (refusal.line, found.recordings[0].seconds.tolist()) == (3, [1, 3])
    assert cause in refusal.reason


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pep_ms,rr_ms\n1,2", "no seconds or measured_at"),
        ("seconds,note\n1,hot", "no column holds numbers"),
        ("seconds,temp_c,temp_f\n1,37,98.6", "both hold core_temp_c"),
        ("seconds,core,t_rec\n1,37,38", "both hold core_temp_c"),
        ("measured_at,temp\n03/04/2026 08:00,37", "--date-order"),
    ],
)
def test_a_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(FileRefusedError, match=cause):
        read(text)


def test_a_dot_among_decimal_commas_is_not_guessed_and_a_total_is_no_patient():
    found = read("patient;seconds;temp\na;0;37,25\na;1.260;38,5\nTotal;1260;75,75")
    assert [each.seconds.tolist() for each in found.recordings] == [[0]]
    assert [each.line for each in found.refusals] == [3]


@pytest.mark.parametrize(
    ("cells", "celsius"),
    [
        ([104, 104.9, 32], [40, 40.5, 0]),
        ([104, 32, 32], [40, 0, 0]),
        ([104, 104.9, 39.5], [40, 40.5, 39.5]),
        ([37, 37.1, 85], [37, 37.1, 85]),
    ],
)
def test_fahrenheit_is_recognised_in_spite_of_drop_outs(cells, celsius):
    found = read("seconds,core_temp_c\n" + "".join(f"{t},{c}\n" for t, c in enumerate(cells)))
    assert found.recordings[0].features["core_temp_c"].tolist() == celsius
    assert "Fahrenheit" in found.notes[0]


@pytest.mark.parametrize("name", ["coreTempC", "cbt", "T_gi", "tcore", "t_rec", "core", "Tc (°C)"])
def test_a_column_that_says_core_wins_over_a_plain_temperature(name):
    features = read(f"seconds,temperature,{name}\n0,34,40.2").recordings[0].features
    assert (features["core_temp_c"].tolist(), features["temperature"].tolist()) == ([40.2], [34])


def test_an_unreadable_cell_beside_a_temperature_is_a_missing_value():
    found = read("seconds,core_temp_c,hr\n0,39,150\n60,40.2,lost")
    assert found.recordings[0].features["core_temp_c"].tolist() == [39, 40.2]
    assert_array_equal(found.recordings[0].features["hr"], [150, np.nan])
    assert (found.refusals, "1 of the values of 'hr'" in found.notes[0]) == ([], True)


def test_a_temperature_is_kept_though_most_of_its_column_is_unreadable():
    found = read("seconds,core_temp_c\n0,lost\n60,lost\n120,40.2")
    assert found.recordings[0].features["core_temp_c"].tolist() == [40.2]
    assert [each.line for each in found.refusals] == [2, 3]


def test_three_decimals_between_commas_are_fractions():
    found = read("seconds,rr_ms\n1.200,812.345\n2.012,799.100")
    assert (found.refusals, found.recordings[0].seconds.tolist()) == ([], [1.2, 2.012])
    assert found.recordings[0].features["rr_ms"].tolist() == [812.345, 799.1]


def test_a_workbook_is_read_like_text():
    book = openpyxl.Workbook()
    for row in (["seconds", "core_temp_c", "pulse"], [0, 37.25], [60, 37.5, 80]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    (recording,) = read_recordings(file, patient="ada").recordings
    assert recording.features["core_temp_c"].tolist() == [37.25, 37.5]
