"""The API route by which a clinician sets a wrong reading aside."""

from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView
from patients.api.flags import Conflict
from patients.api.parsing import StrictSerializer
from patients.api.readings import ReadingSerializer
from patients.curation.states import ChangeReason
from patients.curation.telephone import AlreadySetAsideError, withdraw_reading


class WithdrawalSerializer(StrictSerializer):
    reason = serializers.CharField(max_length=500)


class WithdrawReading(PatientView):
    serializer_class = ReadingSerializer

    @extend_schema(
        summary="Set a wrong reading aside. The original is kept", request=WithdrawalSerializer
    )
    def post(self, request: Request, identifier: str, id: int) -> Response:
        reading = get_object_or_404(self.patient.readings, pk=id)
        body = WithdrawalSerializer(data=request.data)
        body.is_valid(raise_exception=True)
        why = ChangeReason(self.caller, body.validated_data["reason"], timezone.now())
        try:
            withdraw_reading(reading, why)
        except AlreadySetAsideError as error:
            raise Conflict(error.message) from None
        return Response(self.get_serializer(reading).data)
