"""The routes that give a patient's flags and forecasts as FHIR R4 Bundles."""

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting import fhir
from patients.api.base import PatientView
from patients.flags import sightings


class FhirRenderer(JSONRenderer):
    media_type, format = "application/fhir+json", "fhir"


class FhirView(PatientView):
    renderer_classes = [FhirRenderer, JSONRenderer]


@extend_schema(summary="A patient's flags as a FHIR R4 Bundle", responses=OpenApiTypes.OBJECT)
class Flags(FhirView):
    def get(self, request: Request, identifier: str) -> Response:
        flags = self.patient.flags.order_by("-pk")
        # Record that the caller has seen these flags as they now are.
        sightings.record(self.caller, flags)
        return Response(fhir.bundle(fhir.flag_resource(flag, self.patient) for flag in flags))


@extend_schema(
    summary="A patient's newest forecasts as a FHIR R4 Bundle", responses=OpenApiTypes.OBJECT
)
class RiskAssessments(FhirView):
    def get(self, request: Request, identifier: str) -> Response:
        # `blend` is the method that combines the others. A row with a `cause` has no numbers.
        blends = self.patient.forecasts.newest().filter(method="blend", cause="").order_by("pk")
        return Response(fhir.bundle(fhir.risk_assessment(each, self.patient) for each in blends))
