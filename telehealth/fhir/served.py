"""This module lists the types of resource that are served, with their rows and search
parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from django.db.models import F, Q, QuerySet

from forecasting import fhir
from forecasting.fhir import Resource
from forecasting.models import Forecast
from patients.formats.fhir.codes import PANEL_CODES
from patients.measures import MEASURES, PRESSURES, TABLE, Codes
from patients.models import Flag, Patient, Reading
from telehealth.fhir import parameters as by
from telehealth.fhir import resources
from telehealth.fhir.parameters import Parameter, any_of
from telehealth.fhir.resources import CODES, LOINC, subject


@dataclass(frozen=True)
class Form:
    """A Form is one way to show a row as a resource.

    Most rows have one. A reading has several: the whole Observation, and an "excerpt" for each
    measure in a panel.
    """

    render: Callable[[Any, str], Resource]
    """It takes the row and the address of the FHIR base."""
    exists: Q = field(default_factory=Q)
    """The filter for the rows that can be shown in this form."""
    code: Parameter | None = None
    """The parameter `code` for this form alone, where a row's forms have different codes."""


@dataclass(frozen=True)
class Served:
    """Served describes one type of resource: its rows, how they are shown, and how they are
    searched."""

    name: str
    rows: QuerySet
    form: Form
    parameters: Mapping[str, Parameter]
    date: str = ""
    """The field behind `_sort=date`."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """The values of parameters in a search that gives neither that parameter nor `_id`."""
    excerpts: Mapping[str, Form] = field(default_factory=dict)
    """Further forms, which only a search by `code` finds, by what follows the dot in their id."""

    @property
    def plain_parameters(self) -> dict[str, Parameter]:
        """Return the search parameters, without those that have a modifier or a chain."""
        return {name: each for name, each in self.parameters.items() if not {":", "."} & set(name)}

    def read(self, visible: QuerySet, id: str, base: str) -> tuple[Any, Resource] | None:
        """Return the row with this id among `visible`, and its resource, or None."""
        key, _, suffix = id.partition(".")
        if suffix in self.excerpts:
            # An excerpt's id is its row's id, a dot and the measure's code.
            id, form = key, self.excerpts[suffix]
        else:
            form = self.form
        row = visible.filter(self.parameters["_id"].match(id), form.exists).first()
        return (row, form.render(row, base)) if row else None


_PATIENT = by.of_patient(by.PATIENT_REFERENCE, "reference")
# The search parameters of every type that has a patient, with each spelling of `patient`.
_OF_A_PATIENT = {"_id": by.KEY} | {
    name + modifier: parameter
    for name in ("patient", "subject")
    for modifiers, parameter in [
        (["", ":Patient"], _PATIENT),
        ([".identifier", ":identifier", ":Patient.identifier"], by.of_patient(by.IDENTIFIER)),
    ]
    for modifier in modifiers
}

_IN_CARE = Q(monitoring__in=resources.IN_CARE)
PATIENTS = Served(
    "Patient",
    Patient.objects.select_related("team"),
    Form(lambda patient, base: resources.patient_resource(patient)),
    {
        "_id": by.PATIENT_ID,
        "identifier": by.IDENTIFIER,
        "active": by.coded("", {"true": _IN_CARE, "false": ~_IN_CARE}),
        "name": by.NAME,
        # A name is stored as one text, so either part may be any of its words.
        "family": by.NAME,
        "given": by.NAME,
        "birthdate": by.dated("birth_date", in_days=True),
        "phone": by.PHONE,
    },
)

# These are filters for readings. One with a pressure, or with several measures, is a panel.
_HAS = {measure: Q(**{f"{measure}__isnull": False}) for measure in MEASURES}
_HAS_PRESSURE = any_of(_HAS[half] for half in PRESSURES)
_IS_PANEL = _HAS_PRESSURE | any_of(one & other for one, other in combinations(_HAS.values(), 2))
# By LOINC code, the readings whose whole Observation has that code.
_OWN_CODE = {CODES[measure]: has & ~_IS_PANEL for measure, has in _HAS.items()} | {
    resources.PRESSURE_PANEL: _HAS_PRESSURE,
    resources.VITAL_SIGNS_PANEL: _IS_PANEL & ~_HAS_PRESSURE,
}
# By LOINC code, the readings that have that measure, alone or in a panel.
_ANY_CODE = {CODES[measure]: has for measure, has in _HAS.items()}
_CODE_SYSTEMS = {
    "loinc": LOINC,
    "snomed": "http://snomed.info/sct",
    "ieee_11073": "urn:iso:std:iso:11073:10101",
}
_COUNTS = Q(state=Reading.State.ACTIVE)


def _by_code(meanings: Mapping[str, Q]) -> Parameter:
    """Return a parameter for codes, given a filter for each LOINC code that we write.

    Every code under which a reading can be sent finds it too, in whichever system.
    """
    synonyms = {CODES[name]: measure.codes for name, measure in TABLE.items()}
    synonyms[resources.PRESSURE_PANEL] = PANEL_CODES
    synonyms[resources.VITAL_SIGNS_PANEL] = Codes(resources.VITAL_SIGNS_PANEL, "", "")
    in_each_system = []
    for standard, system in _CODE_SYSTEMS.items():
        filters: dict[str, Q] = {}
        for written, readings in meanings.items():
            filters |= dict.fromkeys(getattr(synonyms[written], standard).split(), readings)
        in_each_system.append(by.coded(system, filters))
    return by.either(*in_each_system)


def _excerpt(measure: str) -> Form:
    return Form(
        lambda reading, base: resources.excerpt(reading, measure, base),
        exists=_HAS[measure] & _IS_PANEL,
        code=_by_code({CODES[measure]: by.EVERYTHING}),
    )


OBSERVATIONS = Served(
    "Observation",
    Reading.objects.select_related("patient"),
    Form(resources.observation, code=_by_code(_OWN_CODE)),
    _OF_A_PATIENT
    | {
        "identifier": by.SENDERS_IDENTIFIER,
        "code": _by_code(_OWN_CODE | _ANY_CODE),
        "combo-code": _by_code(_OWN_CODE | _ANY_CODE),
        "component-code": _by_code({code: has & _IS_PANEL for code, has in _ANY_CODE.items()}),
        "category": by.coded(resources.CATEGORIES, {"vital-signs": by.EVERYTHING}),
        "date": by.dated("measured_at"),
        "status": by.coded(
            "http://hl7.org/fhir/observation-status",
            {"final": _COUNTS, "entered-in-error": ~_COUNTS},
        ),
    },
    date="measured_at",
    # A client that overlooks `status` must not chart a reading that was set aside.
    defaults={"status": "final"},
    excerpts={CODES[measure]: _excerpt(measure) for measure in MEASURES},
)

_IS_RESOLVED, _IS_MISTAKE = Q(status=Flag.Status.RESOLVED), Q(outcome=Flag.Outcome.DATA_CORRECTED)
FLAGS = Served(
    "Flag",
    Flag.objects.select_related("patient"),
    Form(lambda flag, base: fhir.flag_resource(flag, flag.patient) | _about(flag.patient)),
    _OF_A_PATIENT
    | {
        "code": by.coded(fhir.FLAG_KINDS, {kind: Q(kind=kind) for kind in Flag.Kind.values}),
        "date": by.dated("raised_at", "resolved_at"),
        "status": by.coded(
            "http://hl7.org/fhir/flag-status",
            {
                "active": ~_IS_RESOLVED,
                "inactive": _IS_RESOLVED & ~_IS_MISTAKE,
                "entered-in-error": _IS_RESOLVED & _IS_MISTAKE,
            },
        ),
    },
    date="raised_at",
)

RISK_ASSESSMENTS = Served(
    "RiskAssessment",
    Forecast.objects.filter(method="blend", cause="")
    .select_related("patient")
    .prefetch_related("run")
    .annotate(as_of=F("run__as_of")),
    Form(lambda each, base: fhir.risk_assessment(each, each.patient) | _about(each.patient)),
    _OF_A_PATIENT
    | {
        "code": _by_code({code: Q(measure=measure) for measure, code in CODES.items()}),
        "date": by.dated("as_of", in_days=True),
        "method": by.coded(fhir.METHODS, {"blend": by.EVERYTHING}),
    },
    date="as_of",
)

SERVED = (PATIENTS, OBSERVATIONS, FLAGS, RISK_ASSESSMENTS)


def _about(patient: Patient) -> Resource:
    return {"subject": subject(patient)}
