"""The page of one flag. Every review is posted here, and a refused one is shown here again."""

from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods

from patients.flags import review, sightings
from patients.forms.repeats import local_address
from patients.models import Flag, Patient
from patients.paths import patient_path
from patients.security import audit
from telehealth.review import clocks, sections
from telehealth.review.journal import of_step
from telehealth.review.sessions import Visit, take_unsent, why_unsent

ACTIONS = ("acknowledge", "snooze", "resolve", "assign", "reopen")


class ReviewForm(forms.Form):
    """This form reads any of the reviews. `action` says which, and so which fields matter."""

    action = forms.ChoiceField(choices=[(each, each) for each in ACTIONS])
    revision = forms.IntegerField(required=False, min_value=1)
    seen = forms.CharField(required=False)
    note = forms.CharField(required=False, max_length=2000)
    hours = forms.IntegerField(required=False, min_value=1, max_value=24 * 365)
    until = forms.DateField(required=False)
    outcome = forms.ChoiceField(required=False, choices=[(e.value, e) for e in review.OUTCOMES])
    follow_up_on = forms.DateField(required=False)
    to = forms.CharField(required=False)


@require_http_methods(["GET", "HEAD", "POST"])
def flag_page(request: Visit, id: int) -> HttpResponse:
    flags = Flag.objects.visible_to(request.user).select_related("patient")
    flag, now = get_object_or_404(flags, pk=id), timezone.now()
    unsent = take_unsent(request)
    sent = unsent or request.POST.dict()
    patients_page = patient_path("review:patient", flag.patient.identifier)
    back = local_address(sent.get("next", "")) or patients_page

    problems: list[str] = []
    if unsent:
        too_late = f"The flag has since been resolved. The note was: {unsent.get('note', '')}"
        advice = "Check the form below, and send it again." if flag.is_live else too_late
        problems = [f"{why_unsent(request, unsent)} {advice}"]
    elif request.method == "POST":
        problems = _try_review(request, flag, now)
        if not problems:
            return redirect(back)
        flag = get_object_or_404(flags, pk=id)

    audit.note(request, [flag])
    sightings.record(request.user, [flag])
    steps = flag.history.select_related("by").reverse()
    context = {
        "now": now,
        "flag": flag,
        "patient": flag.patient,
        "steps": [of_step(step) for step in steps],
        "colleagues": colleagues(flag.patient),
        "problems": problems,
        "sent": sent,
        "back": back,
    }
    # A refusal has status 200, like any form with errors. That also keeps it in the audit log.
    with timezone.override(flag.patient.zone):
        return render(request, "review/flag.html", context)


def colleagues(patient: Patient) -> list[str]:
    """Return the names of those to whom the patient's flags can be assigned."""
    return [each.username for each in review.assignable(patient)]


def _try_review(request: Visit, flag: Flag, now: datetime) -> list[str]:
    """Apply the posted review. Return the reasons why it was refused, or an empty list."""
    form = ReviewForm(request.POST)
    if not form.is_valid():
        return _in_words(forms.ValidationError(form.errors.as_data()))
    action = form.cleaned_data["action"]
    is_from_the_queue = "#row-" in request.POST.get("next", "")
    if action in ("acknowledge", "reopen") and is_from_the_queue:
        sections.hold_place(request, flag.patient_id, now)
    try:
        done = _apply(sightings.as_last_seen(flag, request.user), form.cleaned_data, request, now)
    except forms.ValidationError as error:
        return _in_words(error)
    except review.OvertakenError as error:
        # The review's note went into the flag's history.
        audit.note(request, [flag], changed=True)
        return [str(error)]
    audit.note(request, [flag], changed=True)
    # A snoozed flag leaves the queue, so its message carries the button that takes it back.
    undo = f"{flag.pk} {review.version_of(flag)}" if action == "snooze" else ""
    who = flag.patient.name or flag.patient.identifier
    messages.success(request, f"{who}: {done}.", extra_tags=undo)
    return []


def _apply(flag: Flag, answers: dict[str, Any], request: Visit, now: datetime) -> str:
    """Do the review, and return what was done in words."""
    common = {"by": request.user, "now": now, "seen": answers["seen"]}
    note, revision = answers["note"], answers["revision"]
    match answers["action"]:
        case "acknowledge":
            earlier = flag.history.filter(action=Flag.Status.ACKNOWLEDGED).last()
            was_acknowledged = flag.status == Flag.Status.ACKNOWLEDGED
            review.acknowledge(flag, note=note, revision=revision, **common)
            if was_acknowledged and earlier and earlier.by != request.user:
                return f"acknowledged, as {earlier.by} had already done"
            return "acknowledged"
        case "snooze":
            until = _end_of_snooze(answers, now)
            review.snooze(flag, until=until, note=note, revision=revision, **common)
            return f"snoozed until {clocks.labelled_time(until, flag.patient)}"
        case "resolve":
            if not answers["outcome"]:
                raise forms.ValidationError("Choose an outcome.")
            ending = {"outcome": answers["outcome"], "follow_up_on": answers["follow_up_on"]}
            review.resolve(flag, note=note, revision=revision, **ending, **common)
            if flag.follow_up_on:
                return f"resolved, to be looked at again on {flag.follow_up_on:%d %b}"
            return "resolved"
        case "reopen":
            review.reopen(flag, note=note, **common)
            return "the review is taken back"
    owner = review.assignable(flag.patient).filter(username=answers["to"]).first()
    if answers["to"] and owner is None:
        raise forms.ValidationError(review.NOT_IN_THE_TEAM)
    review.assign(flag, to=owner, **common)
    return f"assigned to {owner or 'nobody'}"


def _end_of_snooze(answers: dict[str, Any], now: datetime) -> datetime:
    """Return the start of the clinic's day that was chosen, or else the hours from now."""
    if answers["until"]:
        midnight = datetime.min.time()
        return datetime.combine(answers["until"], midnight, timezone.get_default_timezone())
    if not answers["hours"]:
        raise forms.ValidationError("Say for how long.")
    return now + timedelta(hours=answers["hours"])


def _in_words(error: forms.ValidationError) -> list[str]:
    if not hasattr(error, "error_dict"):
        return error.messages
    return [
        f"{name.replace('_', ' ').capitalize()}: {' '.join(said)}"
        for name, said in error.message_dict.items()
    ]
