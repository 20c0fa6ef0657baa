"""This module splits a signal into fast and slow parts, without reading later samples.

It is the causal à-trous Haar wavelet transform (Renaud, Starck and Murtagh, 2003). Each level
smooths over twice as long as the last, and its detail is what that smoothing took away.
"""

import numpy as np

from similarity.arrays import Floats


def atrous_transform(signals: Floats, levels: int) -> Floats:
    """Split (..., time) into (..., levels + 1, time): details from the finest, then the trend.

    The parts sum to the signal, and none depends on a later sample. Before its start a signal
    is taken to stay at its first value.
    """
    parts = np.empty((*signals.shape[:-1], levels + 1, signals.shape[-1]))
    smooth = signals
    for level in range(levels):
        # c(l+1, t) = (c(l, t) + c(l, t − 2^l)) / 2
        lag = 2**level
        earlier = np.empty(signals.shape)
        earlier[..., :lag] = smooth[..., :1]
        earlier[..., lag:] = smooth[..., :-lag]
        smoother = (smooth + earlier) / 2
        np.subtract(smooth, smoother, out=parts[..., level, :])
        smooth = smoother
    parts[..., levels, :] = smooth
    return parts
