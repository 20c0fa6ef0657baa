"""This module lists the beat-by-beat methods, and runs any of them by name.

`sf_kf` and `mf_kf` are Kalman filters on a single feature and on all features. `mean10` is the mean
of the last 10 samples, `last` repeats the last one, and `blend` mixes such forecasters.
"""

from collections.abc import Callable, Mapping, Sequence

from forecasting.methods.beats.autoregression import each_target, single_feature
from forecasting.methods.beats.blend import blend
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from similarity.arrays import Floats

Method = Callable[[Sequence[Series], Sequence[int], BeatSettings], list[Floats]]
"""A Method takes all the features (the sources) and the positions of those to forecast (the
targets), and returns a forecast of each target."""


def _from_own_past(method: Callable[[Series, BeatSettings], Floats]) -> Method:
    """Make a `Method` of a function that forecasts one feature from itself."""
    return lambda sources, targets, settings: [method(sources[at], settings) for at in targets]


METHODS: dict[str, Method] = {
    "blend": blend,
    "mf_kf": each_target,
    "sf_kf": _from_own_past(single_feature),
    "mean10": _from_own_past(lambda series, _: series.mean(10)),
    "last": _from_own_past(lambda series, _: series.last),
}
DEFAULT_METHOD = "blend"


def forecast(
    method: str, sources: Mapping[str, Series], targets: Sequence[str], settings: BeatSettings
) -> dict[str, Floats]:
    """Forecast each target one beat ahead.

    A forecast is NaN up to the target's first sample, and wherever the method failed.
    """
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    unknown = [name for name in targets if name not in sources]
    if unknown:
        raise ValueError(f"The recording has no feature {', '.join(unknown)}.")
    if not targets:
        return {}
    # Targets share filters, so a fixed order keeps the result the same for any order of columns.
    names, wanted = sorted(sources), sorted(set(targets))
    positions = [names.index(name) for name in wanted]
    values = METHODS[method]([sources[name] for name in names], positions, settings)
    return {name: values[wanted.index(name)] for name in targets}
