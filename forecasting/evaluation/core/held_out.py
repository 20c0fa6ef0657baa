"""This module pairs each person's recordings with models that were fitted on other people only.

This is leave-one-person-out cross-validation. A trace is a cleaned recording.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.core_temperature.forecasters import Forecasters
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.rules import Sprt
from forecasting.methods.core_temperature.sprt_fit import fit_sprt
from forecasting.methods.core_temperature.trace import Band, Trace
from forecasting.methods.core_temperature.training import (
    TooLittleTrainingDataError,
    fit_forecasters,
    suitable_order,
)
from forecasting.methods.progress import Track, untracked

# Beyond this many people, several are left out at a time, so that the work grows linearly.
MOST_FOLDS = 24


@dataclass(frozen=True)
class HeldOut:
    """A HeldOut is one person's recordings, with the models that are tried on them."""

    patient: str
    names: Sequence[str]
    traces: Sequence[Trace]
    forecasters: Forecasters
    sprts: Mapping[str, Sprt]
    """For each method, the fitted alert rule that uses the sequential probability ratio test."""
    fitted_on: Sequence[Trace] = ()
    """The other people's traces, on which the models were fitted."""

    def bands(self, method: str, horizon_minutes: int) -> list[Band]:
        """Return a method's forecasts for each of the person's recordings."""
        return [self.forecasters.forecast(trace, method, horizon_minutes) for trace in self.traces]


def hold_out(
    recordings: Sequence[CoreRecording],
    methods: Sequence[str],
    horizon_minutes: int,
    butterworth_order: int | None,
    *,
    track: Track = untracked,
) -> list[HeldOut]:
    """Leave each person out in turn, and fit the models on the rest.

    Raise NotEnoughDataError with fewer than two people, or too few minutes.
    """
    traces: dict[str, list[Trace]] = {}
    names: dict[str, list[str]] = {}
    for recording in sorted(recordings, key=lambda each: (str(each.patient), str(each.name))):
        trace = Trace.of(recording)
        if len(trace.seconds):
            traces.setdefault(recording.patient, []).append(trace)
            names.setdefault(recording.patient, []).append(recording.name)
    patients = list(traces)
    if len(patients) < 2:
        raise NotEnoughDataError(
            "Leaving one person out needs core-temperature recordings of at least 2 people; "
            f"found {len(patients)}."
        )
    if butterworth_order is None:
        butterworth_order = suitable_order([trace for own in traces.values() for trace in own])

    people = []
    for fold in track(range(min(len(patients), MOST_FOLDS)), "Leaving people out"):
        left_out = patients[fold::MOST_FOLDS]
        others = [trace for other in patients if other not in left_out for trace in traces[other]]
        try:
            fitted = fit_forecasters(others, butterworth_order=butterworth_order)
        except TooLittleTrainingDataError as error:
            raise NotEnoughDataError(f"Too little is left without one person. {error}") from error
        sprts = {method: fit_sprt(others, fitted, method, horizon_minutes) for method in methods}
        people += [HeldOut(own, names[own], traces[own], fitted, sprts, others) for own in left_out]
    return sorted(people, key=lambda person: str(person.patient))
