"""Write a patient's flags and forecasts as resources of FHIR R4, the health data standard.

A flag becomes a Flag, and a forecast becomes a RiskAssessment. Each resource is a dict for JSON.
"""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from django.utils import timezone

from forecasting.models import Forecast
from patients.measures import TABLE
from patients.models import Flag, Patient

Resource = dict[str, Any]

FLAG_KINDS, METHODS = "urn:telehealth:flag-kind", "urn:telehealth:method"
# These are FHIR's codes for high, medium and low priority.
_PRIORITY = {"urgent": "PH", "warning": "PM", "info": "PL"}


def bundle(resources: Iterable[Resource]) -> Resource:
    entries = [{"resource": resource} for resource in resources]
    collection: Resource = {"resourceType": "Bundle", "type": "collection"}
    # FHIR forbids empty lists.
    if entries:
        collection["entry"] = entries
    return collection


def flag_resource(flag: Flag, patient: Patient) -> Resource:
    is_mistake = flag.outcome == Flag.Outcome.DATA_CORRECTED
    closed_status = "entered-in-error" if is_mistake else "inactive"
    end = {"end": flag.resolved_at.isoformat()} if flag.resolved_at else {}
    priority = concept("http://hl7.org/fhir/flag-priority-code", _PRIORITY[flag.severity])
    return {
        "resourceType": "Flag",
        "id": str(flag.pk),
        "extension": [
            {
                "url": "http://hl7.org/fhir/StructureDefinition/flag-priority",
                "valueCodeableConcept": priority,
            }
        ],
        "status": "active" if flag.is_live else closed_status,
        "category": [concept("http://terminology.hl7.org/CodeSystem/flag-category", "clinical")],
        "code": concept(FLAG_KINDS, flag.kind) | {"text": flag.sentence_at(timezone.now())},
        "subject": _subject(patient),
        "period": {"start": flag.raised_at.isoformat()} | end,
    }


def risk_assessment(forecast: Forecast, patient: Patient) -> Resource:
    """Return the RiskAssessment of a forecast, which must have numbers."""
    as_of, days = forecast.run.as_of, len(forecast.columns["value"])
    period = {"start": str(as_of + timedelta(1)), "end": str(as_of + timedelta(days))}
    measure = TABLE[forecast.measure]
    name = measure.label.lower()
    predictions = [
        {
            "outcome": {"text": f"The {days}-day mean of {name} is {side} the patient's limit"},
            # R4 counts a probability in per cent.
            "probabilityDecimal": round(100 * chance, 1),
            "rationale": f"{chance:.0%} chance",
            "whenPeriod": period,
        }
        for side, chance in (("above", forecast.chance_high), ("below", forecast.chance_low))
        if chance is not None
    ]
    summary = f"Expected {days}-day mean {forecast.mean:.1f} {measure.unit}"
    return {
        "resourceType": "RiskAssessment",
        "id": str(forecast.pk),
        "status": "final",
        "method": concept(METHODS, forecast.method),
        "code": concept("http://loinc.org", measure.codes.loinc.split()[0]),
        "subject": _subject(patient),
        "occurrenceDateTime": str(as_of),
        "note": [
            {"text": f"{summary}: {forecast.direction}." if forecast.direction else f"{summary}."}
        ],
    } | ({"prediction": predictions} if predictions else {})


def concept(system: str, code: str) -> Resource:
    """Return a FHIR CodeableConcept with one code."""
    return {"coding": [{"system": system, "code": code}]}


def _subject(patient: Patient) -> Resource:
    # The reference is by identifier, because the clinic's own need not be a valid FHIR id.
    return {"type": "Patient", "identifier": {"value": patient.identifier}}
