"""The routes of the review pages."""

from django.contrib.auth import views as auth
from django.contrib.auth.forms import AuthenticationForm
from django.contrib.messages.views import SuccessMessageMixin
from django.http import HttpResponse
from django.urls import path, reverse_lazy

from patients.paths import PATIENT
from telehealth.review import flag_page, news, patient_page, programme_page, queue_page, report_page
from telehealth.review.sessions import View, page


class Login(auth.LoginView):
    template_name = "review/login.html"

    def form_valid(self, form: AuthenticationForm) -> HttpResponse:
        """Log in, and delete expired sessions, which may hold a note that was never sent."""
        self.request.session.clear_expired()
        return super().form_valid(form)


class PasswordChange(SuccessMessageMixin, auth.PasswordChangeView):
    template_name = "review/password.html"
    success_url = reverse_lazy("review:queue")
    success_message = "Your password is changed."


_PAGES: dict[str, tuple[str, View]] = {
    "queue": ("", queue_page.queue),
    "news": ("news/", news.news),
    "flag": ("flags/<int:id>/", flag_page.flag_page),
    "patients": ("patients/", queue_page.patient_list),
    "patient": (f"{PATIENT}/", patient_page.patient_page),
    "report": (f"{PATIENT}/report/", report_page.report),
    "recording": ("recordings/<int:id>/chart/", patient_page.recording),
    "programme": ("programme/", programme_page.programme_page),
    "password": ("password/", PasswordChange.as_view()),
}

app_name = "review"
urlpatterns = [
    path("login/", Login.as_view(), name="login"),
    path("logout/", auth.LogoutView.as_view(next_page="review:login"), name="logout"),
    *(path(route, page(view), name=name) for name, (route, view) in _PAGES.items()),
]
