"""Short ways to put workers on a shift and send their samples, through the API."""

from datetime import timedelta

import numpy as np
from django.utils import timezone

from patients.models import Patient


def enrol(api, identifier, plan="heat-work"):
    details = {"identifier": identifier, "team": "north", "care_plan": plan}
    assert api.post("/api/v1/patients/", details).status_code == 201
    return Patient.objects.get(identifier=identifier)


def send(api, identifier, values, *, ago=0, name="shift", feature="core_temp_c", step_s=60):
    """Send samples whose last is `ago` minutes old, enrolling the worker if need be."""
    if not Patient.objects.named(identifier).exists():
        enrol(api, identifier)
    last = timezone.now() - timedelta(minutes=ago)
    samples = [
        {"measured_at": last - timedelta(seconds=step_s * age), feature: float(value)}
        for age, value in enumerate(reversed(values))
    ]
    url = f"/api/v1/patients/{identifier}/recordings/"
    sent = api.post(url, {"recording": name, "samples": samples[::-1]})
    assert sent.status_code == 201, sent.text
    return sent.json()["recordings"][0]["id"]


def go_on(api, clock, identifier, values, **options):
    """Let as many minutes pass as there are values, and send them."""
    clock.shift(timedelta(minutes=len(values)))
    return send(api, identifier, values, **options)


def ramp(first, last, minutes):
    return np.linspace(first, last, minutes).round(2).tolist()


def board(api):
    return {row["patient"]: row for row in api.get("/api/v1/live/").json()["results"]}


def states(api):
    return {patient: row["state"] for patient, row in board(api).items()}
