"""Time a minute's samples, posted to a recording of one hour and to one of 24 hours.

    python -m benchmarks.appending [--minutes 30] [--in-alert]

The requests go to `telehealth serve`, in turns, and take in the analysis on arrival. The samples
are synthetic: a core temperature each second, and three features for each beat. With --in-alert
the person is beyond a limit from the first sample to the last.
"""

import argparse
import json
import statistics
import tempfile
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.serving import UNTHROTTLED
from tests.client import Client
from tests.processes import Site

HOURS = (1, 24)
# The first requests load the methods and compile their kernels.
WARM_UP_MINUTES = 3
SAMPLES_A_REQUEST = 5000


def samples(
    kind: str, first_second: int, end_second: int, *, in_alert: bool
) -> list[dict[str, float]]:
    random = np.random.default_rng(first_second)
    celsius, interval_ms = (39.7, 2000) if in_alert else (37.6, 800)
    seconds = np.arange(first_second, end_second, 1 if kind == "core" else interval_ms / 1000)
    noise = random.normal(size=(3, len(seconds)))
    if kind == "core":
        features = {"core_temp_c": celsius + 0.5 * np.sin(seconds / 1500) + 0.02 * noise[0]}
    else:
        levels = {"rr_ms": (interval_ms, 20), "pep_ms": (100, 4), "lvet_ms": (300, 8)}
        features = {
            name: level + sd * own
            for (name, (level, sd)), own in zip(levels.items(), noise, strict=True)
        }
    table = np.column_stack([seconds, *features.values()]).round(2)
    return [dict(zip(["seconds", *features], row, strict=True)) for row in table.tolist()]


def time_appends(client: Client, kind: str, minutes: int, *, in_alert: bool) -> list[float]:
    """The median seconds of a request, for each of HOURS. Every recording ends about now."""
    ends = datetime.now(UTC) - timedelta(minutes=WARM_UP_MINUTES + minutes)

    made = partial(samples, kind, in_alert=in_alert)

    def post(hours: int, sent: list[dict[str, float]]) -> float:
        start = (ends - timedelta(hours=hours)).isoformat()
        body = json.dumps({"recording": "day", "start": start, "samples": sent})
        status, seconds, answer = client.call(f"/api/v1/patients/p{hours}/recordings/", body)
        if status != 201:
            raise SystemExit(answer.decode())
        return seconds

    for hours in HOURS:
        past = made(0, hours * 3600)
        for first in range(0, len(past), SAMPLES_A_REQUEST):
            post(hours, past[first : first + SAMPLES_A_REQUEST])
    rounds = [
        [post(hours, made(at + hours * 3600, at + hours * 3600 + 60)) for hours in HOURS]
        for at in range(0, (WARM_UP_MINUTES + minutes) * 60, 60)
    ]
    return [statistics.median(each) for each in zip(*rounds[WARM_UP_MINUTES:], strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--in-alert", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder))
        site.run("migrate")
        token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
        (site.folder / "roster.csv").write_text("patient\n" + "".join(f"p{n}\n" for n in HOURS))
        site.run("import_patients", "roster.csv", "--team", "north")
        with site.serve(**UNTHROTTLED) as url:
            for kind in ("core", "beats"):
                short, long = time_appends(
                    Client(url, token), kind, options.minutes, in_alert=options.in_alert
                )
                print(
                    f"{kind}: {short * 1000:.0f} ms after {HOURS[0]} h, "
                    f"{long * 1000:.0f} ms after {HOURS[1]} h, {long / short:.2f} times as long"
                )


if __name__ == "__main__":
    main()
