"""This package holds the forms on a patient's page. Each saves through what the API calls.

To add a form, subclass `PatientForm` and list it in `FORMS`, under the name that it is posted with.
"""

from telehealth.review.patient_forms.base import PatientForm
from telehealth.review.patient_forms.events import EventForm, RemovalForm
from telehealth.review.patient_forms.readings import CorrectionForm, ReadingForm, WithdrawalForm
from telehealth.review.patient_forms.settings import LimitsForm, MonitoringForm
from telehealth.review.patient_forms.treatment import MedicationForm, NoChangeForm

__all__ = ["FORMS", "PatientForm"]

FORMS: dict[str, type[PatientForm]] = {
    "event": EventForm,
    "reading": ReadingForm,
    "medication": MedicationForm,
    "no_change": NoChangeForm,
    "limits": LimitsForm,
    "monitoring": MonitoringForm,
    "removal": RemovalForm,
    "correction": CorrectionForm,
    "withdrawal": WithdrawalForm,
}
