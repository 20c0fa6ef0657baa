"""Requests to /fhir/ whose every answer must be valid FHIR."""

import json

from fhir.resources.R4B import get_fhir_model_class
from fhirclient.models.fhirelementfactory import FHIRElementFactory

BASE = "http://testserver/fhir"
MEDIA_TYPE = "application/fhir+json"


def valid(resource):
    """fhir.resources has R4B alone, and fhirclient R4 itself."""
    get_fhir_model_class(resource["resourceType"]).model_validate(resource)
    FHIRElementFactory.instantiate(resource["resourceType"], resource)
    assert_nothing_is_empty(resource)
    return resource


def assert_nothing_is_empty(value):
    assert value not in (None, "", [], {})
    if isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            assert_nothing_is_empty(each)


def checked(response, status):
    assert (response.status_code, response["Content-Type"]) == (status, MEDIA_TYPE), response.text
    return valid(json.loads(response.content))


def get(client, path, status=200, **headers):
    return checked(
        client.get(path if path.startswith(BASE) else f"/fhir/{path}", headers=headers), status
    )


def post(client, path, resource, status):
    body = json.dumps(resource)
    return checked(client.post(f"/fhir/{path}", body, content_type=MEDIA_TYPE), status)


def pages(client, path):
    while path:
        yield (page := get(client, path))
        path = {each["relation"]: each["url"] for each in page["link"]}.get("next")


def search(client, path):
    return [each["resource"] for page in pages(client, path) for each in page.get("entry", [])]


def said(outcome):
    return " ".join(each["diagnostics"] for each in outcome["issue"])
