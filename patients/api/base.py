"""This module has the base views of the API, which keep to the caller's teams and log each read."""

from functools import cached_property
from typing import Any, cast

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import Http404
from rest_framework import generics
from rest_framework.permissions import SAFE_METHODS

from patients.db.prepared import prepared
from patients.models import Patient
from patients.security import audit
from patients.security.access import Teams, teams_of


class TeamView(generics.GenericAPIView):
    """Serves only those rows of `queryset` that the caller's care teams may see."""

    @property
    def caller(self) -> User:
        return cast(User, self.request.user)

    def get_queryset(self) -> QuerySet:
        return super().get_queryset().visible_to(self.caller)  # type: ignore[attr-defined, no-any-return]

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset) if self.is_filtered else queryset

    @property
    def is_filtered(self) -> bool:
        """Return whether the query string may hold a filter.

        If not, filtering is skipped, because merely setting it up takes a millisecond.
        """
        return bool(self.request.query_params.keys() - {"limit", "cursor"})

    def get_object(self) -> Any:
        row = super().get_object()
        self.log([row])
        return row

    def paginate_queryset(self, queryset: Any) -> list[Any]:
        rows = list(super().paginate_queryset(queryset) or ())
        self.log(rows)
        return rows

    def log(self, rows: list[Any]) -> None:
        """Note for the audit log that the request shows, or changes, these rows' patients."""
        audit.note(self.request, rows, changed=self.request.method not in SAFE_METHODS)


class PatientView(TeamView):
    """A route under `patients/{identifier}/`."""

    @cached_property
    def patient(self) -> Patient:
        found = _named(self.kwargs["identifier"], teams_of(self.caller))
        if not found:
            raise Http404("No Patient matches the given query.")
        self.log(found)
        return found[0]


@prepared
def _named(identifier: str, teams: Teams) -> QuerySet[Patient]:
    return Patient.objects.of_teams(teams).named(identifier)
