"""These views serve the live board, on which a shift is watched, and the shift's report.

The board has a tile for each live recording of a wearable. A person is "calm" if their status is OK
and their tile has no flag.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.contrib import messages
from django.db.models import Q
from django.http import Http404, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.http import require_http_methods, require_safe

from forecasting.recordings.board import Row, Status, live_board
from patients.flags import sightings
from patients.flags.lost_sensors import end_shift, resume_shift
from patients.formats.spreadsheet import write_csv
from patients.models import Flag, Recording, RecordingState
from patients.models.live import LOST_AFTER
from patients.security import audit, polling
from telehealth.review import live_charts
from telehealth.review.flag_page import colleagues
from telehealth.review.news import news_key
from telehealth.review.plots import Plot
from telehealth.review.sessions import Visit

# A shift can be resumed from the board for this long after its end, and while its sensor sends.
RESUMABLE_FOR = timedelta(hours=1)
USUAL_REPORT, LONGEST_REPORT = timedelta(hours=12), timedelta(days=7)
_LABELS = {
    Status.URGENT: "Urgent",
    Status.WARNING: "Warning",
    Status.LOST: "Sensor lost",
    Status.OK: "OK",
}


@dataclass(frozen=True)
class Tile:
    """A Tile is a row of the board with what its template needs beside it."""

    row: Row
    label: str
    number: str
    plot: Plot | None
    colleagues: list[str]
    version: str
    """Changes when the tile's review buttons must be replaced."""
    sounds_alarm: bool


@require_http_methods(["GET", "HEAD", "POST"])
def live_page(request: Visit) -> HttpResponse:
    """Show the board. With `?poll`, answer only the part that live.js replaces."""
    now = timezone.now()
    if request.method == "POST":
        _change_shifts(request, now)
        return redirect("review:live")

    rows, is_poll = live_board(request.user, now), "poll" in request.GET
    ended = _recently_ended(request, now)
    shown = [row.patient.pk for row in rows] + [each.recording.patient_id for each in ended]
    if is_poll:
        polling.note_polled(request, shown)
    else:
        audit.note_keys(request, shown, changed=False)
        sightings.record(request.user, (flag for row in rows for flag in row.flags))
    counts = Counter(row.status for row in rows)
    context = {
        "now": now,
        "tiles": _tiles(rows, now),
        "counts": [(status, label, counts[status]) for status, label in _LABELS.items()],
        "calm": [row for row in rows if _is_calm(row)],
        "ended": ended,
        "back": reverse("review:live"),
    }
    return render(request, "review/live/board.html" if is_poll else "review/live.html", context)


def _tiles(rows: list[Row], now: datetime) -> list[Tile]:
    flagged_of_each_team = {row.patient.team_id: row.patient for row in rows if row.flags}
    names = {team: colleagues(patient) for team, patient in flagged_of_each_team.items()}
    tiles = []
    for row in rows:
        unanswered = [flag for flag in row.flags if flag.status_at(now) == Flag.Status.OPEN]
        versions = [f"{news_key(f)}/{f.status_at(now)}/{f.owner_id}" for f in row.flags]
        tile = Tile(
            row=row,
            label=_LABELS[row.status],
            number=row.state.shown(row.state.value),
            plot=live_charts.last_hour(row.state, row.patient.limits, now),
            colleagues=names.get(row.patient.team_id, []),
            version=" ".join(versions),
            sounds_alarm=any(flag.severity != Flag.Severity.INFO for flag in unanswered),
        )
        tiles.append(tile)
    return tiles


def _is_calm(row: Row) -> bool:
    return row.status == Status.OK and not row.flags


def _recently_ended(request: Visit, now: datetime) -> list[RecordingState]:
    states = RecordingState.objects.visible_to(request.user)
    is_resumable = Q(ended_at__gt=now - RESUMABLE_FOR) | Q(value_at__gt=now - LOST_AFTER)
    ended = states.in_last_hours(now).filter(is_resumable, ended_at__isnull=False)
    ended = ended.select_related("recording__patient").defer("checkpoint", "recording__packed")
    return list(ended.order_by("-ended_at", "pk"))


def _change_shifts(request: Visit, now: datetime) -> None:
    """End or resume one person's shift, or end those of everybody who is calm."""
    if "end_calm" in request.POST:
        # They are chosen now, since somebody may have become hot after the page was drawn.
        rows = live_board(request.user, now)
        calm = [row.recording for row in rows if _is_calm(row)]
        for recording in calm:
            end_shift(recording, by=request.user, now=now)
        audit.note(request, calm, changed=True)
        messages.success(request, f"Shifts ended: {len(calm)}. Left: {len(rows) - len(calm)}.")
        return

    action = "resume" if "resume" in request.POST else "end"
    try:
        key = forms.IntegerField(min_value=1, max_value=2**62).clean(request.POST.get(action))
        visible = Recording.objects.visible_to(request.user)
        recording = visible.select_related("patient").defer("packed").get(pk=key)
    except (forms.ValidationError, Recording.DoesNotExist):
        raise Http404 from None
    if action == "end":
        end_shift(recording, by=request.user, now=now)
    else:
        resume_shift(recording)
    audit.note(request, [recording], changed=True)
    who = recording.patient.name or recording.patient.identifier
    messages.success(request, f"{who}: shift {'ended' if action == 'end' else 'resumed'}.")


class PeriodForm(forms.Form):
    """A PeriodForm chooses what a shift report covers. Its times are in the site's zone."""

    since = forms.DateTimeField(label="From", required=False)
    until = forms.DateTimeField(label="To", required=False)

    def clean(self) -> dict[str, Any]:
        until = self.cleaned_data.get("until") or timezone.now()
        if not 2000 <= until.year < 3000:
            raise forms.ValidationError("Check the year.")
        since = self.cleaned_data.get("since") or until - USUAL_REPORT
        if not since < until:
            raise forms.ValidationError("The period must begin before it ends.")
        if until - since > LONGEST_REPORT:
            raise forms.ValidationError(f"A report covers at most {LONGEST_REPORT.days} days.")
        return {"since": since, "until": until}


@require_safe
def report(request: Visit) -> HttpResponse:
    """Show the shift report for printing, or with `?format=csv` send it as a file."""
    # The methods are slow to load, and the other pages need none of them.
    from forecasting.recordings.shift_report import CSV_COLUMNS, csv_row, shift_report

    now, form = timezone.now(), PeriodForm(request.GET)
    if not form.is_valid():
        return render(request, "review/live/report.html", {"form": form})
    exposures = shift_report(request.user, **form.cleaned_data, now=now)
    audit.note(request, [each.patient for each in exposures])
    if request.GET.get("format") == "csv":
        name = f"shift-{timezone.localtime(form.cleaned_data['until']):%Y-%m-%d-%H%M}.csv"
        response = HttpResponse(content_type="text/csv; charset=utf-8")
        response["Content-Disposition"] = f'attachment; filename="{name}"'
        write_csv(response, CSV_COLUMNS, map(csv_row, exposures))
        return response
    context = {"form": form, "now": now, "exposures": exposures, **form.cleaned_data}
    return render(request, "review/live/report.html", context)
