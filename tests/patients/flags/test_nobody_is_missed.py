"""In any order of readings, nights and reviews, a dangerous reading waits until it is seen."""

import random
from datetime import timedelta

import pytest
from django.utils import timezone

from patients.curation import corrections
from patients.models import FlagEvent, Reading
from tests.clinic import because, client_for, night

STEPS = 70
# Written out from the guidelines, and not taken from the rules that they check.
DANGERS = {
    "severe_high": lambda r: r["systolic"] >= 180 or r["diastolic"] >= 120,
    "low": lambda r: r["systolic"] < 90 or r["diastolic"] < 40,
    "slow_pulse": lambda r: r["pulse"] < 40,
    "fast_pulse": lambda r: r["pulse"] > 130,
    "low_oxygen": lambda r: r["spo2"] < 92,
}
PRESSURES = [(124, 78)] * 4 + [(180, 100), (172, 120), (214, 118), (89, 56), (96, 39), (72, 44)]


class Ward:
    """One patient and two nurses, each of whom acts on the flags as she last read them."""

    def __init__(self, seed, clock):
        self.random, self.clock = random.Random(seed), clock
        self.nurses = [client_for(name, team="north") for name in ("day", "night")]
        self.screens = {nurse: {} for nurse in self.nurses}
        # A sender whose requests concern the patient, but show no flag.
        self.sender = self.nurses[0]
        self.observer = client_for("observer", team="north")
        self.sender.post("/api/v1/patients/", {"identifier": "ada", "team": "north"})
        self.minutes_used, self.owed, self.seen = set(), set(), set()

    def send(self):
        pick = self.random.choice
        minutes = pick([1, 4, 25, 600, 4400, 19_000]) + self.random.randrange(20)
        at = timezone.now() - timedelta(minutes=minutes)
        if at in self.minutes_used:
            return
        self.minutes_used.add(at)
        values = dict(zip(("systolic", "diastolic"), pick(PRESSURES), strict=True))
        values |= {"pulse": pick([70] * 8 + [39, 131]), "spo2": pick([97] * 9 + [91])}
        answer = self.sender.post("/api/v1/patients/ada/readings/", [values | {"measured_at": at}])
        assert answer.status_code == 201
        key = Reading.objects.get(measured_at=at).pk
        self.owed |= {(kind, key) for kind, is_dangerous in DANGERS.items() if is_dangerous(values)}

    def read(self):
        nurse = self.random.choice(self.nurses)
        self.screens[nurse] |= {flag["id"]: flag for flag in self.waiting(nurse)}

    def review(self):
        nurse = self.random.choice(self.nurses)
        if not self.screens[nurse]:
            return
        flag = self.random.choice(list(self.screens[nurse].values()))
        action, body = self.random.choice(
            [
                ("acknowledge", {}),
                ("snooze", {"until": timezone.now() + timedelta(30)}),
                ("resolve", {"outcome": "no_action_needed"}),
            ]
        )
        body |= {"revision": flag["revision"]} if self.random.random() < 0.5 else {}
        status = nurse.post(f"/api/v1/flags/{flag['id']}/{action}/", body).status_code
        assert status in (200, 409)
        if status == 200:
            # It covers other flags of the same sitting, but only as she has them on her screen.
            steps = FlagEvent.objects.filter(note=f"Reviewed together with flag {flag['id']}.")
            covered = self.screens[nurse].keys() & set(steps.values_list("flag", flat=True))
            self.seen |= self.readings_on([flag, *(self.screens[nurse][key] for key in covered)])

    def exclude(self):
        if keys := list(Reading.objects.active().order_by("pk").values_list("pk", flat=True)):
            key = self.random.choice(keys)
            corrections.exclude(Reading.objects.filter(pk=key), because())
            self.owed = {each for each in self.owed if each[1] != key}

    def wait(self):
        self.clock.shift(timedelta(minutes=self.random.choice([3, 40, 700, 3000])))

    def run_a_night(self):
        night(timezone.localdate() - timedelta(self.random.choice([1, 1, 3])))

    def waiting(self, user):
        flags = user.get("/api/v1/flags/").json()["results"]
        return [flag for flag in flags if flag["status"] in ("open", "acknowledged")]

    def readings_on(self, flags):
        return {
            (f["kind"], each["id"]) for f in flags for each in f["evidence"].get("readings", ())
        }


@pytest.mark.parametrize("seed", range(4))
def test_no_dangerous_reading_goes_unshown_unless_a_person_has_seen_it(clinic, clock, seed):
    ward = Ward(seed, clock)
    moves = [ward.send, ward.read, ward.review, ward.wait, ward.exclude, ward.run_a_night]
    for move in ward.random.choices(moves, weights=[7, 3, 7, 3, 1, 1], k=STEPS):
        move()
        shown = ward.readings_on(ward.waiting(ward.observer))
        assert ward.owed - ward.seen <= shown, move.__name__
    assert ward.owed & ward.seen
