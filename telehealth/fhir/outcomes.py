"""This module words errors as FHIR does, so that every error under /fhir/ is an
OperationOutcome."""

import json
from collections.abc import Callable
from http import HTTPStatus

from django.http import HttpRequest, HttpResponse

from forecasting.fhir import Resource
from telehealth import problems

MEDIA_TYPE = "application/fhir+json"

_ISSUE_TYPES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    406: "not-supported",
    412: "multiple-matches",
    413: "too-costly",
    415: "not-supported",
    422: "processing",
    429: "throttled",
    500: "exception",
    503: "transient",
}


def issue(status: int, text: str, severity: str = "error") -> Resource:
    """Return one issue of an OperationOutcome, with the FHIR code that fits the HTTP status."""
    code = "informational" if severity == "information" else _ISSUE_TYPES.get(status, "invalid")
    return {"severity": severity, "code": code, "diagnostics": text}


def outcome(*issues: Resource) -> Resource:
    return {"resourceType": "OperationOutcome", "issue": list(issues)}


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Return middleware that rewrites errors under /fhir/ as OperationOutcomes.

    It is middleware so that it also covers what fails before and around the views.
    """

    def answer(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        status, kind = response.status_code, response.get("Content-Type")
        if status >= 400 and f"{request.path_info}/".startswith("/fhir/") and kind != MEDIA_TYPE:
            is_problem = kind == problems.MEDIA_TYPE
            text = (
                json.loads(response.content)["detail"] if is_problem else HTTPStatus(status).phrase
            )
            response.content = json.dumps(outcome(issue(status, text)))
            response["Content-Type"], response["Content-Length"] = MEDIA_TYPE, len(response.content)
        return response

    return answer
