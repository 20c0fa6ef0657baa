"""Timing whole processes, and the environment that the peers run in."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
# statsforecast needs an older pandas than the product, so the peers live apart.
PEERS = ROOT / ".tools/peers"
PEER_PACKAGES = ("statsforecast", "faiss-cpu")


@dataclass(frozen=True)
class Cost:
    wall_seconds: float
    cpu_seconds: float
    peak_mb: float

    @classmethod
    def median(cls, costs: Sequence["Cost"]) -> "Cost":
        return cls(*map(statistics.median, zip(*map(astuple, costs), strict=True)))

    def __str__(self) -> str:
        return f"{self.wall_seconds:6.1f} s {self.cpu_seconds:6.1f} s CPU {self.peak_mb:5.0f} MB"


def measure(arguments: Sequence[str], env: Mapping[str, str]) -> Cost:
    """Of Python with these arguments, start-up included."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen([sys.executable, *arguments], env=env, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            said.seek(0)
            sys.exit(said.read())
    return Cost(
        time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    )


def run_peer(*arguments: object) -> float:
    """Run benchmarks/peers.py, and return the seconds that it spent on the work itself."""
    python = PEERS / "bin/python"
    if not python.exists():
        uv = shutil.which("uv") or ROOT / ".tools/bin/uv"
        subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, PEERS], check=True)
        subprocess.run(
            [uv, "pip", "install", "--quiet", "--python", python, *PEER_PACKAGES], check=True
        )
    command = [python, ROOT / "benchmarks/peers.py", *map(str, arguments)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])
