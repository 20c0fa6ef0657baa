"""Packing named arrays into one compressed value, in NumPy's own `.npz` format."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def pack(arrays: Arrays) -> bytes:
    """Return the arrays as bytes. The first stored array holds the names of the others."""
    out = io.BytesIO()
    # The names are users' text, so they are not passed as keywords, which become file names.
    np.savez_compressed(out, np.array(list(arrays), dtype=str), *arrays.values())
    return out.getvalue()


def unpack(packed: bytes | memoryview) -> Arrays:
    with np.load(io.BytesIO(packed)) as stored:
        names, *arrays = (stored[f"arr_{place}"] for place in range(len(stored.files)))
    return dict(zip(names.tolist(), arrays, strict=True))
