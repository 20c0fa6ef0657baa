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
# Chronos brings PyTorch, which is too large to install for the other peers' sake.
CHRONOS = ROOT / ".tools/chronos"
_PACKAGES = {PEERS: PEER_PACKAGES, CHRONOS: ("chronos-forecasting>=2",)}
RELEASED, RELEASED_COMMIT = ROOT / ".tools/0.3.0", "5a93d6f"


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


def measure(arguments: Sequence[str], env: Mapping[str, str], python: str = sys.executable) -> Cost:
    """Of Python with these arguments, start-up included."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen([python, *arguments], env=env, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            said.seek(0)
            sys.exit(said.read())
    return Cost(
        time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    )


def run_peer(*arguments: object, environment: Path = PEERS) -> float:
    """Run benchmarks/peers.py, and return the seconds that it spent on the work itself."""
    if not environment.exists():
        _install(environment, *_PACKAGES[environment])
    command = [environment / "bin/python", ROOT / "benchmarks/peers.py", *map(str, arguments)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])


def released_python() -> str:
    """Return a Python with version 0.3.0, from this repository's history.

    Start it outside the repository or with `-P`, or it imports the code that it finds there.
    """
    if not RELEASED.exists():
        with tempfile.TemporaryDirectory() as source:
            subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
            subprocess.run(["git", "checkout", "--quiet", RELEASED_COMMIT], cwd=source, check=True)
            _install(RELEASED, source, "--constraints", f"{source}/requirements.lock")
    return str(RELEASED / "bin/python")


def _install(environment: Path, *packages: str) -> None:
    uv = shutil.which("uv") or ROOT / ".tools/bin/uv"
    install = [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", environment]
    try:
        subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, environment], check=True)
        subprocess.run([*install, *packages], check=True)
    except BaseException:
        shutil.rmtree(environment, ignore_errors=True)
        raise
