"""This module makes the demo's synthetic shift, and keeps its sensors sending while it is served.

Every worker repeats a story of three hours, so the board has something to show at any time.
"""

import http.client
import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from patients import changes
from patients.formats.recordings.reader import RecordingFile, RecordingSamples
from patients.ingest import store_recordings
from patients.measures import TEMPERATURE
from patients.models import CarePlan, CareTeam, Patient
from similarity.arrays import Floats

logger = logging.getLogger(__name__)

RECORDING = "synthetic shift"
# When the demo starts, the shift has run for this long.
ALREADY_RUN = timedelta(minutes=100)
STORY_MINUTES = 180
SAMPLE_EVERY_S, SEND_EVERY_S = 5, 15


@dataclass(frozen=True)
class Worker:
    """A Worker's story is a few (minute, value) points, joined by straight lines."""

    points: tuple[tuple[float, float], ...]
    feature: str = TEMPERATURE
    silent_minutes: tuple[float, float] = (0, 0)
    """From when to when, in each story, the sensor is out of range."""


WORKERS = (
    # Too hot as the demo starts, and then cooled.
    Worker(((0, 37.1), (25, 37.2), (99, 39.56), (108, 39.65), (160, 37.3))),
    # Warned a few minutes in, and rests before reaching the limit.
    Worker(((0, 37.0), (50, 37.2), (95, 38.33), (111, 38.85), (165, 37.2))),
    # Out of range since a quarter of an hour ago, while warm.
    Worker(((0, 37.0), (80, 38.3), (105, 38.3), (160, 37.1)), silent_minutes=(86, 112)),
    Worker(((0, 37.2), (60, 38.2), (75, 38.1), (115, 37.5))),
    Worker(((0, 36.9), (70, 37.4), (120, 38.0), (150, 37.4))),
    Worker(((0, 37.1), (45, 37.7), (130, 37.8))),
    Worker(((0, 37.0), (50, 37.6), (70, 37.2), (125, 37.7))),
    Worker(((0, 78), (40, 118), (70, 90), (110, 126), (150, 84)), feature="hr_bpm"),
)


def load_shift(team: str, now: datetime) -> datetime:
    """Enrol the workers and store their samples up to `now`. Return when the shift began."""
    began = (now - ALREADY_RUN).replace(microsecond=0)
    for number in range(1, len(WORKERS) + 1):
        Patient.objects.create(
            identifier=_identifier(number),
            name=f"Synthetic Worker {number}",
            # Ofcom keeps these numbers for fiction.
            phone=f"07700 9009{number:02}",
            team=CareTeam.objects.get(name=team),
            care_plan=CarePlan.objects.get(code="heat-work"),
        )
    samples = list(_samples(0, ALREADY_RUN.total_seconds()))
    receipt = store_recordings(RecordingFile(samples), now=now, start=began)
    changes.analyse_new_samples(receipt.changed_from, now=now)
    return began


def start_sending(url: str, token: str, began: datetime) -> None:
    """Post the workers' further samples to the demo's own server, as a gateway would."""
    arguments = (url.removeprefix("http://"), token, began)
    threading.Thread(target=_send_for_ever, args=arguments, name="shift", daemon=True).start()


def _send_for_ever(address: str, token: str, began: datetime) -> None:
    sent_until = ALREADY_RUN.total_seconds()
    while True:
        time.sleep(SEND_EVERY_S)
        elapsed = (datetime.now(UTC) - began).total_seconds()
        # After the computer has slept, send at most the last STORY_MINUTES of missed samples.
        since = max(sent_until, elapsed - 60 * STORY_MINUTES)
        try:
            for samples in _samples(since, elapsed):
                _post(address, token, samples)
        except (OSError, http.client.HTTPException) as error:
            logger.warning("The synthetic shift could not be sent: %s", error)
        else:
            sent_until = elapsed


def _post(address: str, token: str, samples: RecordingSamples) -> None:
    ((feature, values),) = samples.features.items()
    pairs = zip(samples.seconds.tolist(), values.tolist(), strict=True)
    rows = [{"seconds": second, feature: value} for second, value in pairs]
    body = json.dumps({"recording": RECORDING, "samples": rows})
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request("POST", f"/api/v1/patients/{samples.patient}/recordings/", body, headers)
        connection.getresponse().read()


def _samples(since_s: float, until_s: float) -> Iterator[RecordingSamples]:
    """Yield each worker's samples from second `since_s` of the shift to before `until_s`."""
    first = SAMPLE_EVERY_S * np.ceil(since_s / SAMPLE_EVERY_S)
    all_seconds = np.arange(first, until_s, SAMPLE_EVERY_S)
    story_minutes = all_seconds / 60 % STORY_MINUTES
    for number, worker in enumerate(WORKERS, start=1):
        silent_from, silent_until = worker.silent_minutes
        seconds = all_seconds[(story_minutes < silent_from) | (story_minutes >= silent_until)]
        if len(seconds):
            features = {worker.feature: _values(worker, number, seconds)}
            yield RecordingSamples(_identifier(number), RECORDING, None, seconds, features)


def _values(worker: Worker, number: int, seconds: Floats) -> Floats:
    """Return the story's values with a little wander, which depends only on the time."""
    minutes, values = zip(*worker.points, strict=True)
    story = np.interp(seconds / 60, minutes, values, period=STORY_MINUTES)
    wander = np.sin(seconds / 170 + number) + np.sin(seconds / 47 + 2 * number)
    if worker.feature == TEMPERATURE:
        return np.asarray((story + 0.012 * wander).round(2))
    return np.asarray((story + 2 * wander).round())


def _identifier(number: int) -> str:
    return f"synthetic-w{number}"
