"""Compare a stored forecast with the readings that have arrived since its night.

A forecast is made once a night, so by the morning it can be out of date. Charts and worklist rows
say so, because a forecast that lies below this morning's weight would read as a recovery.
"""

from dataclasses import dataclass
from datetime import date, timedelta

from forecasting.methods.daily.history import History
from forecasting.models import Forecast
from patients.measures import TABLE


@dataclass(frozen=True)
class NewerReadings:
    """NewerReadings says whether the days measured since a forecast agree with it."""

    has_overtaken: bool
    """Whether the newest day's mean is outside the forecast's 80% range, or after its last day."""
    sentence: str


def compare_with_newer_days(blend: Forecast, history: History) -> NewerReadings | None:
    """Compare the newest measured day with `blend`, a stored forecast of that method.

    Return None if the forecast has no numbers, or if it already used that day.
    """
    if not blend.columns:
        return None
    night = blend.run.as_of
    # Find the last day that the forecast used, `last_age` days before its night. A reading that
    # was delivered late can be unknown to the forecast and yet precede its night.
    last_known = night - timedelta(blend.explanation.get("rests_on", {}).get("last_age", 0))
    newest = history.last_measured(date.max)
    if newest is None or newest <= last_known:
        return None

    made = f"the night of {night.day} {night:%b}"
    # This is the newest day's index in the forecast. A day before the first is compared with that.
    place = max((newest - night).days - 1, 0)
    if place >= len(blend.columns["value"]):
        return NewerReadings(True, f"Overtaken by newer readings: this forecast is from {made}.")
    mean = float(history.recent(newest, 1)[0])
    if blend.columns["lower_80"][place] <= mean <= blend.columns["upper_80"][place]:
        return NewerReadings(False, f"Newer readings have arrived since {made}, within its range.")
    measure = TABLE[blend.measure]
    side = "above" if mean > blend.columns["value"][place] else "below"
    return NewerReadings(
        True,
        f"Overtaken by newer readings: {mean:.{measure.decimals}f} {measure.unit} on "
        f"{newest.day} {newest:%b} is {side} the range forecast on {made}.",
    )
