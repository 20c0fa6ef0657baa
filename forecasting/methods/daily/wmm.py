"""This module is the wavelet multi-resolution method (`wmm`) of Rocha et al.

A template is a patient's last N days. Its M patterns are similar past stretches, each with the P
days that followed. All are split into wavelet levels, from fast detail to a slow approximation. At
each level one representative trend is drawn from the patterns, and the forecast is the sum of the
trends' last P days over the levels that score best.

Equation numbers are the paper's. Along the level axis the details come first, finest first, and the
approximation last.
"""

from dataclasses import dataclass

import numpy as np

from similarity.arrays import Floats, Mask
from similarity.atrous import atrous_transform
from similarity.clustering import representative
from similarity.measure import similarity


@dataclass(frozen=True)
class WaveletTrend:
    """A WaveletTrend is the method's forecasts, with the θ that chose the levels in them."""

    future: Floats
    """(templates, horizon)"""
    theta: Floats
    """(templates, levels + 1, 6)"""
    chosen: Mask
    """(templates, levels + 1)"""


def predict_trend(
    templates: Floats, patterns: Floats, *, levels: int, spread: float, quality_share: float
) -> WaveletTrend:
    """Forecast templates (templates, N) from their patterns (templates, M, N + P).

    Each series comes less the mean of its N days, and the forecast is relative to that mean too.
    `spread` scales the similarity measure.
    """
    # Step 1, equation 3: (templates, level, time)
    template_parts = atrous_transform(templates, levels)
    # Step 2, equations 4 to 6: (templates, level, pattern, time), then one trend per level
    pattern_parts = atrous_transform(patterns, levels).swapaxes(1, 2)
    trends = representative(pattern_parts)
    # Step 3, equations 7 to 15
    theta = trend_measures(templates, template_parts, pattern_parts, trends, spread=spread)
    chosen = select_levels(theta, quality_share=quality_share)
    # Step 4, equation 16
    future = (trends[..., templates.shape[-1] :] * chosen[..., None]).sum(axis=1)
    return WaveletTrend(future, theta, chosen)


def trend_measures(
    templates: Floats,
    template_parts: Floats,
    pattern_parts: Floats,
    trends: Floats,
    *,
    spread: float,
) -> Floats:
    """Return the six measures θ of how likely each level's trend is to help: equations 7 to 12."""
    past, future = slice(templates.shape[-1]), slice(templates.shape[-1], None)
    past_fit = similarity(template_parts[:, :, None], pattern_parts[..., past], spread=spread)
    future_fit = similarity(trends[:, :, None, future], pattern_parts[..., future], spread=spread)
    return np.stack(
        [
            # In order: how like the template this level of it is; how like that level the trend's
            # past is; the mean and the evenness of the patterns' likeness to the template; and the
            # mean and the evenness of their futures' likeness to the trend's.
            similarity(templates[:, None], template_parts, spread=spread),
            similarity(template_parts, trends[..., past], spread=spread),
            past_fit.mean(axis=-1),
            np.exp(-past_fit.std(axis=-1)),
            future_fit.mean(axis=-1),
            np.exp(-future_fit.std(axis=-1)),
        ],
        axis=-1,
    )


def select_levels(theta: Floats, *, quality_share: float) -> Mask:
    """Choose the levels by equations 13 to 15, with a rule for their ties.

    A set of levels scores as its best member, so every set that holds the best level ties. Of
    those we take the levels within `quality_share` of the best: 1 is the smallest such set and
    0 the largest. Equation 16 always adds the approximation.
    """
    quality = theta.prod(axis=-1)
    chosen: Mask = quality >= quality_share * quality.max(axis=-1, keepdims=True)
    chosen[..., -1] = True
    return chosen
