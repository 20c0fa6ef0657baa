"""This module builds upload pages on which a dry run ends in a button that imports the same file.

The dry run's page carries the file, compressed and in base64, in the hidden field `tried`. The
button posts it back, so a dry run leaves nothing on the server.
"""

import base64
import io
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.contrib.auth.models import User
from django.core.files import File
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.utils.html import format_html_join

from patients.admin.base import ask, html_table
from patients.admin.field_names import DATE_ORDERS, with_field_names
from patients.formats.rows import FileRefusedError
from patients.models import CareTeam

# These are in bytes. Base64 makes the compressed file a third larger, and it must then still fit
# in a request beside the other fields.
_LARGEST_PACKED = settings.DATA_UPLOAD_MAX_MEMORY_SIZE * 2 // 3
_LARGEST_UNPACKED = 50 * 2**20


class FileForm(forms.Form):
    """This is the base of every upload form. Its `file` may come back from a dry run's page."""

    file = forms.FileField()
    team = forms.ModelChoiceField(
        CareTeam.objects.none(), required=False, help_text="Unknown patients are enrolled in it."
    )
    date_order = forms.ChoiceField(
        choices=[("", "As the file shows"), *DATE_ORDERS.items()],
        required=False,
    )
    encoding = forms.CharField(required=False, help_text="Only if the report asks, such as cp1251.")
    columns = forms.CharField(required=False, widget=forms.Textarea({"rows": 2}))
    dry_run = forms.BooleanField(required=False, help_text="Report first; import with a button.")
    example_column = "systolic=Upper value"

    def __init__(self, data: Any = None, files: Any = None, *, user: User, **kwargs: Any) -> None:
        if data and "tried" in data and "file" not in files:
            files = {"file": _unpack(data["tried"], data.get("tried_name", ""))}
        super().__init__(data, files, **kwargs)
        self.order_fields([name for name in self.fields if name != "dry_run"])
        self.fields["team"].queryset = CareTeam.objects.visible_to(user)  # type: ignore[attr-defined]
        hint = f"If the report asks what a column holds. One a line, as in {self.example_column}"
        self.fields["columns"].help_text = hint

    def clean_team(self) -> str | None:
        return getattr(self.cleaned_data["team"], "name", None)

    def clean_columns(self) -> list[str]:
        return [line for line in self.cleaned_data["columns"].splitlines() if line.strip()]


def upload_page(
    page: admin.ModelAdmin,
    request: HttpRequest,
    title: str,
    form_class: type[FileForm],
    store: Callable[[File, dict[str, Any]], HttpResponse | str],
    **form_options: Any,
) -> HttpResponse | None:
    """Show an upload form, and once it is valid, store the file and show the report.

    `store` gets the file and the answers that were filled in. It returns the report as HTML, or a
    redirect, or raises FileRefusedError.
    """

    def act(answers: dict[str, Any]) -> HttpResponse:
        file = answers["file"]
        given = {name: value for name, value in answers.items() if value and name != "file"}
        # Pack the file first, because `store` may close it.
        packed = _pack(file) if answers["dry_run"] else ""
        try:
            report = store(file, dict(given))
        except FileRefusedError as error:
            reason = with_field_names(str(error))
            raise forms.ValidationError(f"The file was refused: {reason}") from None
        if isinstance(report, HttpResponse):
            return report
        context = {"title": "Report", "opts": page.opts, "shown": report}
        if answers["dry_run"]:
            carried = [(name, request.POST.get(name, "")) for name in given if name != "dry_run"]
            context |= {
                "title": "Dry run: nothing was stored",
                "offers_import": True,
                "carried": carried,
                "tried": packed,
                "tried_name": file.name,
            }
        return TemplateResponse(
            request, "admin/uploaded.html", page.admin_site.each_context(request) | context
        )

    return ask(page, request, title, form_class, act, **form_options)


def report_html(
    counts: Mapping[str, int],
    layout: Mapping[str, str],
    notes: Iterable[str],
    refusals: Sequence[tuple[int, str]],
    *more: str,
) -> str:
    """Return an upload's report as HTML. `more` is further HTML to put at its end."""
    layout = {topic: with_field_names(text) for topic, text in layout.items()}
    notes = map(with_field_names, notes)
    refusals = [(line, with_field_names(reason)) for line, reason in refusals]
    parts = [
        html_table(list(counts), [counts.values()]),
        html_table(["How it was read", ""], layout.items()),
        format_html_join("", "<p>{}</p>", ([note] for note in notes)),
        html_table(["Line", "Refused because"], refusals) if refusals else "",
        *more,
    ]
    return format_html_join("", "{}", ([part] for part in parts))


def _pack(file: File) -> str:
    """Return the file as text, or nothing if it is too large to travel in a page."""
    if file.size > _LARGEST_UNPACKED:
        return ""
    packed = zlib.compress(file.read())
    file.seek(0)
    return base64.b64encode(packed).decode() if len(packed) <= _LARGEST_PACKED else ""


def _unpack(text: str, name: str) -> File | None:
    """Return the file that `_pack` wrote, or None if the text is damaged or too large."""
    unpacker = zlib.decompressobj()
    try:
        content = unpacker.decompress(base64.b64decode(text), _LARGEST_UNPACKED + 1)
    except (ValueError, zlib.error):
        return None
    return File(io.BytesIO(content), name) if unpacker.eof else None
