"""This module builds the CapabilityStatement at /fhir/metadata, which says what the server can
do."""

from datetime import date
from importlib.metadata import version

from django.conf import settings

from forecasting.fhir import Resource
from telehealth.fhir.outcomes import MEDIA_TYPE
from telehealth.fhir.resources import filled, identifier_system
from telehealth.fhir.served import OBSERVATIONS, SERVED, Served

_LAST_N = {
    "name": "lastn",
    "definition": "http://hl7.org/fhir/OperationDefinition/Observation-lastn",
}


def capability_statement(base: str, today: date) -> Resource:
    server = {
        "mode": "server",
        "documentation": f"Patients' identifiers have the system {identifier_system()}",
        "security": {"description": "`Authorization: Bearer TOKEN`, with a token of the REST API."},
        "resource": [_capabilities(each) for each in SERVED],
        "interaction": [{"code": "transaction"}, {"code": "batch"}],
    }
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": today.isoformat(),
        "kind": "instance",
        "software": {"name": "telehealth", "version": version("telehealth")},
        "implementation": {"description": settings.SITE_TITLE, "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json", MEDIA_TYPE],
        "rest": [server],
    }


def _capabilities(served: Served) -> Resource:
    interactions = ["read", "search-type", *(["create"] if served is OBSERVATIONS else [])]
    references = [name for name in ("patient", "subject") if name in served.parameters]
    return filled(
        type=served.name,
        interaction=[{"code": code} for code in interactions],
        searchInclude=[f"{served.name}:{name}" for name in references],
        searchParam=[
            {"name": name, "type": parameter.type}
            for name, parameter in served.plain_parameters.items()
        ],
        conditionalCreate=served is OBSERVATIONS or None,
        operation=[_LAST_N] if served is OBSERVATIONS else [],
    )
