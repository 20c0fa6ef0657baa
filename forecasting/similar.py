"""Similar histories as they are stored, and as they may be shown."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from forecasting.methods.daily.results import SimilarHistory
from forecasting.models import Forecast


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


def to_stored(history: SimilarHistory) -> dict[str, Any]:
    return {
        "owner": history.owner,
        "first_day": history.first_day.isoformat(),
        "similarity": round(history.similarity, 3),
        "shape": history.shape.round(1).tolist(),
    }


def shown_histories(forecast: Forecast) -> list[ShownHistory]:
    past_days = forecast.run.settings["template_days"]
    shown = []
    for rank, stored in enumerate(forecast.similar, start=1):
        own = stored["owner"] == forecast.patient_id
        first_day = date.fromisoformat(stored["first_day"]) if own else None
        shown.append(
            ShownHistory(
                measure=forecast.measure,
                rank=rank,
                similarity=stored["similarity"],
                own=own,
                first_day=first_day,
                last_day=first_day and first_day + timedelta(past_days - 1),
                past=stored["shape"][:past_days],
                future=stored["shape"][past_days:],
            )
        )
    return shown
