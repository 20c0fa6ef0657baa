"""The routes of the review pages."""

from django.urls import path

from patients.paths import PATIENT
from telehealth.accounts import logins, passwords, second_factor, sign_on, token_page
from telehealth.review import (
    due_page,
    flag_page,
    history_page,
    inbox_page,
    live_page,
    month_pages,
    news,
    patient_list,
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
    "due": ("due/", due_page.due_page),
    "patients": ("patients/", patient_list.patient_list),
    "patient": (f"{PATIENT}/", patient_page.patient_page),
    "report": (f"{PATIENT}/report/", report_page.report),
    "history": (f"{PATIENT}/history/", history_page.history_page),
    "recording": ("recordings/<int:id>/chart/", patient_page.recording),
    "live": ("live/", live_page.live_page),
    "shift_report": ("live/report/", live_page.report),
    "programme": ("programme/", programme_page.programme_page),
    "months": ("programme/months/", month_pages.months_page),
    "month": ("programme/months/<str:month>/", month_pages.month_page),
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
