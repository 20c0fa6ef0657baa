"""Measure a calm post under an open flag with 4,000 later readings, beside an ordinary one."""

import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.harness import ROOT
from tests.processes import Site

LATER_READINGS, POSTS = 4000, 60


def flagged_post() -> None:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), None)
        site.migrate()
        env = site.env | {"TELEHEALTH_REQUESTS_PER_MINUTE": "1000000"}
        command = [sys.executable, "-m", "benchmarks.flagged_post"]
        subprocess.run(command, env=env, cwd=ROOT, check=True)


def _compare() -> None:
    """Post for two patients in turn, in this process. Only one of them has the flag."""
    import django

    django.setup()
    from rest_framework.test import APIClient

    from patients.models import Flag
    from patients.security.api_tokens import issue_token
    from patients.security.roles import Role, add_user

    token = issue_token(add_user("nurse", Role.CLINICIAN, team="north")).secret
    client = APIClient(HTTP_AUTHORIZATION=f"Bearer {token}", HTTP_HOST="localhost")
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(days=13)

    def post(patient: str, minutes: list[int], systolic: int = 124) -> float:
        times = (start + timedelta(minutes=each) for each in minutes)
        rows = [{"measured_at": at, "systolic": systolic, "diastolic": 78} for at in times]
        began = time.process_time()
        answer = client.post(f"/api/v1/patients/{patient}/readings/", rows, "json")
        if answer.status_code >= 300:
            sys.exit(answer.content.decode())
        return time.process_time() - began

    seconds: dict[str, list[float]] = {"ordinary": [], "flagged": []}
    later = list(range(60, 60 + 4 * LATER_READINGS, 4))
    for patient in seconds:
        client.post("/api/v1/patients/", {"identifier": patient, "team": "north"}, "json")
        post(patient, [0], systolic=210 if patient == "flagged" else 124)
        for first in range(0, LATER_READINGS, 500):
            post(patient, later[first : first + 500])
    for number in range(1, POSTS + 1):
        for patient, own in seconds.items():
            own.append(post(patient, [later[-1] + 40 * number]))
    if Flag.objects.get().status != Flag.Status.OPEN:
        sys.exit("The flag is not open.")
    ordinary, flagged = map(statistics.median, seconds.values())
    print(
        f"A calm post: {1000 * ordinary:.1f} ms of CPU; under a flag with {LATER_READINGS:,} later "
        f"readings, {1000 * flagged:.1f} ms, {flagged / ordinary:.2f} times as long (at most 2)"
    )


PARTS = {"flagged-post": flagged_post}

if __name__ == "__main__":
    _compare()
