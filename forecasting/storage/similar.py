"""Similar histories as they are stored, and as they may be shown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from django.db import transaction

from forecasting.methods.daily.precedents import LEAST_LIKENESS, is_precedent, limit_passed
from forecasting.methods.daily.results import SimilarHistory
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import HOLDS_COPIES, Donor, Forecast, Lenders
from patients.measures import TABLE

_COPIES_A_STEP = 1000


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


def to_references(
    histories: Sequence[SimilarHistory],
    donors: Mapping[int, Donor],
    *,
    patient: int,
    settings: DailySettings,
) -> dict[str, Any]:
    """Say where each history lies in its donor's days.

    A patient who does not lend is matched with their own past too. That is copied, as donor 0.
    """
    keys, starts, similarities, likenesses, own = [], [], [], [], []
    for each in histories:
        if donor := donors.get(each.owner):
            keys.append(donor.pk)
            starts.append((each.first_day - donor.first_day).days)
        elif each.owner == patient:
            keys.append(0)
            starts.append(0)
            own.append(to_stored(each))
        else:
            continue
        similarities.append(round(each.similarity, 3))
        likenesses.append(each.likeness)
    return {
        "donors": keys,
        "starts": starts,
        "similarities": similarities,
        "likenesses": likenesses,
        "days": [settings.template_days, settings.horizon_days],
        "own": own,
    }


def forget_donor(owners: Collection[int]) -> None:
    """Take these patients out of every night's similar histories, without reading a forecast.

    Call it in the transaction that deletes the patient, under their lock: until then a night may
    store them anew. Nights of version 0.2.0 need `forget_copies` as well.
    """
    Donor.objects.filter(owner__in=owners).delete()
    Lenders.objects.all().delete()


@transaction.atomic
def forget_copies(owners: Collection[int], *, after: int = 0) -> int | None:
    """Take these patients out of the next few forecasts that hold copies of their histories.

    Return the `after` of the next step, or None after the last. A step may be repeated.
    """
    holders = Forecast.objects.filter(HOLDS_COPIES, pk__gt=after).order_by("pk")
    rows = list(holders.values_list("pk", "similar")[:_COPIES_A_STEP])
    theirs = [pk for pk, similar in rows if any(each["owner"] in owners for each in similar)]
    # Read again under a lock, so that two erasures do not undo each other.
    locked = holders.filter(pk__in=theirs).select_for_update()
    for pk, similar in list(locked.values_list("pk", "similar")):
        kept = [each for each in similar if each["owner"] not in owners]
        Forecast.objects.filter(pk=pk).update(similar=kept)
    return rows[-1][0] if len(rows) == _COPIES_A_STEP else None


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
