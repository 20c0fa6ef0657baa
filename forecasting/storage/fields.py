"""Model fields that read and write as JSON, and are stored in the bytes of `compact`."""

from collections import UserList
from functools import cached_property
from typing import Any

from django.apps import apps
from django.db import models
from django.db.models.query_utils import DeferredAttribute

from forecasting.storage.compact import pack_values, unpack_value


class CompactField(models.JSONField):
    """The database cannot look inside it, so there are no lookups by key."""

    get_transform = models.Field.get_transform

    def get_internal_type(self) -> str:
        return "BinaryField"

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        return None if value is None else unpack_value(bytes(value))

    def get_db_prep_value(self, value: Any, connection: Any, prepared: bool = False) -> Any:
        plain = list(value) if isinstance(value, UserList) else value
        return connection.Database.Binary(pack_values([plain])[0])


class _Borrowed(UserList[dict[str, Any]]):
    """Similar histories that are fetched from their donors when they are first looked at."""

    def __init__(self, references: Any) -> None:
        self.references = references

    @cached_property
    def data(self) -> list[dict[str, Any]]:  # type: ignore[override]
        # `UserList` makes slices and sums by passing a list.
        if isinstance(self.references, list):
            return self.references
        donors: Any = apps.get_model("forecasting", "Donor")
        return list(donors.histories(**self.references))


class _AsList(DeferredAttribute):
    def __get__(self, instance: Any, cls: Any = None) -> Any:
        value = super().__get__(instance, cls)
        return value.data if isinstance(value, _Borrowed) else value

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self.field.attname] = value


class SimilarField(CompactField):
    """Always reads as a list of histories. A night stores references to `Donor` rows instead."""

    descriptor_class = _AsList

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        stored = super().from_db_value(value, expression, connection)
        return _Borrowed(stored) if isinstance(stored, dict) else stored

    def value_to_string(self, obj: models.Model) -> Any:
        """A dump keeps the references, or loading it would store a copy in every forecast."""
        held = vars(obj).get(self.attname)
        return held.references if isinstance(held, _Borrowed) else self.value_from_object(obj)
