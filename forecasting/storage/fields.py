"""Model fields that hold JSON values, and store them in the compact bytes of `compact`.

`CompactField` is the general one. `SimilarField` is for `Forecast.similar`, the past stretches of
days that resemble a patient's. A night stores those as references into `Donor` rows, which are
copies of patients' daily means, and the field follows the references when it is read.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn

from django.apps import apps
from django.core.exceptions import FieldError
from django.db import models
from django.db.models.expressions import Col
from django.db.models.query_utils import DeferredAttribute

from forecasting.storage.compact import pack_values, unpack_value

# Only these lookups are allowed, since they compare the stored bytes as a whole.
# `forecasting.models.HOLDS_COPIES` needs `gte`.
_WHOLE_VALUE_LOOKUPS = ("exact", "gte", "in", "isnull")


class _RefusedLookup(models.Transform):
    """This transform raises a FieldError with its message as soon as a query uses it.

    Raising in `get_transform` would be too early: `values()` puts a vague error in its place.
    """

    def __init__(self, message: str, column: Any) -> None:
        super().__init__(column)
        self._message = message

    def refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise FieldError(self._message)

    as_sql = get_lookup = get_transform = refuse


class CompactField(models.JSONField):
    """A CompactField reads and writes like a JSONField, but the database cannot look inside it."""

    def get_internal_type(self) -> str:
        return "BinaryField"

    def get_lookup(self, lookup_name: str) -> Any:
        # After a None, Django tries the name as a transform, which explains the refusal.
        return super().get_lookup(lookup_name) if lookup_name in _WHOLE_VALUE_LOOKUPS else None

    def get_transform(self, name: str) -> Any:
        return partial(
            _RefusedLookup,
            f"Cannot query {self.name}__{name}: {self.name} is stored as packed bytes, which the "
            f"database cannot look inside. Read the whole value, as with .values({self.name!r}), "
            "and filter in Python.",
        )

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        return None if value is None else unpack_value(bytes(value))

    def get_db_prep_value(self, value: Any, connection: Any, prepared: bool = False) -> Any:
        return connection.Database.Binary(pack_values([value])[0])


@dataclass
class _References:
    """References say where similar histories lie in `Donor` rows, and fetch them when asked."""

    stored: dict[str, Any]

    @cached_property
    def histories(self) -> list[dict[str, Any]]:
        donors: Any = apps.get_model("forecasting", "Donor")
        return list(donors.histories(**self.stored))


class _SimilarColumn(Col):
    """This column notes whether its query builds model instances, or plain values."""

    fills_instances = False

    def select_format(self, compiler: Any, sql: str, params: Any) -> Any:
        query = compiler.query
        is_annotation = any(each is self for each in query.annotations.values())
        self.fills_instances = query.default_cols and not is_annotation
        return super().select_format(compiler, sql, params)


class _FetchedOnFirstUse(DeferredAttribute):
    """This descriptor makes an instance's attribute read as a list, whatever is stored."""

    def __get__(self, instance: Any, cls: Any = None) -> Any:
        value = super().__get__(instance, cls)
        return value.histories if isinstance(value, _References) else value

    def __set__(self, instance: Any, value: Any) -> None:
        # With this method, Python asks `__get__` even when the instance holds a value.
        vars(instance)[self.field.attname] = value


class SimilarField(CompactField):
    """A SimilarField always reads as a plain list of histories, though a night stores references.

    Following the references costs a query. `values()` and `values_list()` make it at once. A model
    instance waits until its attribute is read, since most readers of a forecast never do.
    """

    descriptor_class = _FetchedOnFirstUse

    def get_col(self, alias: Any, output_field: Any = None) -> Any:
        return _SimilarColumn(alias, self, output_field)

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        stored = super().from_db_value(value, expression, connection)
        # References are stored as a dict. A list already holds the histories themselves.
        if not isinstance(stored, dict):
            return stored
        references = _References(stored)
        return references if getattr(expression, "fills_instances", False) else references.histories

    def value_to_string(self, obj: models.Model) -> Any:
        """Keep the references in a dump, or loading it would store a copy in every forecast."""
        held = vars(obj).get(self.attname)
        return held.stored if isinstance(held, _References) else self.value_from_object(obj)
