"""Stop a form that was opened a while ago from overwriting a colleague's later change.

Each field carries the value that it was shown with, in Django's hidden `initial-<name>` input.
When the form comes back, that value is compared with what was sent and with what is now stored:

- A field that only the colleague changed keeps the colleague's value.
- A field that both changed, to different values, is a conflict. Nothing is saved, and the form
  says what is now stored. Saving once more then replaces that value knowingly.

A post without the hidden inputs, as a script may send, is taken as it is.
"""

from collections.abc import Collection, Sequence
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db import connection
from django.http import HttpRequest, QueryDict

# Fields that only make sense together. Two people who change different ones are in conflict.
_LINKED_FIELDS = [{"monitoring", "paused_until"}]


class ConflictCheck(forms.BaseForm):
    """This mixin adds the check to a form whose initial values are the stored ones."""

    kept_labels: Sequence[str] = ()
    """The labels of the fields in which a colleague's change was kept."""

    def check_for_conflicts(self, only: Collection[str] | None = None) -> None:
        """Turn the check on. Call this once the form has all its fields and initial values."""
        self._checked_names = [
            name
            for name, field in self.fields.items()
            if (only is None or name in only) and not (field.disabled or field.widget.is_hidden)
        ]
        for name in self._checked_names:
            self.fields[name].show_hidden_initial = True

    def full_clean(self) -> None:
        fields = [self[name] for name in getattr(self, "_checked_names", ())]
        conflicts = self._merge_with_stored(fields) if self.is_bound and fields else []
        super().full_clean()
        for field in conflicts:
            self.add_error(
                field.name,
                f"Someone changed this to {_stored_in_words(field)} after you opened the page. "
                "Nothing was saved. Save again to replace their change with yours.",
            )

    @property
    def kept_message(self) -> str:
        """This sentence says which of a colleague's changes were kept. It is empty if none were."""
        if not self.kept_labels:
            return ""
        labels = ", ".join(self.kept_labels).lower()
        return f"Someone else had changed this in the meantime, and their change stands: {labels}."

    def _merge_with_stored(self, fields: list[forms.BoundField]) -> list[forms.BoundField]:
        """Copy the colleague's changes into the form's data, and return the fields in conflict."""
        # `mine` are the fields that this user changed, and `theirs` those that a colleague did.
        mine = set(self.changed_data)
        for linked in _LINKED_FIELDS:
            if mine & linked:
                mine |= linked
        is_from_page = any(name.startswith("initial-") for name in self.data)
        theirs = [field for field in fields if is_from_page and _has_changed_since_shown(field)]
        conflicts = [
            field for field in theirs if field.name in mine and _differs(field, field.data)
        ]
        kept = [field for field in theirs if field.name not in mine]

        self.data = _editable_copy(self.data)
        for field in kept:
            _write_stored_value(self.data, field, field.html_name)
        # Set the hidden inputs to the stored values, so that a second save is not a conflict again.
        for field in fields:
            _write_stored_value(self.data, field, field.html_initial_name)
        self.kept_labels = [str(field.label) for field in kept]
        return conflicts


class ConflictCheckedAdmin(admin.ModelAdmin):
    """This mixin adds the check to an admin's change form. The site gives it to every admin."""

    def get_form(
        self, request: HttpRequest, obj: Any = None, change: bool = False, **kwargs: Any
    ) -> Any:
        form_class: Any = super().get_form(request, obj, change=change, **kwargs)
        if obj is None:
            return form_class

        class CheckedForm(ConflictCheck, form_class):
            def __init__(self, *args: Any, **kwargs: Any) -> None:
                super().__init__(*args, **kwargs)
                self.check_for_conflicts()

        return CheckedForm

    def get_object(
        self, request: HttpRequest, object_id: str, from_field: str | None = None
    ) -> Any:
        """Return the row. A save locks it, so that two saves at once see each other's values."""
        row = super().get_object(request, object_id, from_field)
        is_saving = request.method == "POST" and connection.in_atomic_block
        if row and is_saving and self.has_change_permission(request, row):
            locked = self.model._base_manager.select_for_update(no_key=True)
            row.refresh_from_db(from_queryset=locked)
        return row

    def save_related(self, request: HttpRequest, form: Any, formsets: Any, change: bool) -> None:
        super().save_related(request, form, formsets, change)
        if change and form.kept_message:
            self.message_user(request, form.kept_message, messages.WARNING)


def _has_changed_since_shown(field: forms.BoundField) -> bool:
    """Return whether the stored value is no longer the one that the page showed."""
    hidden_input, data = field.field.hidden_widget(), field.form.data
    name, files = field.html_initial_name, field.form.files
    # A field with no hidden input was not on the page, so it counts as unchanged. The exception is
    # a multiple choice, which has no hidden input when nothing is chosen.
    is_multiple = isinstance(hidden_input, forms.MultipleHiddenInput)
    if not is_multiple and hidden_input.value_omitted_from_data(data, files, name):
        return False
    return _differs(field, hidden_input.value_from_datadict(data, files, name))


def _differs(field: forms.BoundField, sent: Any) -> bool:
    """Return whether a value, as a browser sent it, differs from the stored one."""
    stored = field.initial
    if isinstance(stored, str) and isinstance(sent, str):
        # Browsers change line endings.
        return stored.strip().splitlines() != sent.strip().splitlines()
    return field.field.has_changed(stored, sent)


def _write_stored_value(data: QueryDict, field: forms.BoundField, name: str) -> None:
    """Put the field's stored value into `data` under `name`, as a browser would send it."""
    value, widget = field.field.prepare_value(field.initial), field.field.widget
    if isinstance(widget, forms.MultiWidget):
        for place, part in enumerate(widget.decompress(value) or ()):
            data[f"{name}_{place}"] = "" if part is None else str(part)
    elif isinstance(field.field, forms.ModelMultipleChoiceField | forms.MultipleChoiceField):
        data.setlist(name, [str(each) for each in value or ()])
    else:
        data[name] = "" if value is None else str(value)


def _editable_copy(data: Any) -> QueryDict:
    if isinstance(data, QueryDict):
        return data.copy()
    copy = QueryDict(mutable=True)
    copy.update(data)
    return copy


def _stored_in_words(field: forms.BoundField) -> str:
    value = field.field.prepare_value(field.initial)
    chosen = [str(each) for each in value] if isinstance(value, list) else [str(value)]
    labels = [
        str(label) for key, label in getattr(field.field, "choices", ()) if str(key) in chosen
    ]
    if value in field.field.empty_values:
        return "nothing"
    return f"“{', '.join(labels or chosen)}”"
