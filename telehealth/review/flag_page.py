"""One flag: where every review is sent, and where a refused one comes back with its note."""

from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_http_methods

from patients.flags import review, sightings
from patients.models import Flag, Patient
from patients.paths import patient_path
from patients.security import audit
from telehealth.review.journal import of_step
from telehealth.review.sessions import Visit, take_unsent, why_unsent

ACTIONS = ("acknowledge", "snooze", "resolve", "assign")


class ReviewForm(forms.Form):
    action = forms.ChoiceField(choices=[(each, each) for each in ACTIONS])
    revision = forms.IntegerField(required=False, min_value=1)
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
    problems: list[str] = []
    if unsent := take_unsent(request):
        too_late = f"The flag has since been resolved. The note was: {unsent.get('note', '')}"
        then = "Check the form below, and send it again." if flag.is_live else too_late
        problems = [f"{why_unsent(request, unsent)} {then}"]
    sent = unsent or request.POST.dict()
    back = sent.get("next", "")
    if not (back.startswith("/") and url_has_allowed_host_and_scheme(back, None)):
        back = patient_path("review:patient", flag.patient.identifier)
    if request.method == "POST":
        form = ReviewForm(request.POST)
        try:
            if not form.is_valid():
                raise forms.ValidationError(form.errors.as_data())
            done = _apply(
                sightings.as_last_seen(flag, request.user), form.cleaned_data, request, now
            )
        except review.OvertakenError as error:
            # The note went into the flag's history.
            audit.note(request, [flag], changed=True)
            problems = [str(error)]
        except forms.ValidationError as error:
            problems = _in_words(error)
        else:
            audit.note(request, [flag], changed=True)
            messages.success(request, f"{flag.patient.name or flag.patient.identifier}: {done}.")
            return redirect(back)
        flag.refresh_from_db()
    audit.note(request, [flag])
    sightings.record(request.user, [flag])
    context = {
        "now": now,
        "flag": flag,
        "patient": flag.patient,
        "steps": [of_step(each) for each in flag.history.select_related("by").reverse()],
        "colleagues": colleagues(flag.patient),
        "problems": problems,
        "sent": sent,
        "back": back,
    }
    # A refusal is 200 like any form's, which also keeps it in the access log.
    return render(request, "review/flag.html", context)


def colleagues(patient: Patient) -> list[str]:
    return [each.username for each in review.assignable(patient)]


def _apply(flag: Flag, answers: dict[str, Any], request: Visit, now: datetime) -> str:
    """Do the review, and return what was done in words."""
    common = {"by": request.user, "now": now, "note": answers["note"]}
    common["revision"] = answers["revision"]
    match answers["action"]:
        case "acknowledge":
            review.acknowledge(flag, **common)
            return "acknowledged"
        case "snooze":
            until = _end_of_snooze(answers, now)
            review.snooze(flag, until=until, **common)
            return f"snoozed until {timezone.localtime(until):%a %d %b, %H:%M}"
        case "resolve":
            if not answers["outcome"]:
                raise forms.ValidationError("Choose an outcome.")
            review.resolve(
                flag, outcome=answers["outcome"], follow_up_on=answers["follow_up_on"], **common
            )
            again = (
                f", to be looked at again on {flag.follow_up_on:%d %b}" if flag.follow_up_on else ""
            )
            return f"resolved{again}"
    to = review.assignable(flag.patient).filter(username=answers["to"]).first()
    if answers["to"] and to is None:
        raise forms.ValidationError(review.NOT_IN_THE_TEAM)
    review.assign(flag, to=to, by=request.user, now=now)
    return f"assigned to {to or 'nobody'}"


def _end_of_snooze(answers: dict[str, Any], now: datetime) -> datetime:
    if day := answers["until"]:
        return datetime.combine(day, datetime.min.time(), timezone.get_default_timezone())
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
