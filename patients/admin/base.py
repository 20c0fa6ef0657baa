"""The base classes and helpers that the admin's pages share.

`TeamAdmin` limits a page to the user's care teams and writes the audit log. `ReadOnly` turns off
Django's own editing, and `ask` shows the one-form pages through which changes are made instead.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, cast

from django import forms
from django.contrib import admin
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.contrib.admin.views.main import ChangeList
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.core.paginator import Paginator
from django.db.models import ForeignKey, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.utils.functional import cached_property
from django.utils.html import format_html, format_html_join

from patients import changes
from patients.forms.repeats import took_effect
from patients.models import Patient
from patients.security import audit
from patients.security.access import TeamScoped

COUNTED_UP_TO = 2000


def user_of(request: HttpRequest) -> User:
    return cast(User, request.user)


class CappedPaginator(Paginator):
    """This paginator stops counting early, since a count of millions is slower than the page.

    Rows beyond the count are reached through filters.
    """

    @cached_property
    def count(self) -> int:
        rows = cast(QuerySet, self.object_list)
        return rows.order_by().values("pk")[:COUNTED_UP_TO].count()


class LoggedChangeList(ChangeList):
    """This list writes the patients whom it shows to the audit log."""

    def get_results(self, request: HttpRequest) -> None:
        super().get_results(request)
        audit.note(request, self.result_list)


class TeamAdmin(admin.ModelAdmin):
    """A TeamAdmin shows and offers only the rows of the user's care teams, and logs each access."""

    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER
    paginator = CappedPaginator

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return super().get_queryset(request).visible_to(request.user)  # type: ignore[attr-defined, no-any-return]

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return LoggedChangeList

    def get_search_results(
        self, request: HttpRequest, queryset: Any, search_term: str
    ) -> tuple[Any, bool]:
        """Search as Django does. A list that is searched by its patient's identifier also finds
        the patient as every other page does: by name or telephone, and however it is spelt."""
        found, may_repeat = super().get_search_results(request, queryset, search_term)
        text = search_term.strip()
        if text and "patient__identifier" in self.search_fields:
            patients = Patient.objects.visible_to(request.user).matching(text)
            of_these_patients = queryset.filter(patient__in=patients)
            # Alone, this filter can use the index of a large table.
            found = of_these_patients if len(self.search_fields) == 1 else found | of_these_patients
        return found, may_repeat

    def get_object(
        self, request: HttpRequest, object_id: str, from_field: str | None = None
    ) -> Any:
        row = super().get_object(request, object_id, from_field)
        audit.note(request, [row])
        return row

    def find(self, request: HttpRequest, pk: int | str, permission: str) -> Any:
        """Return the row for a custom view, or raise if the user may not see or use it."""
        if not getattr(self, f"has_{permission}_permission")(request):
            raise PermissionDenied
        if (row := self.get_object(request, str(pk))) is None:
            raise Http404
        return row

    def log_addition(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        audit.note(request, [obj], changed=True)
        return super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        audit.note(request, [obj], changed=True)
        return super().log_change(request, obj, message)

    def log_deletions(self, request: HttpRequest, queryset: Any) -> Any:
        audit.note(request, queryset, changed=True)
        return super().log_deletions(request, queryset)

    def formfield_for_foreignkey(
        self, db_field: ForeignKey, request: HttpRequest, **kwargs: Any
    ) -> Any:
        choices = db_field.related_model._default_manager.all()  # type: ignore[union-attr]
        if isinstance(choices, TeamScoped):
            kwargs["queryset"] = choices.visible_to(request.user)
        return super().formfield_for_foreignkey(db_field, request, **kwargs)

    def follow_changes(self, request: HttpRequest, patients: Collection[int]) -> None:
        """Log a change to these patients, and recompute their forecasts and trend flags."""
        audit.note_keys(request, patients, changed=True)
        changes.recompute(set(patients))


class ReadOnly:
    """This mixin forbids adding, editing and deleting rows that only the application may write."""

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_act_permission(self, request: HttpRequest) -> bool:
        """Return whether the user may run this admin's actions, which needs `change` permission."""
        return admin.ModelAdmin.has_change_permission(cast(admin.ModelAdmin, self), request)


def ask(
    page: admin.ModelAdmin,
    request: HttpRequest,
    title: str,
    form_class: type[forms.Form],
    act: Callable[[dict[str, Any]], HttpResponse | None],
    *,
    about: Iterable[object] = (),
    **form_options: Any,
) -> HttpResponse | None:
    """Show a page with one form, and call `act` with its answers once they are valid.

    `about` is listed above the form. As the second step of a list's action, the page carries the
    selected rows along. Sending the same answers twice calls `act` once, unless it is a dry run.
    """
    # A list's action also arrives as a POST, so only this hidden field shows the form was sent.
    is_answered = "answered" in request.POST
    form = form_class(*((request.POST, request.FILES) if is_answered else ()), **form_options)
    if form.is_valid():
        try:
            response = act(form.cleaned_data)
        except ValidationError as error:
            form.add_error(None, error.messages)
        else:
            # Tell the guard against double submission whether a repeat must be ignored.
            took_effect(request, has_effect=not form.cleaned_data.get("dry_run"))
            return response
    carried = ("action", "select_across", ACTION_CHECKBOX_NAME)
    context = {
        "title": title,
        "opts": page.opts,
        "form": form,
        "about": list(about),
        "carried": [(name, value) for name in carried for value in request.POST.getlist(name)],
        "media": page.media + form.media,
    }
    return TemplateResponse(
        request, "admin/ask.html", page.admin_site.each_context(request) | context
    )


def first_few(rows: QuerySet, describe: Callable[[Any], str], request: HttpRequest) -> list[str]:
    """Describe the first ten rows, and say how many more there are."""
    shown = list(rows[:10])
    audit.note(request, shown)
    more = rows.count() - len(shown)
    lines = [describe(row) for row in shown]
    return [*lines, f"and {more} more"] if more else lines


def html_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    cells = (["–" if cell is None else cell for cell in row] for row in rows)
    return format_html(
        "<table><thead><tr>{}</tr></thead><tbody>{}</tbody></table>",
        format_html_join("", "<th>{}</th>", ([name] for name in header)),
        format_html_join("", f"<tr>{'<td>{}</td>' * len(header)}</tr>", cells),
    )


class ActionButtons(admin.ModelAdmin):
    """This mixin offers a list's actions as buttons on the page of a single row."""

    change_form_template = "admin/actions_on_one.html"

    def actions_for(self, row: Any) -> Collection[str]:
        """Return the names of the actions that apply to this row. By default, all do."""
        return [str(name) for name in self.actions or ()]

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        row = context.get("original")
        if row:
            choices = self.get_action_choices(request, default_choices=[])
            context["buttons"] = [each for each in choices if each[0] in self.actions_for(row)]
            # The list that the action returns to shows this row's patient.
            patient = getattr(row, "patient_id", None)
            if patient:
                context["after_action"] = f"?patient__id__exact={patient}"
        return super().render_change_form(request, context, *args, **kwargs)
