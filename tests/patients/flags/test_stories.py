"""Synthetic patients live through a week of readings, nights and reviews, all through the API."""

import random
import tomllib
from collections import defaultdict
from datetime import timedelta
from functools import cache
from pathlib import Path

import pytest
from django.test import TestCase

from tests.clinic import NOW, client_for, night

STORIES = [
    story
    for name in ("stories.toml", "harder_stories.toml", "own_history_stories.toml")
    for story in tomllib.loads(Path(__file__).with_name(name).read_text())["story"]
]
SEVERITIES = ["nothing", "info", "warning", "urgent"]
NOISE = {"systolic": 3, "diastolic": 2, "pulse": 2, "weight_kg": 0.15, "spo2": 0.5}
LIVED_DAYS = 7


def readings_by_day(story):
    """All that is older than the days lived through arrives on the first of them."""
    noise, days = random.Random(story["name"]), defaultdict(list)
    for spell in story.get("history", ()):
        first, last = spell["days"]
        for age in reversed(range(last, first + 1)):
            at = (NOW - timedelta(age)).replace(hour=spell.get("hour", 8))
            reading = {"measured_at": at, "irregular": spell.get("irregular", False)}
            for name in sorted(NOISE.keys() & spell.keys()):
                ends = spell[name] if isinstance(spell[name], list) else [spell[name]]
                value = ends[-1] + (ends[0] - ends[-1]) * (age - last) / max(first - last, 1)
                value += noise.uniform(-NOISE[name], NOISE[name])
                reading[name] = round(value, 1 if name == "weight_kg" else None)
            if age % 7 in spell.get("on", range(7)):
                days[min(age, LIVED_DAYS)].append(reading)
    return days


def dated(hours_ago=0, minutes_ago=0, second=0, **values):
    at = NOW - timedelta(hours=hours_ago, minutes=minutes_ago)
    return {"measured_at": at.replace(second=second)} | values


class Clinic:
    def __init__(self):
        self.api = client_for("nurse", team="north")
        self.rows = defaultdict(dict)

    def call(self, path, body, method="post"):
        with TestCase.captureOnCommitCallbacks(execute=True):
            answer = getattr(self.api, method)(f"/api/v1/{path}/", body)
        assert answer.status_code < 400, answer.json()

    def worklist(self):
        rows = self.api.get("/api/v1/worklist/?limit=1000").json()["results"]
        return {row["patient"]: row for row in rows}

    def look(self, when):
        self.rows[when] = self.worklist()

    def take(self, patient, step):
        if "send" in step:
            self.call(f"patients/{patient}/readings", [dated(**each) for each in step["send"]])
        elif "change" in step:
            self.call(f"patients/{patient}", step["change"], "patch")
        else:
            action = step["review"]
            body = {"snooze": {"until": NOW + timedelta(30)}, "resolve": {"outcome": "treated"}}
            for flag in self.worklist()[patient]["flags"]:
                self.call(f"flags/{flag['id']}/{action}", body.get(action, {}))


@cache
def worklists():
    """By moment and patient. The stories share their nights, which are the slow part."""
    clinic = Clinic()
    stories = {f"p{number}": story for number, story in enumerate(STORIES)}
    days = {patient: readings_by_day(story) for patient, story in stories.items()}
    for patient, story in stories.items():
        clinic.call("patients", {"identifier": patient, "team": "north"} | story.get("patient", {}))
    for age in range(LIVED_DAYS, 0, -1):
        for patient in stories:
            if days[patient][age]:
                clinic.call(f"patients/{patient}/readings", days[patient][age])
        night((NOW - timedelta(age)).date())
        clinic.look(age)
    for patient, story in stories.items():
        for step in story.get("steps", ()):
            clinic.take(patient, step)
    clinic.look("at once")
    night((NOW - timedelta(1)).date())
    clinic.look("in the end")
    return clinic.rows


@pytest.mark.parametrize("number", range(len(STORIES)), ids=[each["name"] for each in STORIES])
def test_the_worklist_shows_what_a_story_asks(clinic, number):
    story = STORIES[number]
    allowed = SEVERITIES[SEVERITIES.index(story.get("at_least", "nothing")) :]
    allowed = allowed[: allowed.index(story.get("at_most", "urgent")) + 1]
    moments = ["in the end"] + ["at once"] * story.get("at_once", False)
    moments += range(1, LIVED_DAYS + 1) if story.get("every_night") else ()

    for moment in moments:
        row = worklists()[moment].get(f"p{number}", {"severity": "nothing", "flags": []})
        said = " ".join(flag["reason"] for flag in row["flags"])
        assert row["severity"] in allowed, (moment, said)
        assert story.get("says", "") in said, moment
        if "kinds" in story:
            assert [flag["kind"] for flag in row["flags"]] == story["kinds"], (moment, said)
