"""Time `import_readings` on a synthetic Apple Health zip, beside a bare streaming parse of it.

python -m benchmarks.apple_export [--gigabytes 3]
"""

import argparse
import os
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import measure
from benchmarks.importing import import_into

SAMPLES_A_DAY = 3000
# A watch's records, of which about a third are heart rates.
KINDS = (("HeartRate", "count/min"), ("ActiveEnergyBurned", "Cal"), ("StepCount", "count"))
DEVICE = "&lt;&lt;HKDevice: 0x283c&gt;, name:Apple Watch, manufacturer:Apple Inc., model:Watch&gt;"
PEER = """
import sys, zipfile, xml.etree.ElementTree as tree
with zipfile.ZipFile(sys.argv[1]).open("apple_health_export/export.xml") as file:
    events = tree.iterparse(file, ("start", "end"))
    _, root = next(events)
    for event, element in events:
        if event == "end":
            root.clear()
"""


def record(kind: str, unit: str, at: datetime, value: int) -> str:
    dates = "".join(f' {name}Date="{at} +0100"' for name in ("creation", "start", "end"))
    return (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="Synthetic" '
        f'device="{DEVICE}" unit="{unit}"{dates} value="{value}"/>\n'
    )


def days() -> Iterator[str]:
    """Each with one pressure, going back from 2026."""
    random, day = np.random.default_rng(0), datetime.fromisoformat("2026-01-01T08:00")
    while True:
        day -= timedelta(1)
        samples = random.integers([1, 50], [86_400, 150], (SAMPLES_A_DAY, 2)).tolist()
        yield "".join(
            record(*KINDS[place % len(KINDS)], day + timedelta(seconds=second), value)
            for place, (second, value) in enumerate(samples)
        )
        yield record("BloodPressureSystolic", "mmHg", day, int(random.integers(110, 160)))
        yield record("BloodPressureDiastolic", "mmHg", day, int(random.integers(60, 100)))


def write_export(path: Path, size: float) -> None:
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("apple_health_export/export.xml", "w", force_zip64=True) as file,
    ):
        written = file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<HealthData>\n')
        for text in days():
            if (written := written + file.write(text.encode())) >= size:
                break
        file.write(b"</HealthData>\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--gigabytes", type=float, default=3, help="unpacked")
    gigabytes = parser.parse_args().gigabytes
    with tempfile.TemporaryDirectory() as folder:
        write_export(path := Path(folder, "export.zip"), gigabytes * 2**30)
        ours = import_into(Path(folder), None, path, "--patient", "synthetic")
        peer = measure(["-c", PEER, str(path)], os.environ)
    print(f"{gigabytes:g} GB   telehealth {ours}   ElementTree.iterparse {peer}")


if __name__ == "__main__":
    main()
