"""What the review pages' templates need of a patient, a flag or a time."""

from datetime import datetime, timedelta

from django import template
from django.conf import settings
from django.http import HttpRequest
from django.utils import timezone

from patients.flags import evidence
from patients.models import Flag, Patient
from patients.paths import patient_path
from patients.rules import RULES
from patients.rules.wording import days
from telehealth.review.news import news_key

register = template.Library()
register.filter("sentence_at", Flag.sentence_at)
register.filter("status_at", Flag.status_at)
register.filter("evidence", evidence.tables)
register.filter(news_key)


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
    if (born := patient.birth_date) is None:
        return None
    today = patient.local_day(now)
    return max(0, today.year - born.year - ((today.month, today.day) < (born.month, born.day)))


@register.filter
def dialled(phone: str) -> str:
    """Return the number for a tel: link, or nothing if the field holds more than one number."""
    number = phone.replace("(0)", "").translate(str.maketrans("", "", " ()-./"))
    digits = number.removeprefix("+")
    return number if digits.isascii() and digits.isdigit() and len(digits) <= 15 else ""


@register.filter
def age_at(moment: datetime, now: datetime) -> str:
    minutes = max(0, int((now - moment).total_seconds() // 60))
    if minutes < 120:
        return f"{minutes} min"
    return f"{minutes // 60} h" if minutes < 48 * 60 else days(minutes // (24 * 60))


@register.filter
def on_their_clock(moment: datetime) -> str:
    """Django's own filter would turn it into the site's time."""
    year = "" if moment.year == timezone.localdate().year else f" {moment.year}"
    return f"{moment.day} {moment:%b}{year}, {moment:%H:%M}"


@register.filter
def is_followed_up(flag: Flag) -> bool:
    return RULES[flag.kind].is_followed_up


@register.filter
def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.0%}"


@register.filter
def own_address(request: HttpRequest) -> str:
    """Return where a form comes back to, also from a page that was fetched in the background."""
    query = request.GET.copy()
    query.pop("background", None)
    return f"{request.get_full_path().partition('?')[0]}?{query.urlencode()}".removesuffix("?")
