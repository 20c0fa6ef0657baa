"""The causal à-trous Haar transform (Renaud, Starck and Murtagh, 2003)."""

import numpy as np

from similarity.arrays import Floats


def atrous_transform(signals: Floats, levels: int) -> Floats:
    """Split (..., time) into (..., levels + 1, time): details from the finest, then the trend.

    The parts sum to the signal, and none depends on a later sample. Before its start a signal
    is taken to stay at its first value.
    """
    time = np.arange(signals.shape[-1])
    parts = []
    smooth = signals
    for level in range(levels):
        # c(l+1, t) = (c(l, t) + c(l, t − 2^l)) / 2
        smoother = (smooth + smooth[..., np.maximum(time - 2**level, 0)]) / 2
        parts.append(smooth - smoother)
        smooth = smoother
    return np.stack([*parts, smooth], axis=-2)
