"""Files laid out as devices and people write them. Their values are synthetic."""

import json
from collections import Counter
from datetime import datetime

import pytest

from patients.measures import MEASURES
from patients.models import Import, Reading
from tests import SAMPLES
from tests.clinic import command

CASES = json.loads((SAMPLES / "cases.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def after_every_sample(clinic, clock):
    clock.move_to("2026-12-01")


def run(file, *options):
    return command("import_readings", SAMPLES / file, "--patient", "a", "--team", "x", *options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["about"])
def test_a_sample_gives_its_readings_once(case):
    status, out, err = run(case["file"], *case["args"])
    run(case["file"], *case["args"])

    assert status in case["exit"]
    assert all(words in (out + err).lower() for words in case["says"])
    stored = Counter(
        (each.measured_at, *(value and round(value, 2) for value in each.values))
        for each in Reading.objects.all()
    )
    expected = Counter(
        (datetime.fromisoformat(each["measured_at"]), *map(each.get, MEASURES))
        for each in case["readings"]
    )
    assert stored == expected


def test_the_report_tells_how_a_file_was_read_and_keeps_no_personal_details():
    run("beurer-de.csv", "--timezone", "Europe/Vienna")

    report = Import.objects.values().get()
    assert report["layout"]["encoding"] == "cp1252"
    assert "'Sys' as systolic" in report["layout"]["columns"]
    assert "systolic in mmHg" in report["layout"]["units"]
    assert report["layout"]["date order"].startswith("dmy")
    assert report["layout"]["time zone"].startswith("Europe/Vienna")
    assert "Muster" not in str(report)
    assert "1950" not in str(report)
    assert dict(Reading.objects.values_list("systolic", "entry")) == {152: "device", 148: "typed"}
