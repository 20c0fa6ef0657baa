"""Store, erase and show similar histories: past stretches of days that resemble a patient's.

They are of two kinds, both stored on the forecast of `wmm`, the wavelet method. Patterns are the
stretches that it forecast from. Precedents are those whose trend was like the patient's, which
clinicians see with what followed. Both are stored as references into `Donor` rows, the copies of
patients' daily means. Of another patient only a shape is shown: the daily values, less the
stretch's own mean, with no key or date.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from django.db import transaction

from forecasting.methods.daily.precedents import (
    LATER_DAYS,
    LEAST_LIKENESS,
    MOST_DAYS_FOLLOWED,
    is_precedent,
    limit_passed,
)
from forecasting.methods.daily.results import SimilarHistory
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import HOLDS_COPIES, Donor, Forecast, Lenders
from forecasting.storage.precedents import stored_precedents
from patients.measures import TABLE

_COPIES_A_STEP = 1000


@dataclass(frozen=True)
class ShownHistory:
    """A ShownHistory is safe to show: of another patient it holds no key, date or level."""

    measure: str
    rank: int
    similarity: float
    own: bool
    first_day: date | None
    last_day: date | None
    past: list[float]
    future: list[float]
    """`past` is the matched days and `future` those that followed, both less the mean of `past`."""
    likeness: float | None = None
    """The share of the variance of the patient's own days that `past` reproduces, from 0 to 1."""
    passed_limit: str | None = None
    """Which limit, "high" or "low", the mean of the first 8 days of `future` passes, if any.

    The patient's own recent mean is added to `future` first.
    """
    difference: float | None = None
    """How far a precedent's trend is from the patient's, in the measure's unit."""
    passed_limit_later: str | None = None
    """The same as `passed_limit` for days 15 to 28, if `future` has them all."""


@dataclass(frozen=True)
class Precedents:
    """Precedents are the histories that are like a patient's last weeks, with a summary."""

    measure: str
    histories: list[ShownHistory]
    text: str
    limits: Mapping[str, float] = field(default_factory=dict)
    """The limits on the mean that the patient had on that night, by side."""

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
    """Return a copy of a similar history as JSON."""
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
    """Return references that say where each history lies in its donor's days.

    `donors` is by patient key. A patient with no Donor row can still be matched with their own
    past. Such a history is copied into "own", and gets the donor key 0.
    """
    keys, starts, similarities, likenesses, own = [], [], [], [], []
    for each in histories:
        donor = donors.get(each.owner)
        if donor:
            keys.append(donor.pk)
            starts.append(each.first_day.toordinal() - donor.first_day.toordinal())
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

    Version 0.2.0 stored such copies. One call handles the forecasts whose keys follow `after`, and
    may be repeated. Return the `after` for the next call, or None when none is left.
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
    """Return every pattern that a `wmm` forecast used, alike or not."""
    return _shown(forecast, forecast.similar)


def precedents(wmm: Forecast) -> Precedents:
    """Return the precedents that were stored with a `wmm` forecast, and what they say together."""
    if wmm.precedents is None:
        return _precedents_among_patterns(wmm)
    histories = _shown(wmm, stored_precedents(wmm))
    measure, limits = TABLE[wmm.measure], wmm.explanation.get("limits", {})
    if not histories:
        days = wmm.run.settings["template_days"]
        within = f"{measure.notable_change:g} {measure.unit}"
        return Precedents(
            wmm.measure, [], f"No history is within {within} of the last {days} days' trend."
        )

    furthest = max(each.difference or 0 for each in histories)
    # Round up to a tenth, and to at least 0.1, so that "within" stays true.
    within = f"{max(math.ceil(round(10 * furthest, 6)), 1) / 10:.1f} {measure.unit}"
    text = f"{_count(histories)}, within {within} of this patient's trend."
    sides = [each.passed_limit for each in histories]
    passes = _passes(wmm, sides)
    if passes:
        days = wmm.run.settings["horizon_days"]
        text += f" At this patient's level, {passes} over the next {days} days."
        followed = [each for each in histories if len(each.future) >= MOST_DAYS_FOLLOWED]
        if followed:
            later = [each.passed_limit_later for each in followed]
            # "Did so" is clear only while the high limit is the one limit spoken of.
            is_all_high = "low" not in sides + later
            counts = f"{later.count('high')} did so" if is_all_high else _passes(wmm, later)
            counts = counts or "none passed the limit"
            text += f" Of {len(followed)} followed for four weeks, {counts} in weeks 3 and 4."
    return Precedents(wmm.measure, histories, text, limits)


def _shown(forecast: Forecast, stored_histories: Iterable[dict[str, Any]]) -> list[ShownHistory]:
    """Remove from stored histories all that could identify another patient."""
    past_days, horizon_days = map(forecast.run.settings.get, ("template_days", "horizon_days"))
    level = forecast.explanation.get("template_mean", 0)
    limits = forecast.explanation.get("limits", {})
    shown = []
    for rank, stored in enumerate(stored_histories, start=1):
        own = stored["owner"] == forecast.patient_id
        first_day = date.fromisoformat(stored["first_day"]) if own else None
        future = stored["shape"][past_days:]
        passed_later = None
        if len(future) >= MOST_DAYS_FOLLOWED:
            passed_later = limit_passed(future[LATER_DAYS], level=level, limits=limits)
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
                passed_limit=limit_passed(future[:horizon_days], level=level, limits=limits),
                difference=stored.get("difference"),
                passed_limit_later=passed_later,
            )
        )
    return shown


def _precedents_among_patterns(wmm: Forecast) -> Precedents:
    """Read a night from before version 0.4.0, which stored only the patterns that `wmm` used."""
    nearest = shown_histories(wmm)
    alike = [each for each in nearest if is_precedent(each.likeness)]
    if not alike:
        text = f"No history is really like the last {wmm.run.settings['template_days']} days"
        if nearest:
            best = max(each.likeness or 0 for each in nearest)
            text += f": the nearest is {best:.0%} alike, and {LEAST_LIKENESS:.0%} is needed"
        return Precedents(wmm.measure, [], wmm.reason or f"{text}.")

    text = _count(alike)
    shares = [each.likeness for each in alike if each.likeness]
    if shares:
        least, most = f"{min(shares):.0%}", f"{max(shares):.0%}"
        text += f", {least} alike" if least == most else f", {least} to {most} alike"
    passes = _passes(wmm, [each.passed_limit for each in alike])
    if passes:
        text += f". At this patient's level, {passes}"
    return Precedents(wmm.measure, alike, f"{text}.", wmm.explanation.get("limits", {}))


def _count(histories: Sequence[ShownHistory]) -> str:
    return f"{len(histories)} similar {'history' if len(histories) == 1 else 'histories'}"


def _passes(wmm: Forecast, sides: list[str | None]) -> str:
    """Say how many histories passed the high limit, and the low one if any did."""
    clauses = []
    for side, limit in wmm.explanation.get("limits", {}).items():
        if side == "high" or side in sides:
            beyond = "at or above" if side == "high" else "below"
            amount = f"{limit:g} {TABLE[wmm.measure].unit}"
            clauses.append(f"{sides.count(side)} went on to average {beyond} {amount}")
    return " and ".join(clauses)
