"""This module fits the SPRT alert rule by Nelder-Mead, as in appendix A of Laxminarayan et al.
(2015).

The paper fits each threshold apart. Here one fit spans four, since a clinic has few events at
39 °C and a care plan may set any limit.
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
# Within the ranges that the paper reports at 39 °C.
START = Sprt(theta=0.8, phi=0.75, mu0_c=-0.8, mu1_c=1.1, sigma_c=0.22, log_a=10.0, log_b=-10.0)
# The cost is a staircase: a small first simplex would lie flat on one of its steps.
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
    """Return the cost of equation A1, with its third term averaged over the events.

    That term's divisor, t_d − 30, is kept from zero for an event in the first half hour.
    """
    ideal = events.onset_minutes - EARLIEST_MINUTES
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
    replay = Replay.of(traces, bands, horizon_minutes).relative_to(THRESHOLDS_C)
    events = replay.events(0.0)
    probes = _probes(forecasters, method, horizon_minutes)
    # No weighing of a forecast and its bound can warn of a climb that the bound itself misses.
    climb_visible = probes.value_c[1, 0] + probes.above_c[1, 0] >= 0

    def objective(parameters: Floats) -> float:
        sprt = Sprt(*parameters)
        steady, climbing = sprt.log_ratio(probes, 0.0)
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
    """Return the evidence of the two cases that every fit must get right, relative to the limit:
    the steady person, and the climb.
    """
    limit_c = 39.0
    minutes = np.arange(0.0, forecasters.wait_minutes(method) + 21, STEP_MINUTES)
    steady = np.full(len(minutes), limit_c - STEADY_BELOW_C)
    climb = limit_c - CLIMB_C_PER_MINUTE * (minutes[::-1] + CLIMB_NOTICE_MINUTES)
    rows = []
    for values in (steady, climb):
        trace = Trace(60 * minutes, values, np.zeros(len(minutes)))
        made = Evidence.of(trace, forecasters.forecast(trace, method, horizon_minutes))
        rows.append([made.value_c[-1] - limit_c, made.below_c[-1], made.above_c[-1]])
    return Evidence(*np.stack(rows, axis=1))
