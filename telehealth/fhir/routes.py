"""This module has the views and URLs under /fhir/.

Each type in `served.SERVED` gets the same routes: a search by GET, a search by POST, and a read.
"""

import io
from functools import partial
from typing import IO, Any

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
from rest_framework import serializers
from rest_framework.exceptions import APIException, NotAcceptable, NotFound, ParseError
from rest_framework.parsers import FormParser
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.api.fhir import FhirRenderer
from forecasting.fhir import Resource
from patients.api.base import TeamView
from patients.api.paging import LARGEST_PAGE
from patients.api.parsing import JSONParser
from patients.flags import sightings
from patients.formats.fhir.json_stream import text_at
from patients.ingest import IngestReport
from patients.measures import MEASURES, PRESSURES
from patients.security import audit
from telehealth.fhir import receiving
from telehealth.fhir.capabilities import capability_statement
from telehealth.fhir.outcomes import MEDIA_TYPE
from telehealth.fhir.resources import CODES, PRESSURE_PANEL, VITAL_SIGNS_PANEL
from telehealth.fhir.searching import Controls, Search
from telehealth.fhir.served import FLAGS, OBSERVATIONS, SERVED, Served
from telehealth.problems import problem

_ANSWERS = {
    "2XX": OpenApiResponse(OpenApiTypes.OBJECT, "A FHIR R4 resource."),
    "4XX": OpenApiResponse(OpenApiTypes.OBJECT, "An OperationOutcome."),
}
# The most JSON objects and lists in a body. The largest ordinary batch has about half as many.
_MAX_OBJECTS = 400_000
# Plain application/json is taken too. With both listed, client generators leave the route out.
_RESOURCE = {MEDIA_TYPE: OpenApiTypes.OBJECT}
_FORM = {FormParser.media_type: OpenApiTypes.OBJECT}
_documented = partial(extend_schema, tags=["fhir"], responses=_ANSWERS, filters=False)


class _BoundedParser(JSONParser):
    """Refuses a body of millions of tiny objects, which take far more memory than their text."""

    def parse(self, stream: IO[Any], *args: Any, **kwargs: Any) -> Any:
        body = stream.read()
        if body.count(b"{") + body.count(b"[") > _MAX_OBJECTS:
            raise _TooManyObjects
        return super().parse(io.BytesIO(body), *args, **kwargs)


class _TooManyObjects(APIException):
    status_code = 413
    default_detail = f"The body has over {_MAX_OBJECTS:,} objects and lists. Send it in parts."


class FhirParser(_BoundedParser):
    media_type = MEDIA_TYPE


class _LastNQuery(serializers.Serializer):
    max = serializers.IntegerField(
        min_value=1, max_value=LARGEST_PAGE, default=1, help_text="How many of each code."
    )


class BaseView(TeamView):
    renderer_classes = [FhirRenderer, JSONRenderer]
    parser_classes: list[Any] = [FhirParser, _BoundedParser]
    pagination_class = None

    @property
    def base(self) -> str:
        return self.request.build_absolute_uri(self.request.META.get("SCRIPT_NAME", "") + "/fhir")

    @property
    def is_lenient(self) -> bool:
        """Return whether the caller would rather have what is not supported passed over."""
        return "handling=lenient" in self.request.headers.get("Prefer", "")

    def perform_content_negotiation(self, request: Request, force: bool = False) -> Any:
        """Choose the renderer. `_format` outranks the header Accept, as a browser needs."""
        if "json" in request.query_params.get("_format", ""):
            return FhirRenderer(), MEDIA_TYPE
        return super().perform_content_negotiation(request, force)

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


@_documented(summary="Send a Bundle of Observations", request=_RESOURCE)
class Bundles(BaseView):
    takes_uploads = True

    def post(self, request: Request) -> Response:
        def log(so_far: IngestReport) -> None:
            # Each step commits by itself, so it must be logged even if a later one fails.
            audit.note_keys(request, so_far.patients, changed=True)
            if so_far.new:
                audit.write_noted(request)

        answer = receiving.receive_bundle(
            self.posted("Bundle"),
            by=self.caller,
            base=self.base,
            now=timezone.now(),
            is_lenient=self.is_lenient,
            on_step=log,
        )
        audit.note_keys(request, answer.patients, changed=True)
        return Response(answer.body, answer.status)


class TypeView(BaseView):
    served: Served = None  # type: ignore[assignment]

    def log(self, rows: list[Any]) -> None:
        """Write the rows to the audit log as read, even if the search came by POST."""
        audit.note(self.request, rows)
        if self.served is FLAGS:
            sightings.record(self.caller, rows)

    def search(self, query: QueryDict) -> Response:
        bundle, rows = self.checked_search(query).page()
        self.log(rows)
        return Response(bundle)

    def checked_search(self, query: QueryDict) -> Search:
        return Search(
            self.served, query, by=self.caller, base=self.base, is_lenient=self.is_lenient
        )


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

    @_documented(summary="Send an Observation", request=_RESOURCE)
    def post(self, request: Request) -> Response:
        answer = receiving.receive_observation(
            self.posted("Observation"),
            by=self.caller,
            base=self.base,
            now=timezone.now(),
            if_none_exist=request.headers.get("If-None-Exist", ""),
        )
        audit.note_keys(request, answer.patients, changed=True)
        return Response(answer.body, answer.status, headers=answer.headers)


class LastObservations(TypeView):
    served = OBSERVATIONS

    @_documented(
        summary="A patient's newest Observations of each code",
        operation_id="fhir_Observation_lastn",
        parameters=[_LastNQuery, *map(OpenApiParameter, OBSERVATIONS.plain_parameters)],
    )
    def get(self, request: Request) -> Response:
        asked = _LastNQuery(data=request.query_params)
        asked.is_valid(raise_exception=True)
        query = request.query_params.copy()
        query.pop("max", None)
        if not any(name.startswith(("patient", "subject")) for name in query):
            raise ParseError("$lastn needs the parameter patient or subject.")
        # Unless codes are asked for, each measure comes once: the pressures in their panel.
        codes = [PRESSURE_PANEL, *(CODES[name] for name in MEASURES if name not in PRESSURES)]
        if "code" in query:
            codes = [PRESSURE_PANEL, VITAL_SIGNS_PANEL, *CODES.values()]
        search = self.checked_search(query)
        bundle, rows = search.last_of_each_code(codes, asked.validated_data["max"])
        self.log(rows)
        return Response(bundle)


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
    path("Observation/$lastn", LastObservations.as_view()),
    *(route for served in SERVED for route in _routes(served)),
]
