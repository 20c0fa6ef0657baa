"""The filters and tags with which the review pages' templates show patients, flags and times."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from django import template
from django.conf import settings
from django.http import HttpRequest

from patients.curation import telephone
from patients.flags import evidence, review
from patients.models import Flag, Patient
from patients.paths import patient_path
from patients.rules import RULES
from patients.rules.wording import days
from telehealth.review import clocks
from telehealth.review.news import news_key

_SNOOZE_LENGTHS = {
    1: "1 hour",
    4: "4 hours",
    24: "1 day",
    72: "3 days",
    168: "1 week",
    336: "2 weeks",
}

register = template.Library()
register.filter("sentence_at", Flag.sentence_at)
register.filter("status_at", Flag.status_at)
register.filter("evidence", evidence.tables)
register.filter(news_key)
register.filter("version", review.version_of)
register.filter("in_words", telephone.values_in_words)
# Django's own `date` filter would convert this time to another zone.
on_their_clock = register.filter("on_their_clock", clocks.clock_text)
register.filter("clock", clocks.patients_time)
register.filter("labelled_clock", clocks.labelled_time)
register.filter(clocks.has_own_zone)


@register.simple_tag
def site_title() -> str:
    return settings.SITE_TITLE


@register.simple_tag
def idle_minutes() -> int:
    return settings.SESSION_IDLE // timedelta(minutes=1)


@register.filter
def path(patient: Patient, page: str = "patient") -> str:
    return patient_path(f"review:{page}", patient.identifier)


@register.filter
def called(patient: Patient) -> str:
    return patient.name or patient.identifier


@register.filter
def years_at(patient: Patient, now: datetime) -> int | None:
    """Return the patient's age in whole years, if their birth date is known."""
    born, today = patient.birth_date, patient.local_day(now)
    if born is None:
        return None
    is_before_birthday = (today.month, today.day) < (born.month, born.day)
    return max(0, today.year - born.year - is_before_birthday)


@register.filter
def dialled(phone: str) -> str:
    """Return the number for a tel: link, or nothing if the field holds more than one number."""
    number = phone.replace("(0)", "").translate(str.maketrans("", "", " ()-./"))
    digits = number.removeprefix("+")
    return number if digits.isascii() and digits.isdigit() and len(digits) <= 15 else ""


@register.filter
def age_at(moment: datetime, now: datetime) -> str:
    """Return how long ago the moment was, such as "40 min", "5 h" or "3 days"."""
    minutes = max(0, int((now - moment).total_seconds() // 60))
    if minutes < 120:
        return f"{minutes} min"
    return f"{minutes // 60} h" if minutes < 48 * 60 else days(minutes // (24 * 60))


@register.filter
def item(mapping: Mapping[Any, Any], key: Any) -> Any:
    return mapping.get(key)


@register.filter
def is_followed_up(flag: Flag) -> bool:
    return RULES[flag.kind].is_followed_up


@register.simple_tag
def snooze_lengths(flag: Flag, sent_hours: str) -> list[tuple[int, str, bool]]:
    """Return each length on offer as (hours, label, whether it is the selected one)."""
    usual = 1 if flag.severity == Flag.Severity.URGENT else 24
    selected = next((hours for hours in _SNOOZE_LENGTHS if str(hours) == sent_hours), usual)
    return [(hours, label, hours == selected) for hours, label in _SNOOZE_LENGTHS.items()]


@register.filter
def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.0%}"


@register.filter
def own_address(request: HttpRequest) -> str:
    """Return the page's address, for a form to come back to, without the `background` mark."""
    query = request.GET.copy()
    query.pop("background", None)
    return f"{request.get_full_path().partition('?')[0]}?{query.urlencode()}".removesuffix("?")
