"""This module shows the progress of long work on standard error, in a terminal or a notebook."""

import sys
from collections.abc import Iterator, Sequence

from forecasting.methods.progress import Step, Track, untracked


def tracker(progress: bool | None) -> Track:
    """Return a `Track` for a function's `progress` argument. None means: if somebody is looking."""
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if progress:
        return _counted
    return untracked


def _counted(steps: Sequence[Step], label: str) -> Iterator[Step]:
    # One rewritten line works everywhere, whereas a progress bar needs widgets in a notebook.
    for done, step in enumerate(steps):
        print(f"\r{label}: {done} of {len(steps)}", end="", file=sys.stderr, flush=True)
        yield step
    print(f"\r{label}: {len(steps)} of {len(steps)}", file=sys.stderr)
