"""Create, extend and delete `Donor` rows.

A lender is a patient whose history the night searches for stretches that resemble other patients'.
A Donor row is a copy of one lender's daily means. Forecasts store references into that copy, so
they still show the same days after the lender's readings are corrected. Nights share a row while
the lender's past is unchanged, and it is deleted with the last of those nights' forecasts.
"""

from collections.abc import Sequence
from datetime import date

from django.db import transaction
from django.db.models import Exists, Min, OuterRef, Q

from forecasting.methods.daily.history import History
from forecasting.models import Donor, Forecast, Run
from patients.models.people import lock_patients


def keep_donors(lenders: Sequence[History], measure: str, as_of: date) -> dict[int, Donor]:
    """Store each lender's daily means for this night, and return the rows by patient key.

    A lender who was just erased gets no row.
    """
    found = _matching_donors(lenders, measure)
    outdated = [each for each in lenders if not _is_up_to_date(found.get(each.owner), each, as_of)]
    if not outdated:
        return found
    with transaction.atomic():
        # Lock the lenders and read their rows again, so that neither an erasure nor another
        # worker can come between the check and the write.
        present = lock_patients([each.owner for each in outdated])
        current, changed = _matching_donors(outdated, measure), []
        for history in outdated:
            found.pop(history.owner, None)
            if history.owner not in present:
                continue
            donor = current.get(history.owner) or Donor(
                owner=history.owner, measure=measure, first_day=history.first_day, last_night=as_of
            )
            found[history.owner] = donor
            if donor.pk is None or len(donor.means) < len(history.means):
                donor.means = history.means
            elif donor.last_night >= as_of:
                continue
            donor.last_night = max(donor.last_night, as_of)
            changed.append(donor)
        Donor.objects.bulk_create(
            changed,
            update_conflicts=True,
            update_fields=["packed", "last_night"],
            unique_fields=["pk"],
        )
    return found


def prune_donors(run: Run) -> None:
    """Delete the rows that are older than every night that has forecasts, or may yet store some."""
    has_forecasts = Exists(Forecast.objects.filter(run=OuterRef("pk")))
    kept = Run.objects.filter(has_forecasts | Q(status=Run.Status.RUNNING) | Q(pk=run.pk))
    Donor.objects.filter(last_night__lt=kept.aggregate(first=Min("as_of"))["first"]).delete()


def _matching_donors(histories: Sequence[History], measure: str) -> dict[int, Donor]:
    """Return, by owner, the newest row that agrees with their history on all days they share."""
    by_owner, found = {each.owner: each for each in histories}, {}
    for donor in Donor.objects.filter(owner__in=by_owner, measure=measure).order_by("-pk"):
        history = by_owner[donor.owner]
        if donor.owner not in found and donor.first_day == history.first_day:
            stored = donor.means[: len(history.means)]
            # Bytes are compared so that NaN, an unmeasured day, equals NaN.
            if stored.tobytes() == history.means[: len(stored)].tobytes():
                found[donor.owner] = donor
    return found


def _is_up_to_date(donor: Donor | None, history: History, as_of: date) -> bool:
    return bool(donor and donor.last_night >= as_of and len(donor.means) >= len(history.means))
