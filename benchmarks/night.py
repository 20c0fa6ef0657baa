"""The night's speed, storage and memory. BENCHMARK_PATIENTS=2000 makes a short trial."""

import os
import shutil
import sqlite3
import statistics
import tempfile
import time
from contextlib import closing
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import psycopg
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.harness import Cost, run_peer
from benchmarks.programme import DAYS, LAST_DAY, pressures
from benchmarks.scale import EARLIER, FOLDER, cluster, nightly, programme
from benchmarks.scenarios import simulate
from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary, choose_lenders
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.settings import DailySettings
from similarity.index import WindowIndex
from similarity.preparation import fill_gaps, reduce_noise
from similarity.reduction import ShapeBasis
from tests.processes import Site

PATIENTS = int(os.environ.get("BENCHMARK_PATIENTS", 10_000))
ROUNDS, PEER_SERIES_A_ROUND = 3, 200
CORES = len(os.sched_getaffinity(0))


def night() -> None:
    random, ours, theirs = np.random.default_rng(0), [], []
    # A tenth of each team. A child's peak memory counts this process's, which must stay small.
    series = np.vstack([part[::10].copy() for team in pressures(PATIENTS) for part in team])
    # In turns, so that a change in the machine's speed meets both alike.
    for _ in range(ROUNDS):
        ours.append(_usual_night(_copy(_before_a_usual_night())))
        np.save(FOLDER / "series.npy", fill_gaps(random.choice(series, PEER_SERIES_A_ROUND, False)))
        theirs.append(run_peer("warm_ets", FOLDER / "series.npy"))
    cost, each = Cost.median([cost for cost, _ in ours]), statistics.median(theirs)
    peer = each * 2 * PATIENTS / CORES
    print(f"A night of {PATIENTS:,} patients on SQLite: {cost}")
    print(
        f"  AutoETS, {1000 * each:.1f} ms a series on each of {CORES} cores: {peer:.0f} s. "
        f"The night is {peer / cost.wall_seconds:.1f} times as fast (needed 25, goal 50)"
    )
    turns = [
        series_seconds * 2 * PATIENTS / CORES / own.wall_seconds
        for (own, _), series_seconds in zip(ours, theirs, strict=True)
    ]
    print(f"  Turn by turn: {', '.join(f'{ratio:.1f}' for ratio in turns)} times as fast")
    print(f"  The file grew by {ours[0][1] / PATIENTS:,.0f} bytes a patient")


def growth() -> None:
    large = programme(10 * PATIENTS)
    nightly(large, EARLIER)
    few, many = nightly(_copy(_before_a_usual_night())), nightly(large)
    shutil.rmtree(large.folder)
    print(f"{PATIENTS:,} patients: {few}; {10 * PATIENTS:,}: {many}")
    print(
        f"  {many.wall_seconds / few.wall_seconds:.1f} times as long (at most 12), "
        f"in {many.peak_mb / few.peak_mb:.2f} times the memory"
    )


def long_history() -> None:
    """The methods on one chunk, of which none lends, with and without 20 years of one patient."""
    first_day, settings = LAST_DAY - timedelta(DAYS - 1), DailySettings()
    everyone = [History(n, first_day, means) for n, means in enumerate(next(pressures(1000))[0])]
    library = PatternLibrary(choose_lenders(everyone, LAST_DAY, settings), LAST_DAY, settings)
    context = Context(LAST_DAY, library, MEASURES["systolic"], settings, Calibration())
    years = simulate("drifting", 1, seed=0, days=20 * DAYS)[0]
    chunks = (
        everyone[-250:],
        [*everyone[-249:], History(-1, LAST_DAY - timedelta(len(years) - 1), years)],
    )

    def seconds(chunk: list[History]) -> float:
        start = time.process_time()
        forecast_daily(chunk, {name: METHODS[name] for name in ("blend", "wmm")}, context)
        return time.process_time() - start

    usual, long = np.median([list(map(seconds, chunks)) for _ in range(15)], axis=0)
    print(
        f"The methods on 250 patients: {1000 * usual:.0f} ms; if one has 20 years of history, "
        f"{1000 * long:.0f} ms, {long / usual:.2f} times as long"
    )


def index() -> None:
    blocks = []
    for systolic, _ in pressures(PATIENTS):
        filled = fill_gaps(systolic)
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


def workers() -> None:
    seconds = []
    for count in (1, 2):
        with cluster(count, PATIENTS) as site:
            before = _size(site)
            seconds.append(nightly(site).wall_seconds)
            stored = _size(site) - before
    print(
        f"A night of {PATIENTS:,} patients on PostgreSQL: one worker {seconds[0]:.1f} s, two "
        f"{seconds[1]:.1f} s, {seconds[0] / seconds[1]:.2f} times as fast. "
        f"The database grew by {stored / PATIENTS:,.0f} bytes a patient"
    )


@cache
def _before_a_usual_night() -> Site:
    site = programme(PATIENTS)
    nightly(site, EARLIER)
    return site


def _copy(site: Site) -> Site:
    copy = Site(Path(tempfile.mkdtemp(dir=FOLDER)))
    shutil.copytree(site.home, copy.home)
    # Or the night's first commit would wait for the copy to reach the disk.
    os.sync()
    return copy


def _usual_night(site: Site) -> tuple[Cost, int]:
    """Its cost, and the bytes that it added."""
    before = _size(site)
    return nightly(site), _size(site) - before


def _size(site: Site) -> int:
    """Of the whole database. SQLite's free pages do not count, or they would hide growth."""
    if url := site.env["DATABASE_URL"]:
        with psycopg.connect(url) as server:
            return server.execute("SELECT pg_database_size(current_database())").fetchone()[0]
    with closing(sqlite3.connect(site.home / "telehealth.sqlite3")) as file:
        pages, free, size = (
            file.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size


PARTS = {part.__name__: part for part in (night, growth, long_history, index, workers)}
