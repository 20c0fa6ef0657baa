"""Similar histories as they are stored, and as they may be shown."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from forecasting.methods.daily.precedents import LEAST_LIKENESS, is_precedent, limit_passed
from forecasting.methods.daily.results import SimilarHistory
from forecasting.models import Forecast
from patients.measures import TABLE


@dataclass(frozen=True)
class ShownHistory:
    """Of another patient's history this holds the shape alone: no key, date or level."""

    measure: str
    rank: int
    similarity: float
    own: bool
    first_day: date | None
    last_day: date | None
    past: list[float]
    future: list[float]
    likeness: float | None = None
    passed_limit: str | None = None


@dataclass(frozen=True)
class Precedents:
    """The histories that are really like a patient's last weeks, and what they say together."""

    measure: str
    histories: list[ShownHistory]
    text: str

    @property
    def count(self) -> int:
        return len(self.histories)

    @property
    def passed_high(self) -> int:
        return sum(each.passed_limit == "high" for each in self.histories)

    @property
    def passed_low(self) -> int:
        return sum(each.passed_limit == "low" for each in self.histories)


def to_stored(history: SimilarHistory) -> dict[str, Any]:
    return {
        "owner": history.owner,
        "first_day": history.first_day.isoformat(),
        "similarity": round(history.similarity, 3),
        "shape": history.shape.round(1).tolist(),
        "likeness": history.likeness,
    }


def shown_histories(forecast: Forecast) -> list[ShownHistory]:
    """Every history that a `wmm` forecast used, alike or not."""
    past_days, about = forecast.run.settings["template_days"], forecast.explanation
    shown = []
    for rank, stored in enumerate(forecast.similar, start=1):
        own = stored["owner"] == forecast.patient_id
        first_day = date.fromisoformat(stored["first_day"]) if own else None
        future = stored["shape"][past_days:]
        shown.append(
            ShownHistory(
                measure=forecast.measure,
                rank=rank,
                similarity=stored["similarity"],
                own=own,
                first_day=first_day,
                last_day=first_day and first_day + timedelta(past_days - 1),
                past=stored["shape"][:past_days],
                future=future,
                likeness=stored.get("likeness"),
                passed_limit=limit_passed(
                    future, level=about.get("template_mean", 0), limits=about.get("limits", {})
                ),
            )
        )
    return shown


def precedents(wmm: Forecast) -> Precedents:
    nearest = shown_histories(wmm)
    alike = [each for each in nearest if is_precedent(each.likeness)]
    if alike:
        return Precedents(wmm.measure, alike, _what_they_say(wmm, alike))
    nothing = f"No history is really like the last {wmm.run.settings['template_days']} days"
    if nearest:
        best = max(each.likeness or 0 for each in nearest)
        nothing += f": the nearest is {best:.0%} alike, and {LEAST_LIKENESS:.0%} is needed"
    return Precedents(wmm.measure, [], wmm.reason or f"{nothing}.")


def _what_they_say(wmm: Forecast, alike: list[ShownHistory]) -> str:
    said = f"{len(alike)} similar {'history' if len(alike) == 1 else 'histories'}"
    if shares := sorted(each.likeness for each in alike if each.likeness):
        said += f", {' to '.join(dict.fromkeys(f'{x:.0%}' for x in (shares[0], shares[-1])))} alike"
    sides = [each.passed_limit for each in alike]
    passes = [
        f"{sides.count(side)} went on to average {'at or above' if side == 'high' else 'below'} "
        f"{limit:g} {TABLE[wmm.measure].unit}"
        for side, limit in wmm.explanation.get("limits", {}).items()
        if side == "high" or side in sides
    ]
    return f"{said}. At this patient's level, {' and '.join(passes)}." if passes else f"{said}."
