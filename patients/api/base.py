"""Views that keep to the caller's care teams."""

from functools import cached_property
from typing import cast

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from rest_framework import generics

from patients.formats.rows import normalise_identifier
from patients.models import Patient


class TeamView(generics.GenericAPIView):
    """Serves only those rows of `queryset` that the caller's care teams may see."""

    @property
    def caller(self) -> User:
        return cast(User, self.request.user)

    def get_queryset(self) -> QuerySet:
        return super().get_queryset().visible_to(self.caller)  # type: ignore[attr-defined, no-any-return]


class PatientView(TeamView):
    """A route under `patients/{identifier}/`."""

    @cached_property
    def patient(self) -> Patient:
        identifier = normalise_identifier(self.kwargs["identifier"])
        return get_object_or_404(Patient.objects.visible_to(self.caller), identifier=identifier)
