import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenarios import simulate
from forecasting.methods.daily import level
from forecasting.methods.daily.level import forecast_level


def forecast(*series):
    return forecast_level(np.array(series, dtype=float), horizon_days=8, typical_noise=8.0)


def dense_filter(means, drift, share, fade, bend, step_sigmas):
    """One filter in textbook matrices: its fit, and the mean and variance of the next 8 days."""
    move = np.array([[1, 1, 0], [0, 0.95, 0], [0, 0, fade]])
    shocks, see = np.diag([drift, bend, share * (1 - fade**2)]), np.array([1.0, 0, 1])
    x = np.array([means[0], 0, 0])
    p = np.array([[1, 0, -share], [0, bend / (1 - 0.95**2), 0], [-share, 0, share]])
    scale, squares, days, lean, fits = 64.0, 0.0, 0.0, 0.0, [0.0]
    for y in means[1:]:
        x, p = move @ x, move @ p @ move.T + shocks
        if np.isnan(y):
            continue
        surprise, variance = y - see @ x, (see @ p @ see + 1 - share) * scale
        fits.append(-np.log(variance) / 2 - 4 * np.log1p(surprise**2 / variance / 7))
        sigmas = np.clip(surprise / variance**0.5, -2.5, 2.5)
        lean = 0.75 * lean + (1 - 0.75**2) ** 0.5 * sigmas
        used = clipped = sigmas * variance**0.5
        if abs(lean) > step_sigmas:
            p[0, 0], lean, used = p[0, 0] + 4, 0.0, surprise
        s = see @ p @ see + 1 - share
        x, p = x + p @ see / s * used, p - np.outer(p @ see, see @ p) / s
        days, squares = 0.99 * days + 1, 0.99 * squares + clipped**2 / s
        scale = (4 * 64 + squares) / (4 + days)
    fit = sum(each * 0.997 ** (4 * (len(fits) // 4 - n // 4)) for n, each in enumerate(fits))
    ahead = []
    for _ in range(8):
        x, p = move @ x, move @ p @ move.T + shocks
        ahead.append((see @ x, (see @ p @ see + 1 - share) * scale * (4 + days) / (2 + days)))
    return fit - np.log1p((drift + 100 * bend) / 0.02) / 2, *np.array(ahead).T


def test_the_compiled_bank_agrees_with_plain_matrices():
    means = simulate("steady", 1, seed=3, days=90)[0]
    means[0], means[50:] = 130, means[50:] - 25
    fits, values, variances = map(
        np.array, zip(*(dense_filter(means, *f) for f in level.BANK), strict=True)
    )
    weights = np.exp(fits - fits.max()) / np.exp(fits - fits.max()).sum()

    fitted = forecast(means)

    assert_allclose(fitted.values[0], weights @ values)
    assert_allclose(fitted.sd[0] ** 2, weights @ (variances + (values - weights @ values) ** 2))


def test_one_wild_day_barely_moves_it_and_a_step_is_followed_within_a_week():
    calm = np.random.default_rng(0).normal(150, 5, 200)
    wild, stepped = forecast([*calm, *calm[:6], 250], [*calm, *(calm[:7] - 25)]).values.mean(axis=1)
    assert wild == pytest.approx(150, abs=3)
    assert stepped == pytest.approx(125, abs=5)


@pytest.mark.parametrize(
    ("scenario", "days", "ratio"),
    [("steady", 40, 1.05), ("steady", 365, 0.96), ("drifting", 365, 0.9), ("stepping", 365, 0.9)],
)
def test_it_serves_each_kind_of_history_with_honest_intervals(scenario, days, ratio):
    means = simulate(scenario, 1500, seed=7, days=days + 8)
    past, future = means[:, :-8], means[:, -8:]
    fitted = forecast(*past)
    error = np.nanmean(future - fitted.values, axis=1)
    baseline = np.nanmean(future, axis=1) - np.nanmean(past[:, -32:], axis=1)
    inside = (abs(future - fitted.values) < 2 * fitted.sd)[~np.isnan(future)]

    assert abs(error).mean() < ratio * abs(baseline).mean()
    assert 0.93 < inside.mean() < 0.975
    assert 0.9 < (abs(error) < 2 * fitted.mean_sd).mean() < 0.99
