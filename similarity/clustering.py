"""This module picks the most typical of a set of points: the one with most others near it.

That is the first centre of subtractive clustering (Chiu, 1994), in which a point's potential
measures how closely the others surround it. The wavelet forecast uses it to choose among trends.
"""

import numpy as np

from similarity.arrays import Floats
from similarity.measure import sum_of_squares


def potentials(points: Floats, *, radius_share: float = 1.0) -> Floats:
    """Return how densely each of (..., points, dimensions) is surrounded, itself included.

    The radius is a share of the set's diameter, so the result does not depend on units.
    """
    count = points.shape[-2]
    squared = np.zeros((*points.shape[:-1], count))
    for one in range(count - 1):
        to_later = sum_of_squares(points[..., one, None, :] - points[..., one + 1 :, :])
        squared[..., one, one + 1 :] = squared[..., one + 1 :, one] = to_later
    radius_squared = radius_share**2 * squared.max(axis=(-2, -1), keepdims=True)
    # Points that are all equal have no diameter; any radius gives them the same potential.
    radius_squared[radius_squared == 0] = 1.0
    # P(i) = Σ_j exp(−4 d(i, j)² / r²)
    potential: Floats = np.exp(-4 * squared / radius_squared).sum(axis=-1)
    return potential


def representative(points: Floats, *, radius_share: float = 1.0) -> Floats:
    """Return the point of highest potential in each set. Of equals, it is the first."""
    best = potentials(points, radius_share=radius_share).argmax(axis=-1)
    return np.take_along_axis(points, best[..., None, None], axis=-2)[..., 0, :]
