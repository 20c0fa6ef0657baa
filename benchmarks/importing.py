"""Time `import_readings` on synthetic plain rows, beside pandas on the same kind of database.

    python -m benchmarks.importing [--rows 1000000] [--order patient|time] [--postgresql URL]

Each measurement is a process of its own, start-up included, on an empty database, and the
median of several rounds is given. URL names a PostgreSQL server on which scratch databases may be
made; pandas then needs SQLAlchemy.
"""

import argparse
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from benchmarks.harness import Cost, measure

READINGS_A_PATIENT = 1000
PEER = """
import sqlite3, sys, pandas
file, target = sys.argv[1:]
is_server = "://" in target
database = target.replace("://", "+psycopg://", 1) if is_server else sqlite3.connect(target)
pandas.read_csv(file).to_sql("peer", database, index=False)
"""


def write_rows(path: Path, count: int, order: str) -> None:
    """Two readings a day for each patient, a third of them with a weight."""
    random = np.random.default_rng(0)
    patients = max(1, count // READINGS_A_PATIENT)
    with path.open("w") as file:
        file.write("patient,measured_at,systolic,diastolic,pulse,weight_kg\n")
        for rows in np.array_split(np.arange(count), max(1, count // 10_000)):
            if order == "patient":
                owners, turns = np.divmod(rows, READINGS_A_PATIENT)
            else:
                turns, owners = np.divmod(rows, patients)
            seconds = turns * 43_200 + random.integers(0, 10_000, len(rows))
            times = np.datetime64("2023-01-01T07:00:00") + seconds
            values = random.integers([105, 60, 50, 600], [175, 100, 100, 1100], (len(rows), 4))
            file.writelines(
                f"p{owner},{at},{high},{low},{pulse},{'' if weight % 3 else weight / 10}\n"
                for owner, at, (high, low, pulse, weight) in zip(
                    owners.tolist(), times.astype(str), values.tolist(), strict=True
                )
            )


@contextmanager
def empty_database(server: str | None) -> Iterator[tuple[Path, str | None]]:
    with tempfile.TemporaryDirectory() as folder:
        if not server:
            yield Path(folder), None
            return
        import psycopg

        name = f"benchmark_{uuid.uuid4().hex}"
        with psycopg.connect(server, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
            try:
                yield Path(folder), server.replace(urlsplit(server).path, f"/{name}", 1)
            finally:
                connection.execute(f"DROP DATABASE {name}")


def compare(file: Path, server: str | None) -> tuple[Cost, Cost]:
    with empty_database(server) as (home, url):
        ours = import_into(home, url, file)
        return ours, measure(["-c", PEER, str(file), url or str(home / "peer.sqlite3")], os.environ)


def import_into(home: Path, url: str | None, file: Path, *options: str) -> Cost:
    env = {**os.environ, "TELEHEALTH_HOME": str(home), "DATABASE_URL": url or ""}
    measure(["-m", "telehealth", "migrate"], env)
    options += ("--team", "benchmark", "--timezone", "Europe/London")
    return measure(["-m", "telehealth", "import_readings", str(file), *options], env)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--order", choices=["patient", "time"], default="patient")
    parser.add_argument("--postgresql", metavar="URL", help="as postgresql://HOST/postgres")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write_rows(small, given.rows // 10, given.order)
        write_rows(large, given.rows, given.order)
        # In turns, so that a change in the machine's speed meets all four alike.
        rounds = [
            (*compare(small, given.postgresql), *compare(large, given.postgresql))
            for _ in range(given.rounds)
        ]
    tenth, tenth_peer, ours, peer = map(Cost.median, zip(*rounds, strict=True))
    print(f"{given.rows // 10:>10,} rows   telehealth {tenth}   pandas {tenth_peer}")
    print(f"{given.rows:>10,} rows   telehealth {ours}   pandas {peer}")
    ratios = sorted(each[2].wall_seconds / each[3].wall_seconds for each in rounds)
    print(f"Single rounds against pandas: {ratios[0]:.1f}× to {ratios[-1]:.1f}×")
    print(
        f"Against pandas: {ours.wall_seconds / peer.wall_seconds:.1f}× the time, "
        f"{ours.cpu_seconds / peer.cpu_seconds:.1f}× the CPU (target 3×)\n"
        f"Ten times the rows: {ours.wall_seconds / tenth.wall_seconds:.1f}× the time, "
        f"{ours.cpu_seconds / tenth.cpu_seconds:.1f}× the CPU (target 12×), "
        f"{ours.peak_mb / tenth.peak_mb:.1f}× the memory (target 2×)"
    )


if __name__ == "__main__":
    main()
