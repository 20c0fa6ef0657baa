"""Speed and memory at scale, each beside its peer: `python -m benchmarks.scale [PART...]`.

The parts are night, growth, index and workers.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.harness import Cost, measure, run_peer
from benchmarks.programme import LAST_DAY, pressures
from forecasting.methods.daily.history import fill_gaps, reduce_noise
from similarity.index import WindowIndex
from similarity.reduction import ShapeBasis
from tests.processes import Site
from tests.servers import Postgres, Redis

# A usual night also scores the forecasts of eight nights before, so one of those runs first.
EARLIER = LAST_DAY - timedelta(8)
_scratch = tempfile.TemporaryDirectory(prefix="telehealth-benchmark-")
FOLDER = Path(_scratch.name)


def programme(patients: int, database_url: str | None = None) -> Site:
    site = Site(Path(tempfile.mkdtemp(dir=FOLDER)), database_url)
    measure(["-m", "benchmarks.programme", str(patients)], site.env)
    return site


def nightly(site: Site, as_of: object = LAST_DAY, *options: str) -> Cost:
    """The memory is that of its largest process."""
    return measure(["-m", "telehealth", "nightly", "--as-of", str(as_of), *options], site.env)


@cache
def after_a_usual_night(patients: int, processes: int = 1) -> tuple[Site, Cost]:
    site, label = programme(patients), f"{patients:>7,} patients, {processes} processes"
    first, usual = (
        nightly(site, day, "--processes", str(processes)) for day in (EARLIER, LAST_DAY)
    )
    megabytes = (site.home / "telehealth.sqlite3").stat().st_size / 2**20
    print(f"{label}: first night {first}; usual night {usual}; database {megabytes:,.0f} MB")
    return site, usual


def night() -> None:
    ours = after_a_usual_night(10_000, os.cpu_count())[1].wall_seconds
    series = np.vstack([part for team in pressures(10_000) for part in team])
    np.save(FOLDER / "series.npy", [fill_gaps(each) for each in series])
    theirs = run_peer("forecast", FOLDER / "series.npy", FOLDER / "values.npy", "AutoETS")
    print(f"AutoETS on every core {theirs:.0f} s: the night is {theirs / ours:.1f} times as fast")


def growth() -> None:
    small, large = (after_a_usual_night(patients)[1] for patients in (10_000, 100_000))
    print(
        f"Ten times the patients take {large.wall_seconds / small.wall_seconds:.1f} times as long"
    )


def index() -> None:
    blocks = []
    for systolic, _ in pressures(10_000):
        filled = np.array([fill_gaps(each) for each in systolic])
        blocks.append(sliding_window_view(filled, 32, axis=1))
    basis = ShapeBasis.fit(
        [reduce_noise(blocks[0].reshape(-1, 32))], length=32, variance_share=0.9, max_components=7
    )
    reduced = [
        basis.reduce(reduce_noise(block.reshape(-1, 32))).reshape(len(block), -1, 7)
        for block in blocks
    ]
    windows = np.vstack(reduced).astype(np.float32)
    points, queries = windows[:, :300].reshape(-1, 7), windows[:, -1]
    np.savez(FOLDER / "windows.npz", points=points, queries=queries)

    start = time.perf_counter()
    tree = WindowIndex(points, np.arange(len(points)), min_shift=1)
    found = tree.nearest(queries, 5, threads=-1)
    ours = time.perf_counter() - start
    theirs = run_peer("search", FOLDER / "windows.npz", FOLDER / "found.npy", 5)

    by_faiss = np.load(FOLDER / "found.npy")
    same = (np.sort(by_faiss) == np.sort(found.positions)).all(axis=1)
    # faiss rounds to single precision, so it may swap neighbours that are all but equally near.
    furthest = np.linalg.norm(points[by_faiss].astype(float) - queries[:, None], axis=-1).max(
        axis=1
    )
    print(
        f"Index of {len(points):,} windows and {len(queries):,} queries: {ours:.1f} s, faiss "
        f"{theirs:.1f} s, {theirs / ours:.1f} times as fast. Same neighbours for {same.sum():,}; "
        f"faiss found nearer ones for {(furthest < found.distances[:, -1] - 1e-9).sum()}"
    )


@contextmanager
def cluster(workers: int) -> Iterator[Site]:
    """10,000 patients on PostgreSQL, with workers that have done the earlier night."""
    with ExitStack() as stack:
        postgres, redis = Postgres(durable=True), Redis()
        stack.callback(postgres.stop)
        stack.callback(redis.kill)
        site = programme(10_000, postgres.new_database())
        site.env["CELERY_BROKER_URL"] = redis.url
        for _ in range(workers):
            stack.enter_context(site.start("worker", "--processes", "1"))
        nightly(site, EARLIER)
        yield site


def workers() -> None:
    seconds = []
    for count in (1, 2):
        with cluster(count) as site:
            seconds.append(nightly(site).wall_seconds)
    print(f"One worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f}×")


PARTS = {part.__name__: part for part in (night, growth, index, workers)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", type=PARTS.__getitem__)
    sys.stdout.reconfigure(line_buffering=True)
    for part in parser.parse_args().parts or PARTS.values():
        part()
