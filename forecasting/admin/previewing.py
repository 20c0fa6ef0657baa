"""This module gives an admin form a button that shows the effect of its limits without saving."""

from typing import TYPE_CHECKING, Any

from django.contrib import admin
from django.http import HttpRequest

from patients.security import audit

if TYPE_CHECKING:
    from forecasting.treatment.preview import Preview

BUTTON = "_preview"


class PreviewingAdmin(admin.ModelAdmin):
    """A subclass defines `preview`, and its template includes `admin/limits_preview.html`."""

    def preview(self, request: HttpRequest, row: Any, values: dict[str, Any]) -> "Preview":
        """Return the effect of giving the stored row these values."""
        raise NotImplementedError

    def get_form(
        self, request: HttpRequest, obj: Any = None, change: bool = False, **kwargs: Any
    ) -> Any:
        form_class: Any = super().get_form(request, obj, change=change, **kwargs)
        if BUTTON not in request.POST:
            return form_class

        class UnsavedForm(form_class):
            def is_valid(self) -> bool:
                """Make the admin show the form again, as it was filled in."""
                self.full_clean()
                return False

        return UnsavedForm

    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        response: Any = super().changeform_view(request, *args, **kwargs)
        # Compute the preview after the admin's transaction has ended, so that it holds no locks.
        context = getattr(response, "context_data", None)
        if BUTTON in request.POST and context and context["original"] and not context["errors"]:
            form = context["adminform"].form
            values = {name: form.cleaned_data[name] for name in form.changed_data}
            context["preview"] = self.preview(request, context["original"], values)
            audit.note(request, [effect.patient for effect in context["preview"].effects])
        return response
