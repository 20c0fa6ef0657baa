"""The History page of a patient or a care plan.

It lists "amendments", which record each change with its old and new values.
"""

from datetime import datetime

from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.contenttypes.models import ContentType
from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse

from patients.care.history import sentence
from patients.models import Amendment, CarePlan, Patient

_PAGE_ROWS = 100


def history_page(
    page: admin.ModelAdmin,
    request: HttpRequest,
    subject: Patient | CarePlan,
    amendments: QuerySet[Amendment],
) -> HttpResponse:
    """Show who changed what, with the old and new values.

    This replaces Django's page, which has no values and knows only of changes made in the admin.
    """
    shown = Paginator(amendments, _PAGE_ROWS).get_page(request.GET.get("p"))
    rows: list[tuple[datetime, object, str]] = [
        (each.at, each.by, sentence(each)) for each in shown
    ]
    if not shown.has_next():
        # Changes from before amendments were recorded are known only from Django's own log.
        logged = LogEntry.objects.filter(
            content_type=ContentType.objects.get_for_model(subject), object_id=str(subject.pk)
        )
        first = subject.amendments.order_by("at").first()
        if first:
            logged = logged.filter(action_time__lt=first.at)
        rows += [(each.action_time, each.user, each.get_change_message()) for each in logged]
        rows.sort(key=lambda row: row[0], reverse=True)
    context = {
        "title": f"History of {subject}",
        "opts": page.opts,
        "subject": subject,
        "rows": rows,
        "shown": shown,
    }
    return TemplateResponse(
        request, "admin/history.html", page.admin_site.each_context(request) | context
    )
