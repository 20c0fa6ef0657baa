"""Ask before a form records a death, since that closes every flag and stops all new ones."""

from django import forms

from patients.models import Patient

FIELD = "death_confirmed"


def confirmation_field() -> forms.Field:
    """Return the hidden field that remembers whether the question has been asked."""
    return forms.CharField(required=False, initial="no", widget=forms.HiddenInput)


def ask_before_recording_death(form: forms.BaseForm, stored: Patient) -> None:
    """Refuse the form once if it marks the patient as deceased. Call this from its `clean`.

    A post without the hidden field comes from a script, which cannot be asked.
    """
    deceased = Patient.Monitoring.DECEASED
    is_death = form.cleaned_data.get("monitoring") == deceased and stored.monitoring != deceased
    if is_death and form.data.get(FIELD) == "no":
        form.data = form.data.copy()  # type: ignore[attr-defined]
        form.data[FIELD] = "asked"  # type: ignore[index]
        who = f"{stored.name} ({stored.identifier})" if stored.name else stored.identifier
        form.add_error(
            "monitoring",
            f"Are you sure that {who} has died? Their flags will be closed, and no reading will "
            "be flagged again. Save once more to confirm.",
        )
