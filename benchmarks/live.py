"""Time how soon a sample is on the live board, early and late in a shift.

    python -m benchmarks.live [--workers 200] [--seconds 30] [--hours 1 11]

Each worker posts one synthetic temperature a minute to `telehealth serve` on SQLite, spread evenly
over the minute. A tenth of them are under an alert. One viewer fetches the board as its script
does: two seconds after each answer. A sample's delay runs from the start of its post to the end of
the first answer that shows it. A browser then needs a moment more to draw it.
"""

import argparse
import json
import re
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.serving import UNTHROTTLED
from tests.client import Client
from tests.processes import Site

POLL_SECONDS = 2
# A worker's name and the number beside it, in the board's markup.
SHOWN = re.compile(r'>w(\d+)</a></h2>.*?class="value"><strong>([\d.]+)', re.DOTALL)


def level(worker: int) -> float:
    return 39.1 if worker % 10 == 0 else 37.2 + worker % 7 / 10


def post(client: Client, worker: int, samples: list[tuple[datetime, float]]) -> None:
    rows = [{"measured_at": at.isoformat(), "core_temp_c": value} for at, value in samples]
    body = json.dumps({"recording": "shift", "samples": rows})
    status, _, answer = client.call(f"/api/v1/patients/w{worker}/recordings/", body)
    if status != 201:
        raise SystemExit(f"{status} {answer.decode()}")


def enrol(site: Site, workers: int) -> tuple[str, str]:
    """Return the gateway's token and the officer's password."""
    site.migrate()
    token = site.run("add_gateway", "hub", "--team", "site").stdout.strip()
    password = site.run("add_clinician", "officer", "--team", "site", "--login").stdout.strip()
    roster = "".join(f"w{worker},heat-work\n" for worker in range(workers))
    (site.folder / "roster.csv").write_text("patient,care_plan\n" + roster)
    site.run("import_patients", "roster.csv", "--team", "site")
    return token, password


def watch(url: str, token: str, password: str, workers: int, hours: int, seconds: int) -> None:
    def send_history(worker: int) -> None:
        now = datetime.now(UTC)
        ages = range(60 * hours, 0, -1)
        post(
            Client(url, token), worker, [(now - timedelta(minutes=n), level(worker)) for n in ages]
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(send_history, range(workers)))
    viewer = Client(url, "")
    viewer.submit("/review/login/", {"username": "officer", "password": password})

    began, sent_at = time.perf_counter(), {}
    senders = range(min(workers, workers * seconds // 60))

    def send_on_time(worker: int) -> None:
        time.sleep(max(0, began + 60 * worker / workers - time.perf_counter()))
        sent_at[worker] = time.perf_counter()
        post(Client(url, token), worker, [(datetime.now(UTC), round(level(worker) + 0.1, 1))])

    delays, board_seconds = {}, []
    with ThreadPoolExecutor(16) as pool:
        sending = pool.map(send_on_time, senders)
        while len(delays) < len(senders) and time.perf_counter() < began + seconds + 60:
            _, took, page = viewer.call("/review/live/?poll&background")
            answered = time.perf_counter()
            board_seconds.append(took)
            for name, number in SHOWN.findall(page.decode()):
                if float(number) > level(int(name)) + 0.05:
                    delays.setdefault(int(name), answered - sent_at[int(name)])
            time.sleep(POLL_SECONDS)
        list(sending)
    if len(delays) < len(senders):
        raise SystemExit(f"Only {len(delays)} of {len(senders)} samples reached the board.")
    median, high, longest = np.percentile(list(delays.values()), [50, 95, 100])
    print(
        f"{workers} workers, {hours} h into the shift: a sample is on the board after "
        f"{median:.1f} s (95% {high:.1f} s, longest {longest:.1f} s, of {len(delays)}). "
        f"The board takes {1000 * statistics.median(board_seconds):.0f} ms "
        f"and {len(page) / 1000:.0f} kB.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=30, help="of sending, at most 60")
    parser.add_argument("--hours", type=int, nargs="+", default=[1, 11])
    options = parser.parse_args()
    for hours in options.hours:
        with tempfile.TemporaryDirectory() as folder:
            site = Site(Path(folder))
            token, password = enrol(site, options.workers)
            with site.serve(**UNTHROTTLED) as url:
                watch(url, token, password, options.workers, hours, options.seconds)


if __name__ == "__main__":
    main()
