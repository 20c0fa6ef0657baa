"""The routes of the review pages."""

from django.urls import path

from patients.paths import PATIENT
from telehealth.accounts import logins, passwords, second_factor, sign_on, token_page
from telehealth.review import (
    flag_page,
    inbox_page,
    news,
    patient_page,
    programme_page,
    queue_page,
    report_page,
)
from telehealth.review.sessions import View, page

_PAGES: dict[str, tuple[str, View]] = {
    "queue": ("", queue_page.queue),
    "inbox": ("unmatched/", inbox_page.inbox_page),
    "news": ("news/", news.news),
    "flag": ("flags/<int:id>/", flag_page.flag_page),
    "patients": ("patients/", queue_page.patient_list),
    "patient": (f"{PATIENT}/", patient_page.patient_page),
    "report": (f"{PATIENT}/report/", report_page.report),
    "recording": ("recordings/<int:id>/chart/", patient_page.recording),
    "programme": ("programme/", programme_page.programme_page),
    "tokens": ("tokens/", token_page.token_page),
}

app_name = "review"
urlpatterns = [
    path("login/", logins.Login.as_view(), name="login"),
    path("login/code/", second_factor.code_page, name="code"),
    path("sign-on/", sign_on.start, name="sign_on"),
    path("sign-on/callback/", sign_on.finish, name="signed_on"),
    path("password/", passwords.password_page, name="password"),
    path("logout/", logins.Logout.as_view(), name="logout"),
    *(path(route, page(view), name=name) for name, (route, view) in _PAGES.items()),
]
