"""This module reduces a window's shape to a few numbers, so that windows compare quickly.

The Haar wavelet details describe a window without its mean. The Karhunen-Loève transform (principal
component analysis) then keeps the few directions in which a library's windows vary most.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from similarity.arrays import Floats
from similarity.haar import haar_transform


@dataclass(frozen=True)
class ShapeBasis:
    """A ShapeBasis is the orthonormal directions that carry most of a library's variance."""

    projection: Floats
    """(length, components). Haar and Karhunen-Loève are both linear, so one matrix does both."""
    spread: float
    """Root mean square distance of a library's samples from their window's mean."""

    @classmethod
    def fit(
        cls, blocks: Iterable[Floats], *, length: int, variance_share: float, max_components: int
    ) -> Self:
        """Fit on windows that come in blocks of (windows, length), never all held at once."""
        count, total, products = 0, np.zeros(length), np.zeros((length, length))
        for block in blocks:
            centred = block - block.mean(axis=1, keepdims=True)
            count += len(centred)
            total += centred.sum(axis=0)
            products += centred.T @ centred
        mean, second_moment = total / max(count, 1), products / max(count, 1)

        to_details = _haar_details(length)
        covariance = to_details.T @ (second_moment - np.outer(mean, mean)) @ to_details
        variances, directions = np.linalg.eigh(covariance)
        # `eigh` puts the smallest variance first, so reverse it and count the directions needed.
        carried = np.cumsum(variances[::-1].clip(min=0))
        needed = int(np.searchsorted(carried, variance_share * carried[-1])) + 1
        return cls(
            projection=to_details @ directions[:, ::-1][:, : min(needed, max_components)],
            spread=float(np.sqrt(np.trace(second_moment) / length)),
        )

    def reduce(self, windows: Floats) -> Floats:
        """Return the components of each of (windows, length)."""
        return project(windows, self.projection)


def _haar_details(length: int) -> Floats:
    """Return the matrix that takes a window to its Haar details, which ignore its level."""
    padding = 2 ** (length - 1).bit_length() - length
    if not padding:
        return haar_transform(np.eye(length))[:, 1:]
    # The transform needs a power of two. Padding a window with its own mean changes no distance.
    less_its_mean = np.eye(length) - 1 / length
    return haar_transform(np.pad(less_its_mean, ((0, 0), (0, padding))))[:, 1:]


def project(windows: Floats, projection: Floats) -> Floats:
    """Multiply (windows, length) by (length, components)."""
    # This avoids BLAS, whose rounding of one row depends on which rows share the batch.
    projected: Floats = np.einsum("wt,ct->wc", windows, projection.T.copy())
    return projected
