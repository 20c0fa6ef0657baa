"""Work out which night is due, start it, and say whether it has run.

A night is named for the last day whose readings it uses, its `as_of`. It falls due on the next
day, at `settings.NIGHT_HOUR` in the site's time zone.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from forecasting.models import Run
from forecasting.nightly.plan import open_run
from patients.db.prepared import prepared

# Missed nights are made up only if there are at most this many to run. After a longer stop,
# clinicians need today's worklist more than last month's forecasts.
MAX_NIGHTS_CAUGHT_UP = 7


@dataclass(frozen=True)
class NightStatus:
    """A NightStatus describes the newest night, with a warning if the flags are out of date."""

    as_of: date | None
    status: str
    is_current: bool
    """Whether the night that was due has run completely."""
    warning: str | None


def due_at(as_of: date) -> datetime:
    """Return when the night falls due, even if a clock change skips or repeats that hour."""
    zone = timezone.get_default_timezone()
    return datetime.combine(as_of + timedelta(1), time(settings.NIGHT_HOUR), zone).astimezone(UTC)


def due_night(now: datetime) -> date:
    """Return the newest night that has fallen due."""
    yesterday = timezone.localdate(now) - timedelta(1)
    return yesterday if now >= due_at(yesterday) else yesterday - timedelta(1)


def nights_up_to(last: date) -> list[date]:
    """Return the missed nights, oldest first, and then `last`.

    Only the newest run may change flags. Run in this order, each is the newest in its turn.
    """
    newest = Run.objects.order_by("as_of").values_list("as_of", flat=True).last()
    gap = (last - newest).days if newest else 1
    count = gap if 1 <= gap <= MAX_NIGHTS_CAUGHT_UP else 1
    return [last - timedelta(back) for back in reversed(range(count))]


def open_due_run(now: datetime) -> None:
    """Open the next night that is due. Several schedulers may call this often and at once."""
    as_of = nights_up_to(due_night(now))[0]
    # Wait for the night before to finish, but for 12 hours at most, in case it is stuck.
    underway = Run.objects.filter(status=Run.Status.RUNNING, as_of=as_of - timedelta(1))
    if not underway.filter(started_at__gt=now - timedelta(hours=12)).exists():
        open_run(as_of, now=now, unless_started_since=due_at(as_of))


@prepared
def _newest_run() -> QuerySet[Run, tuple[date, str]]:
    return Run.objects.order_by("-as_of").values_list("as_of", "status")[:1]


def night_status(now: datetime) -> NightStatus:
    newest = _newest_run()
    if not newest:
        return NightStatus(None, "none", False, "No night has run yet, so no trend is flagged.")
    as_of, status = newest[0]
    warning = None
    due = due_night(now)
    if as_of < due:
        warning = f"The night of {due} has not run. Trend flags date from {as_of}."
    elif status != Run.Status.COMPLETE:
        warning = f"The night of {as_of} is {status}. Some flags may be missing."
    return NightStatus(as_of, status, warning is None, warning)
