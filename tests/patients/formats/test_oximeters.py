"""An oximeter's night, with synthetic values."""

from datetime import timedelta

import numpy as np
import pytest

from patients.measures import Values
from patients.models import Patient, Reading
from tests.clinic import command, live_flags
from tests.patients.formats.reading import at, readings

BEDTIME = at("2026-03-15T22:30")


def night(*, step=4, hours=2, **episodes):
    """Each episode is a measure's (value, seconds), and begins after an hour."""
    random, count = np.random.default_rng(1), hours * 3600 // step
    series = {"spo2": random.integers(95, 98, count), "pulse": random.integers(58, 63, count)}
    for name, (value, seconds) in episodes.items():
        series[name][3600 // step :][: seconds // step] = value
    lines = [
        f"{BEDTIME + timedelta(seconds=step * place):%H:%M:%S %b %d %Y},{spo2},{pulse}"
        for place, (spo2, pulse) in enumerate(zip(*series.values(), strict=True))
    ]
    return "\n".join(["Time,Oxygen Level,Pulse Rate", *lines])


def kept(content, measure):
    return sorted(getattr(values, measure) for _, values in readings(content))


@pytest.mark.parametrize(
    ("episode", "step", "expected"),
    [
        ((70, 4), 4, [96]),
        ((84, 24), 4, [96]),
        ((84, 40), 4, [84, 96]),
        ((90, 100), 4, [96]),
        ((90, 200), 4, [90, 96]),
        ((84, 120), 60, [96]),
        ((84, 180), 60, [84, 96]),
    ],
)
def test_a_stream_gives_its_median_and_what_lasted(episode, step, expected):
    assert kept(night(step=step, spo2=episode), "spo2") == expected


@pytest.mark.parametrize(("episode", "expected"), [((190, 8), [60]), ((165, 60), [60, 165])])
def test_the_pulse_is_thinned_alike(episode, expected):
    assert kept(night(pulse=episode), "pulse") == expected


def test_a_pulse_with_no_finger_in_the_probe_is_not_kept():
    assert [values for _, values in readings(night(spo2=(255, 600), pulse=(255, 600)))] == [
        Values(pulse=60, spo2=96)
    ]


def test_a_short_stream_that_is_low_throughout_stays_low():
    lines = [f"2026-03-04T08:00:{second:02},{85 + second % 2}" for second in range(9)]
    assert kept("\n".join(["time,spo2", *lines]), "spo2") == [85]


def test_a_low_spot_check_is_not_outvoted_by_its_repeats():
    bursts = enumerate([84, 96, 96])
    lines = [f"2026-03-04T08:0{3 * n}:{at:02},{spo2}" for n, spo2 in bursts for at in range(15)]
    assert kept("\n".join(["time,spo2", *lines]), "spo2") == [84, 96]


def test_the_code_for_no_pulse_survives_a_spreadsheet():
    assert readings('time,spo2,pulse\n2026-03-04T08:00,255,"65,535"') == []


def test_spot_checks_notes_and_our_own_export_are_never_thinned():
    spots = [f"2026-03-04T08:{minute:02},{97 - minute // 5}" for minute in range(0, 60, 5)]
    assert len(readings("\n".join(["time,spo2", *spots]))) == 12
    stream = [f"2026-03-04T08:00:{second:02},96," for second in range(30)]
    noted = "\n".join(["time,spo2,note", *stream, "2026-03-04T08:00:30,85,breathless"])
    assert kept(noted, "spo2") == [85, 96]
    assert len(readings("\n".join(["measured_at,spo2,received_at", *stream]))) == 30


def test_a_long_table_is_thinned_too():
    lines = [f"2026-03-04T08:00:{at:02},spo2,{70 if at == 9 else 96}" for at in range(60)]
    assert kept("\n".join(["time,type,value", *lines]), "spo2") == [96]


@pytest.mark.parametrize(("seconds", "flags"), [(4, {}), (120, {"low_oxygen": "urgent"})])
def test_only_a_lasting_low_reaches_the_worklist(clinic, tmp_path, seconds, flags):
    file = tmp_path / "night.csv"
    file.write_text(night(spo2=(82, seconds)))
    for _ in range(2):
        assert command("import_readings", file, "--patient", "ada", "--team", "north")[0] == 0
    assert Reading.objects.count() == 1 + len(flags)
    raised = live_flags(Patient.objects.get())
    assert {kind: flag.severity for kind, flag in raised.items()} == flags
