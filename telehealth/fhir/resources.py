"""This module renders patients and readings as FHIR R4 resources.

A reading with a pressure, or with several measures, is a "panel": one Observation with a component
for each measure. An "excerpt" shows one of them alone. `base` is this server's FHIR address.
"""

import re
from typing import Any

from django.conf import settings
from django.db.models import Q

from forecasting.fhir import Resource, concept
from patients.formats.fhir.owners import OWN_SYSTEM
from patients.measures import PRESSURES, TABLE
from patients.models import Patient, Reading

LOINC = "http://loinc.org"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
PRESSURE_PANEL, VITAL_SIGNS_PANEL = "85354-9", "85353-1"
CODES = {name: measure.codes.loinc.split()[0] for name, measure in TABLE.items()}
# A patient who is in one of these states is `active` in FHIR.
IN_CARE = (Patient.Monitoring.ACTIVE, Patient.Monitoring.PAUSED)

_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")
_NUMBERED_ID = re.compile(r"number\.([1-9][0-9]{0,17})")
_IRREGULAR = concept("http://snomed.info/sct", "361137007") | {"text": "Irregular heart beat"}
# These codes mean the same as ours for a home reading, and many clients know only them.
_SECOND_CODES = {PRESSURE_PANEL: "55284-4", CODES["spo2"]: "59408-5"}
# LOINC's "Annotation comment", for a reading that has a note and no values.
_NOTE_ALONE = "48767-8"
_UCUM = {"mmHg": "mm[Hg]", "bpm": "/min"}


def identifier_system() -> str:
    return settings.IDENTIFIER_SYSTEM or OWN_SYSTEM


def patient_id(patient: Patient) -> str:
    """Return the clinic's identifier, or "number.N" where FHIR does not allow that as an id."""
    is_usable = _ID.fullmatch(patient.identifier) and not _NUMBERED_ID.fullmatch(patient.identifier)
    return patient.identifier if is_usable else f"number.{patient.pk}"


def has_patient_id(id: str, number: str = "pk") -> Q:
    """Return a filter for the row whose `patient_id` is `id`. `number` is the field of its key."""
    numbered = _NUMBERED_ID.fullmatch(id)
    if numbered:
        return Q(**{number: numbered[1]})
    return Q(identifier=id) if _ID.fullmatch(id) else Q(pk=None)


def subject(patient: Patient) -> Resource:
    """Return a reference to the patient. It has the identifier too, for use on another server."""
    reference = f"Patient/{patient_id(patient)}"
    return {"reference": reference, "type": "Patient", "identifier": _identifier(patient)}


def patient_resource(patient: Patient) -> Resource:
    record_number = concept("http://terminology.hl7.org/CodeSystem/v2-0203", "MR")
    return filled(
        resourceType="Patient",
        id=patient_id(patient),
        identifier=[{"use": "usual", "type": record_number} | _identifier(patient)],
        active=patient.monitoring in IN_CARE,
        name=patient.name and [{"text": patient.name}],
        telecom=patient.phone and [{"system": "phone", "value": patient.phone}],
        birthDate=patient.birth_date and patient.birth_date.isoformat(),
        deceasedBoolean=patient.monitoring == Patient.Monitoring.DECEASED or None,
        managingOrganization={"display": patient.team.name},
    )


def observation(reading: Reading, base: str) -> Resource:
    """Return the whole reading as one Observation, so that it is one reading again when
    imported."""
    values = {name: value for name, value in reading.values._asdict().items() if value}
    if values.keys() & PRESSURES:
        # The profile of a blood pressure wants both halves, even one that was not measured.
        main: Resource = {"code": _code(PRESSURE_PANEL, "Blood pressure")}
        parts = [_measured(*each) for each in (dict.fromkeys(PRESSURES) | values).items()]
    elif len(values) > 1:
        # The profile of this panel wants its measures as members. Each leads to an excerpt.
        members = [{"reference": f"Observation/{reading.pk}.{CODES[name]}"} for name in values]
        main = {"code": _code(VITAL_SIGNS_PANEL, "Vital signs"), "hasMember": members}
        parts = [_measured(*each) for each in values.items()]
    elif values:
        main, parts = _measured(*values.popitem()), []
    else:
        main, parts = {"code": _code(_NOTE_ALONE, "Note")}, []
    if reading.irregular:
        parts.append({"code": _IRREGULAR, "valueBoolean": True})
    note = reading.note and [{"text": reading.note}]
    return _observation(reading, base, id=str(reading.pk), **main, note=note, component=parts)


def excerpt(reading: Reading, measure: str, base: str) -> Resource:
    """Return one measure of a reading as an Observation of its own.

    This is for clients that look for measures by `code`, and not among components.
    """
    return _observation(
        reading,
        base,
        id=f"{reading.pk}.{CODES[measure]}",
        **_measured(measure, getattr(reading, measure)),
        derivedFrom=[{"reference": f"Observation/{reading.pk}"}],
    )


def filled(**elements: Any) -> Resource:
    """Return the elements that are not null or empty, since FHIR forbids those."""
    return {name: value for name, value in elements.items() if value not in (None, "", [])}


def _observation(reading: Reading, base: str, *, id: str, **content: Any) -> Resource:
    by_device = reading.entry == Reading.Entry.DEVICE
    return filled(
        resourceType="Observation",
        id=id,
        meta={"source": base},
        status="final" if reading.state == Reading.State.ACTIVE else "entered-in-error",
        category=[concept(CATEGORIES, "vital-signs")],
        subject=subject(reading.patient),
        effectiveDateTime=reading.measured_at_with_offset.isoformat(),
        issued=reading.received_at.isoformat(),
        device={"display": "The patient's home device"} if by_device else None,
        **content,
    )


def _measured(measure: str, value: float | None) -> Resource:
    """Return the code and value of one measure, for an Observation or a component."""
    part = {"code": _code(CODES[measure], TABLE[measure].label)}
    if value is None:
        absent = concept("http://terminology.hl7.org/CodeSystem/data-absent-reason", "unknown")
        return part | {"dataAbsentReason": absent}
    unit = TABLE[measure].unit
    ucum = {"system": "http://unitsofmeasure.org", "code": _UCUM.get(unit, unit)}
    # In FHIR, 120.0 would claim a precision that no cuff has.
    number = int(value) if value == int(value) else value
    return part | {"valueQuantity": {"value": number, "unit": unit} | ucum}


def _code(loinc: str, text: str) -> Resource:
    codes = filter(None, (loinc, _SECOND_CODES.get(loinc)))
    return {"coding": [{"system": LOINC, "code": code} for code in codes], "text": text}


def _identifier(patient: Patient) -> Resource:
    return {"system": identifier_system(), "value": patient.identifier}
