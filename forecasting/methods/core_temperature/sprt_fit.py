"""This module fits the alert rule that uses the sequential probability ratio test (SPRT).

Training calls `fit_sprt` for each method and horizon. It replays the recordings, and searches by
Nelder-Mead for the seven parameters of `rules.Sprt` whose alerts best match the events, the periods
when somebody really was too hot (Laxminarayan et al. 2015, appendix A). Two made-up cases, the
probes, rule out parameters that would alert on a steady person or miss a climb.

The paper fits each threshold apart. Here one fit spans four, since a clinic has few events at 39 °C
and a care plan may set any limit.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from forecasting.methods.core_temperature.forecasters import Forecasters
from forecasting.methods.core_temperature.measures import (
    EARLIEST_MINUTES,
    Events,
    Measures,
    measure,
)
from forecasting.methods.core_temperature.replay import Replay
from forecasting.methods.core_temperature.rules import Evidence, Sprt
from forecasting.methods.core_temperature.trace import STEP_MINUTES, Trace, stored
from similarity.arrays import Floats

THRESHOLDS_C = (38.0, 38.5, 39.0, 39.5)
# The search starts within the ranges that the paper reports at 39 °C. `theta` and `phi` choose the
# point of the forecast's interval that is tested. `mu0_c` and `mu1_c` are its mean distance from
# the limit when safe and when too hot, and `sigma_c` is its deviation. `log_a` and `log_b` are the
# log-likelihood ratios at which the alert turns on and off.
START = Sprt(theta=0.8, phi=0.75, mu0_c=-0.8, mu1_c=1.1, sigma_c=0.22, log_a=10.0, log_b=-10.0)
# The first step in each parameter, and then its bounds, in the order of `START`. The steps are
# large because the cost changes only when an alert does, so small ones would find no slope.
FIRST_STEPS = (-0.4, -0.25, -0.4, -0.4, 0.08, 30.0, -30.0)
BOUNDS = ((0, 1), (0, 1), (-3, -0.05), (0.05, 3), (0.05, 1), (-100, 100), (-100, 100))
EVALUATIONS = 150

# Whatever the data reward, the rule must clear for somebody steady this far below the limit,
STEADY_BELOW_C = 0.7
# and must warn of this climb this long before it reaches the limit.
CLIMB_C_PER_MINUTE, CLIMB_NOTICE_MINUTES = 0.03, 17
# Parameters that fail either case cost at least this, which is more than any that pass.
BROKEN_PROMISE_COST = 100.0


def cost(events: Events, measures: Measures, horizon_minutes: int) -> float:
    """Return the cost J of equation A1, with its third term averaged over the events.

    Se is the sensitivity and Sp the specificity. t_d is the minute at which an event began, and t_m
    the minute at which the rule predicted it to begin, ideally 30 minutes sooner. The divisor
    t_d − 30 is kept from zero for an event in the first half hour.
    """
    ideal = events.onset_minutes - EARLIEST_MINUTES
    # `horizons_minutes` is the notice that each event got. The forecast's own horizon accounts for
    # `horizon_minutes` of that, and the rest is how early the predicted onset was.
    predicted = events.onset_minutes - (measures.horizons_minutes - horizon_minutes)
    # J = 10 (1 − Se) + (1 − Sp) + |(t_d − 30 − t_m) / (t_d − 30)| + switches / (2 · events)
    return float(
        10 * (1 - measures.sensitivity)
        + np.nan_to_num(1 - measures.specificity)
        + np.mean(np.abs(ideal - predicted) / np.maximum(ideal, STEP_MINUTES))
        + measures.switches / (2 * len(events.onsets))
    )


def fit_sprt(
    traces: Sequence[Trace], forecasters: Forecasters, method: str, horizon_minutes: int
) -> Sprt:
    """Return the parameters with the least cost on these traces, for one method and horizon."""
    from scipy.optimize import minimize

    bands = [forecasters.forecast(trace, method, horizon_minutes) for trace in traces]
    # Temperatures are now relative to their threshold, so the limit is 0.0 from here on.
    replay = Replay.of(traces, bands, horizon_minutes).relative_to(THRESHOLDS_C)
    events = replay.events(0.0)
    probes = _probes(forecasters, method, horizon_minutes)
    # Require a warning of the climb only if its newest upper bound reaches the limit. The test
    # looks at a point within the interval, so it cannot be asked to see more than the bound does.
    climb_row, newest = 1, 0
    climb_visible = probes.value_c[climb_row, newest] + probes.above_c[climb_row, newest] >= 0

    def objective(parameters: Floats) -> float:
        sprt = Sprt(*parameters)
        steady, climbing = sprt.log_ratio(probes, 0.0)
        # This is positive if the off threshold is above the on threshold, if the steady person does
        # not turn the alert off, or if the climb does not turn it on.
        shortfall = max(
            sprt.log_b - sprt.log_a, steady - sprt.log_b, climb_visible * (sprt.log_a - climbing)
        )
        if shortfall > 0:
            return float(BROKEN_PROMISE_COST + shortfall)
        if not len(events.onsets):
            return 0.0
        alerts = sprt.decide(replay.evidence, 0.0)
        return cost(events, measure(events, alerts, horizon_minutes), horizon_minutes)

    start = np.array(astuple(START))
    simplex = np.vstack([start, start + np.diag(FIRST_STEPS)])
    options = {"initial_simplex": simplex, "maxfev": EVALUATIONS}
    best = minimize(objective, start, method="Nelder-Mead", bounds=BOUNDS, options=options)
    return Sprt(*stored(best.x))


def _probes(forecasters: Forecasters, method: str, horizon_minutes: int) -> Evidence:
    """Return the evidence at the end of the two probes, relative to the limit.

    Row 0 is the steady person and row 1 the climb. Columns are forecasts, the newest first.
    """
    limit_c = 39.0
    # Run 20 minutes past the method's first forecast, to get the five forecasts that a row of
    # evidence holds. The 21 makes `arange` include minute 20.
    minutes = np.arange(0.0, forecasters.wait_minutes(method) + 21, STEP_MINUTES)
    steady = np.full(len(minutes), limit_c - STEADY_BELOW_C)
    climb = limit_c - CLIMB_C_PER_MINUTE * (minutes[::-1] + CLIMB_NOTICE_MINUTES)
    rows = []
    for values in (steady, climb):
        trace = Trace(60 * minutes, values, np.zeros(len(minutes)))
        made = Evidence.of(trace, forecasters.forecast(trace, method, horizon_minutes))
        rows.append([made.value_c[-1] - limit_c, made.below_c[-1], made.above_c[-1]])
    return Evidence(*np.stack(rows, axis=1))
