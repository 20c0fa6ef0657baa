"""Speed, storage and memory, each beside its peer: `python -m benchmarks [PART...]`."""

import argparse
import sys

from benchmarks import ageing, bulk, flagged_post, night, pages, serving, treatment

PARTS = {
    **night.PARTS,
    **serving.PARTS,
    **pages.PARTS,
    **bulk.PARTS,
    **treatment.PARTS,
    **ageing.PARTS,
    **flagged_post.PARTS,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
chosen = parser.parse_args().parts
if unknown := [name for name in chosen if name not in PARTS]:
    parser.error(f"no part is called {unknown[0]}")
sys.stdout.reconfigure(line_buffering=True)
for name in chosen or PARTS:
    PARTS[name]()
