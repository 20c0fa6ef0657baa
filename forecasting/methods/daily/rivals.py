"""This module holds the methods that Rocha et al. compare with, under their settings.

They are ARIMA, a generalised regression neural network (GRNN) and support vector regression (SVR).
They are for comparison, and the nightly run does not use them. The paper does not say what they are
trained on. Here each gets the patient's own last year.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.methods.daily.batch import Batch
from forecasting.methods.daily.catalogue import Method
from forecasting.methods.daily.results import Cause, DailyForecast, NoForecast, Outcome
from similarity.arrays import Floats
from similarity.preparation import fill_gaps, reduce_noise

# GRNN and SVR predict a day from this many days before it.
LAGS = 8
GRNN_SPREAD = 0.2
Regression = Callable[[Floats], float]


def _arima(means: Floats, horizon_days: int) -> Floats:
    """Forecast with ARIMA(2, 1, 2)."""
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings():
        # It warns of nearly every short series. The errors will speak for themselves.
        warnings.simplefilter("ignore")
        model = ARIMA(means, order=(2, 1, 2), concentrate_scale=True)
        return np.asarray(model.fit(cov_type="none").forecast(horizon_days))


def _grnn(inputs: Floats, targets: Floats) -> Regression:
    """Fit a generalised regression neural network, which is a weighted mean of the targets."""

    def predict(lags: Floats) -> float:
        # As in Matlab's newgrnn, an example one spread away has half the weight. Measuring from
        # the nearest example changes no ratio, and keeps the weights from all being zero.
        squared = ((inputs - lags) ** 2).sum(axis=1) / GRNN_SPREAD**2
        return float(np.average(targets, weights=0.5 ** (squared - squared.min())))

    return predict


def _svr(inputs: Floats, targets: Floats) -> Regression:
    """Fit a support vector regression."""
    from sklearn.svm import SVR

    model = SVR(kernel="rbf", gamma=0.5, C=1, tol=0.001).fit(inputs, targets)
    return lambda lags: float(model.predict(lags[None])[0])


def _iterated(fit: Callable[[Floats, Floats], Regression]) -> Callable[[Floats, int], Floats]:
    """Forecast one day from the last few, scaled to [−1, 1], and feed the forecast back in."""

    def forecast(means: Floats, horizon_days: int) -> Floats:
        smooth = reduce_noise(fill_gaps(means))
        middle, half_range = (smooth.max() + smooth.min()) / 2, np.ptp(smooth) / 2 or 1.0
        series = (smooth - middle) / half_range
        examples = sliding_window_view(series, LAGS + 1)
        predict = fit(examples[:, :-1], examples[:, -1])
        for _ in range(horizon_days):
            series = np.append(series, predict(series[-LAGS:]))
        values: Floats = middle + half_range * series[-horizon_days:]
        return values

    return forecast


def _one_by_one(forecast: Callable[[Floats, int], Floats]) -> Method:
    """Make a method for batches out of a function that forecasts one series."""

    def answer(year: Floats, horizon_days: int) -> Outcome:
        try:
            return DailyForecast(forecast(year[np.argmax(~np.isnan(year)) :], horizon_days))
        except (np.linalg.LinAlgError, ValueError) as error:
            return NoForecast(Cause.FAILED, f"The fit failed ({type(error).__name__}).")

    def method(batch: Batch) -> list[Outcome]:
        return [
            batch.unmet_paper_need(row, batch.settings.min_days_for_rivals, "this method")
            or answer(year, batch.settings.horizon_days)
            for row, year in enumerate(batch.last_year)
        ]

    return method


RIVALS = {
    "arima": _one_by_one(_arima),
    "grnn": _one_by_one(_iterated(_grnn)),
    "svr": _one_by_one(_iterated(_svr)),
}


def uninstalled_rivals() -> list[str]:
    """Return the rivals whose library, part of the `comparisons` extra, is missing."""
    needs = {"arima": "statsmodels", "svr": "sklearn"}
    return [name for name, library in needs.items() if find_spec(library) is None]
