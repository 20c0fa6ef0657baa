import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenarios import simulate
from forecasting.methods.daily.filters import BANK
from forecasting.methods.daily.level import forecast_level
from forecasting.methods.daily.site import SiteLevel
from tests.forecasting.methods.daily.cases import AS_OF, history

SITE = SiteLevel(mean=130, spread=12)


def forecast(*series, **told):
    return forecast_level(np.array(series, dtype=float), horizon_days=8, typical_noise=8.0, **told)


def dense_filter(means, noises, change_day, drift, share, fade, bend, step_sigmas):
    """One filter in textbook matrices: its fit, and the mean and variance of the next 8 days."""
    move = np.array([[1, 1, 0], [0, 0.95, 0], [0, 0, fade]])
    shocks, see = np.diag([drift, bend, share * (1 - fade**2)]), np.array([1.0, 0, 1])
    x = np.array([means[0], 0, 0])
    first = share + (1 - share) * noises[0]
    p = np.array([[first, 0, -share], [0, bend / (1 - 0.95**2), 0], [-share, 0, share]])
    scale, squares, days, lean, fits = 64.0, 0.0, 0.0, 0.0, [0.0]
    for day, y in enumerate(means[1:], start=1):
        x, p, noise = move @ x, move @ p @ move.T + shocks, (1 - share) * noises[day]
        p[0, 0] += 1.5 * 0.3 * 0.7 ** (day - change_day - 1) * (day > change_day)
        if np.isnan(y):
            continue
        surprise, variance = y - see @ x, (see @ p @ see + noise) * scale
        fits.append(-np.log(variance) / 2 - 4 * np.log1p(surprise**2 / variance / 7))
        sigmas = np.clip(surprise / variance**0.5, -2.5, 2.5)
        lean = 0.75 * lean + (1 - 0.75**2) ** 0.5 * sigmas
        used, clipped = np.clip(sigmas, -1.75, 1.75) * variance**0.5, sigmas * variance**0.5
        if abs(lean) > step_sigmas:
            p[0, 0], lean, used = p[0, 0] + 4, 0.0, surprise
        s = see @ p @ see + noise
        x, p = x + p @ see / s * used, p - np.outer(p @ see, see @ p) / s
        days, squares = 0.99 * days + 1, 0.99 * squares + clipped**2 / s
        scale = (4 * 64 + squares) / (4 + days)
    fit = sum(each * 0.997 ** (4 * (len(fits) // 4 - n // 4)) for n, each in enumerate(fits))
    p[0, 0] += 1.5 * 0.7 ** (len(means) - 1 - change_day)
    ahead, noise = [], (1 - share) * np.nanmean((noises + 0 * means)[-32:])
    for _ in range(8):
        x, p = move @ x, move @ p @ move.T + shocks
        ahead.append((see @ x, (see @ p @ see + noise) * scale * (4 + days) / (2 + days)))
    return fit - np.log1p((drift + 100 * bend) / 0.02) / 2, *np.array(ahead).T


def test_the_compiled_bank_agrees_with_plain_matrices():
    means = simulate("steady", 1, seed=3, days=90)[0]
    means[0], means[50:] = 130, means[50:] - 25
    sittings = np.random.default_rng(0).integers(1, 5, 90)
    noises = (0.4 + 0.6 / sittings) / (0.4 + 0.6 / sittings)[~np.isnan(means)].mean()
    fits, values, variances = map(
        np.array, zip(*(dense_filter(means, noises, 85, *f) for f in BANK), strict=True)
    )
    weights = np.exp(fits - fits.max()) / np.exp(fits - fits.max()).sum()

    fitted = forecast(means, sittings=sittings[None], changed=np.arange(90)[None] == 85)

    assert_allclose(fitted.values[0], weights @ values)
    assert_allclose(fitted.sd[0] ** 2, weights @ (variances + (values - weights @ values) ** 2))


def test_one_wild_day_barely_moves_it_and_a_step_is_followed_within_a_week():
    calm = np.random.default_rng(0).normal(150, 5, 200)
    wild, stepped = forecast([*calm, *calm[:6], 250], [*calm, *(calm[:7] - 25)]).values.mean(axis=1)
    assert wild == pytest.approx(150, abs=3)
    assert stepped == pytest.approx(125, abs=5)


@pytest.mark.parametrize("side", [1, -1], ids=["gain", "loss"])
@pytest.mark.parametrize(
    ("calm_days", "noise"), [(0, 0), (14, 0.6), (30, 0.2), (90, 0), (300, 0.4)]
)
def test_after_a_run_of_surprises_the_band_holds_the_last_day(calm_days, noise, side):
    calm = np.random.default_rng(0).normal(0, noise, calm_days)
    weights = 80 + side * np.array([[*calm, 0.2, 1.0, 1.8, 3.2]])

    fitted = forecast_level(weights, horizon_days=8, typical_noise=0.6)

    assert (abs(fitted.values - weights[0, -1]) < 1.21 * fitted.sd).all()


def test_a_long_run_moves_it_and_one_wild_day_does_not_even_widen_it():
    calm = np.random.default_rng(0).normal(80, 0.2, 90)
    series = np.array([[*calm, 80.2, 81, 81.8, 83.2], [*calm, 80.1, 80.1, 79.8, 83.2]])

    fitted = forecast_level(series, horizon_days=8, typical_noise=0.6)

    assert fitted.values[0].min() > 82.2
    assert fitted.values[1].max() < 80.3
    assert fitted.sd[1].max() < 0.4


def test_a_new_patient_is_drawn_towards_the_site_and_a_known_or_far_one_hardly():
    days = np.tile([-8.0, 8], 50)
    new = np.append(np.full(96, np.nan), days[:4])
    patients = 150 + new, 150 + days, 230 + new
    drawn, alone = forecast(*patients, site=SITE), forecast(*patients)
    shares = (alone.values - drawn.values)[:, -1] / (alone.values[:, -1] - 130)

    assert shares == pytest.approx([0.14, 0, 0.02], abs=0.03)
    assert drawn.site_share == pytest.approx(shares, abs=0.03)


def test_intervals_widen_as_a_history_thins_and_ages():
    days, gap = simulate("drifting", 300, seed=1, days=120), np.full((300, 13), np.nan)
    thin = np.where(np.arange(120) % 8 == 7, days, np.nan)
    full, stale, sparse = (forecast(*each) for each in (days, np.hstack([days, gap]), thin))
    assert full.sd.mean() < min(stale.sd.mean(), sparse.sd.mean())
    assert full.mean_sd.mean() < stale.mean_sd.mean() < sparse.mean_sd.mean()


@pytest.mark.parametrize("days", [3, 16], ids=["new", "stale"])
def test_intervals_from_three_days_are_honest(days):
    means = simulate("drifting", 2000, seed=2, days=days + 8)
    means = means[np.isfinite(means[:, :3]).all(axis=1)]
    past, future = means[:, :days], means[:, days:]
    past[:, 3:] = np.nan
    others = map(history, simulate("drifting", 100, seed=3, days=120))
    fitted = forecast(*past, site=SiteLevel.learn(others, AS_OF, typical_noise=8))
    assert 0.92 < (abs(future - fitted.values) < 2 * fitted.sd)[~np.isnan(future)].mean() < 0.98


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
