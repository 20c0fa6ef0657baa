"""This module tells whether a model trained on a site's recordings would beat the model in use.

The two are compared on the methods, horizons and alert rules given as `choices`, by their mean
error and their numbers of late and false warnings.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forecasting.evaluation.core.accuracy import errors_of
from forecasting.evaluation.core.cells import mean_of_known
from forecasting.evaluation.core.held_out import HeldOut, hold_out
from forecasting.evaluation.core.warnings_given import outcomes
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.rules import Rule


class Choice(NamedTuple):
    """A Choice is the method, horizon and alert rule that a care plan runs."""

    method: str
    horizon_minutes: int
    rule: str


@dataclass(frozen=True)
class Standing:
    """A Standing is how well one model did."""

    error_c: float
    """The mean absolute error."""
    late_warnings: int
    false_warnings: int

    def beats(self, other: "Standing") -> bool:
        """Return whether this model has smaller errors than the other, and warns no worse."""
        return (
            round(self.error_c, 3) < round(other.error_c, 3)
            and self.late_warnings <= other.late_warnings
            and self.false_warnings <= other.false_warnings
        )

    def __str__(self) -> str:
        return (
            f"an error of {self.error_c:.3f} °C, {self.late_warnings} late warnings and "
            f"{self.false_warnings} false ones"
        )


def contest(
    recordings: Sequence[CoreRecording],
    in_use: CoreModel,
    choices: Collection[Choice],
    *,
    butterworth_order: int | None,
) -> tuple[Standing, Standing]:
    """Return the standing of newly trained models, and then that of `in_use`.

    Both are scored on the same people, whom the new models were not trained on.
    """
    new, old = [], []
    for choice in choices:
        method, minutes, _ = choice
        people = hold_out(recordings, [method], minutes, butterworth_order)
        sprts = {method: in_use.sprt(method, minutes)}
        as_now = [replace(each, forecasters=in_use.forecasters, sprts=sprts) for each in people]
        errors = np.array([errors_of(each, method, minutes) for each in (people, as_now)])
        # Keep the points that both forecast, since one may need more history before it starts.
        errors = np.abs(errors[:, np.isfinite(errors).all(axis=0)])
        new.append((mean_of_known(errors[0]), *_faults(people, choice)))
        old.append((mean_of_known(errors[1]), *_faults(as_now, choice)))
    if np.isnan(_total(old).error_c):
        raise NotEnoughDataError("No recording is long enough for both models to forecast.")
    return _total(new), _total(old)


def _faults(people: Sequence[HeldOut], choice: Choice) -> tuple[int, int]:
    """Return the numbers of late warnings and of false ones."""
    found = outcomes(people, choice.method, Rule(choice.rule), choice.horizon_minutes)
    return int((found["early"] == 0).sum()), int(found["false"].sum())


def _total(rows: Sequence[tuple[float, int, int]]) -> Standing:
    errors, late, false = zip(*rows, strict=True)
    return Standing(mean_of_known(errors), sum(late), sum(false))
