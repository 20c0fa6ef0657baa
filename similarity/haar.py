"""This module is the orthonormal Haar wavelet transform, along an array's last axis.

It rewrites a signal as its overall level (the approximation) and the differences between its
halves, quarters and so on (the details).
"""

import numpy as np

from similarity.arrays import Floats


def haar_transform(signals: Floats) -> Floats:
    """Return the approximation, then the details from the coarsest to the finest.

    The transform keeps Euclidean distances. Its first coefficient is the signal's mean times
    the root of its length, and no other depends on the mean.
    """
    length = signals.shape[-1]
    if length.bit_count() != 1:
        raise ValueError(f"The Haar transform needs a length that is a power of two, not {length}.")
    approximation = signals
    details: list[Floats] = []
    while approximation.shape[-1] > 1:
        even, odd = approximation[..., ::2], approximation[..., 1::2]
        details.insert(0, (even - odd) / np.sqrt(2))
        approximation = (even + odd) / np.sqrt(2)
    return np.concatenate([approximation, *details], axis=-1)
