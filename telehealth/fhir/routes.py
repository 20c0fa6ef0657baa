"""The views and addresses of the base."""

from functools import partial
from typing import Any

from django.http import HttpRequest, HttpResponse, QueryDict
from django.urls import URLPattern, path
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import (
    OpenApiParameter,
    OpenApiResponse,
    extend_schema,
    extend_schema_view,
)
from rest_framework.exceptions import NotAcceptable, NotFound, ParseError
from rest_framework.parsers import FormParser
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.api.fhir import FhirRenderer
from forecasting.fhir import Resource
from patients.api.base import TeamView
from patients.api.parsing import JSONParser
from patients.flags import sightings
from patients.formats.fhir.json_stream import text_at
from patients.security import audit
from telehealth.fhir import receiving
from telehealth.fhir.capabilities import capability_statement
from telehealth.fhir.outcomes import MEDIA_TYPE
from telehealth.fhir.searching import Controls, Search
from telehealth.fhir.served import FLAGS, OBSERVATIONS, SERVED, Served
from telehealth.problems import problem

_ANSWERS = {
    "2XX": OpenApiResponse(OpenApiTypes.OBJECT, "A FHIR R4 resource."),
    "4XX": OpenApiResponse(OpenApiTypes.OBJECT, "An OperationOutcome."),
}
_FORM = {FormParser.media_type: OpenApiTypes.OBJECT}
_documented = partial(extend_schema, tags=["fhir"], responses=_ANSWERS, filters=False)


class FhirParser(JSONParser):
    media_type = MEDIA_TYPE


class BaseView(TeamView):
    renderer_classes = [FhirRenderer, JSONRenderer]
    parser_classes: list[Any] = [FhirParser, JSONParser]
    pagination_class = None

    @property
    def base(self) -> str:
        return self.request.build_absolute_uri(self.request.META.get("SCRIPT_NAME", "") + "/fhir")

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if "json" not in request.query_params.get("_format", "json"):
            raise NotAcceptable("The only _format is json.")

    def posted(self, resource_type: str) -> Resource:
        if text_at(self.request.data, "resourceType") != resource_type:
            raise ParseError(f"The resourceType of the body must be {resource_type}.")
        return dict(self.request.data)


@_documented(summary="What this FHIR base can do")
class Metadata(BaseView):
    # Clients read it to learn how to sign in.
    authentication_classes = permission_classes = ()

    def get(self, request: Request) -> Response:
        return Response(capability_statement(self.base, timezone.localdate()))


@_documented(summary="Send a Bundle of Observations", request=OpenApiTypes.OBJECT)
class Bundles(BaseView):
    takes_uploads = True

    def post(self, request: Request) -> Response:
        answer = receiving.receive_bundle(
            self.posted("Bundle"), by=self.caller, base=self.base, now=timezone.now()
        )
        audit.note_keys(request, answer.patients, changed=True)
        return Response(answer.body, answer.status)


class TypeView(BaseView):
    served: Served = None  # type: ignore[assignment]

    def log(self, rows: list[Any]) -> None:
        """A search by POST is a read too."""
        audit.note(self.request, rows)
        if self.served is FLAGS:
            sightings.record(self.caller, rows)

    def search(self, query: QueryDict) -> Response:
        is_lenient = "handling=lenient" in self.request.headers.get("Prefer", "")
        search = Search(self.served, query, by=self.caller, base=self.base, is_lenient=is_lenient)
        bundle, rows = search.page()
        self.log(rows)
        return Response(bundle)


class Read(TypeView):
    def get(self, request: Request, id: str) -> Response:
        visible = self.served.rows.visible_to(self.caller)  # type: ignore[attr-defined]
        found = self.served.read(visible, id, self.base)
        if not found:
            raise NotFound(f"No {self.served.name} of your care teams has this id.")
        row, resource = found
        self.log([row])
        return Response(resource)


class SearchByAddress(TypeView):
    def get(self, request: Request) -> Response:
        return self.search(request.query_params)


class SearchByForm(TypeView):
    parser_classes = [FormParser]

    def post(self, request: Request) -> Response:
        query = request.query_params.copy()
        query.update(request.data)
        return self.search(query)


class Observations(SearchByAddress):
    takes_uploads = True

    @_documented(summary="Send an Observation", request=OpenApiTypes.OBJECT)
    def post(self, request: Request) -> Response:
        answer = receiving.receive_observation(
            self.posted("Observation"), by=self.caller, base=self.base, now=timezone.now()
        )
        audit.note_keys(request, answer.patients, changed=True)
        return Response(answer.body, answer.status, headers=answer.headers)


@csrf_exempt
def no_such_route(request: HttpRequest) -> HttpResponse:
    return problem(404, "No such type or interaction; /fhir/metadata lists them.")


def _routes(served: Served) -> list[URLPattern]:
    name = served.name
    parameters = [Controls, *map(OpenApiParameter, served.plain_parameters)]

    def view(kind: type[TypeView], method: str, summary: str, **more: Any) -> Any:
        own = type(name + kind.__name__, (kind,), {"served": served})
        operation = f"fhir_{name}_{kind.__name__}"
        described = _documented(summary=summary, operation_id=operation, **more)
        return extend_schema_view(**{method: described})(own)

    kind = Observations if served is OBSERVATIONS else SearchByAddress
    by_address = view(kind, "get", f"Search {name}", parameters=parameters)
    by_form = view(SearchByForm, "post", f"Search {name} by form", request=_FORM)
    return [
        path(name, by_address.as_view()),
        # Some clients end the address with a slash, and a redirect would lose what they send.
        path(f"{name}/", by_address.as_view(schema=None)),
        path(f"{name}/_search", by_form.as_view()),
        path(f"{name}/<str:id>", view(Read, "get", f"Read one {name}").as_view()),
    ]


urlpatterns = [
    path("", Bundles.as_view()),
    path("metadata", Metadata.as_view()),
    *(route for served in SERVED for route in _routes(served)),
]
