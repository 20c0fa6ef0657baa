"""Queries that the ORM compiles once, for the requests that come all day.

Building and compiling a queryset takes several times as long as the database takes to answer it.
"""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date, datetime
from operator import itemgetter
from typing import Any, Generic, ParamSpec, TypeVar

from django.db import connection, models
from django.db.models import query
from django.db.models.base import ModelState

Arguments = ParamSpec("Arguments")
Row = TypeVar("Row")

_FIELDS: dict[type, type[models.Field]] = {
    int: models.BigIntegerField,
    str: models.CharField,
    datetime: models.DateTimeField,
    date: models.DateField,
}
# A longer list is a batch's, which seldom comes again and deserves a plan of its own.
_MOST_VALUES_IN_A_PLAN = 100


class prepared(Generic[Arguments, Row]):
    """Turn a function that returns a queryset into one that returns its rows.

    It is called once, with stand-ins for its arguments, which it may only pass on to filters. A
    collection of keys or names is for an `__in` that is not negated. None, True and False are
    passed as they are, and each gives a query of its own. Pass all by position.
    """

    def __init__(self, build: "Callable[Arguments, models.QuerySet[Any, Row]]") -> None:
        self._build: Callable[..., Any] = build
        self._statements: dict[tuple[object, ...], _Statement] = {}

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> list[Row]:
        return self._statement(arguments).run(arguments)

    def first(self, most: int, /, *arguments: Arguments.args, **_: Arguments.kwargs) -> list[Row]:
        return self._statement(arguments).run(arguments, f" LIMIT {most:d}")

    def _statement(self, arguments: Sequence[object]) -> "_Statement":
        if (kinds := tuple(map(_kind, arguments))) not in self._statements:
            slots = (_Slot(at, k) if isinstance(k, type) else k for at, k in enumerate(kinds))
            self._statements[kinds] = _Statement(self._build(*slots))
        return self._statements[kinds]


def _kind(argument: object) -> object:
    if argument is None or isinstance(argument, bool):
        return argument
    return next(kind for kind in (*_FIELDS, Collection) if isinstance(argument, kind))


class _Slot(models.Expression):
    """Goes through the compiler as a parameter, and so marks where an argument belongs."""

    def __init__(self, place: int, kind: type) -> None:
        super().__init__(_FIELDS.get(kind, models.Field)())
        self.place, self.kind = place, kind

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, list[Any]]:
        return "%s", [self]

    def values_in(self, arguments: Sequence[Any]) -> list[Any]:
        argument = arguments[self.place]
        if self.kind in _FIELDS:
            return [self.output_field.get_db_prep_value(argument, connection)]
        return list(argument) or [None]


class _Statement:
    """Reads rows as Django's own iterables do. A test holds it to them."""

    def __init__(self, queryset: Any) -> None:
        self._compiler = compiler = queryset.query.get_compiler(queryset.db)
        sql, self._parameters = compiler.as_sql()
        self._texts = re.split("(?<!%)%s", sql)
        self._converters = compiler.get_converters([each[0] for each in compiler.select])
        self._make: Callable[[Sequence[Any]], Any] = tuple
        if (kind := queryset._iterable_class) is query.ModelIterable:
            self._make = _maker(compiler, compiler.klass_info, compiler.annotation_col_map)
        elif kind is query.FlatValuesListIterable:
            self._make = itemgetter(0)
        elif kind is not query.ValuesListIterable:
            raise TypeError("Only instances, tuples and single values can be prepared.")

    def run(self, arguments: Sequence[Any], ending: str = "") -> list[Any]:
        sql, values = [self._texts[0]], []
        for parameter, text in zip(self._parameters, self._texts[1:], strict=True):
            own = parameter.values_in(arguments) if isinstance(parameter, _Slot) else [parameter]
            sql += [", ".join(["%s"] * len(own)), text]
            values += own
        with _cursor(len(values)) as cursor:
            cursor.execute("".join(sql) + ending, values)
            rows = cursor.fetchall()
        return list(map(self._make, self._compiler.apply_converters(rows, self._converters)))


def _cursor(values: int) -> Any:
    if values <= _MOST_VALUES_IN_A_PLAN and hasattr(connection, "preparing_cursor"):
        return connection.preparing_cursor()
    return connection.cursor()


def _maker(
    compiler: Any, about: dict[str, Any], annotations: dict[str, int]
) -> Callable[[Sequence[Any]], Any]:
    """Return what makes an instance of a row, as unpickling would: `__init__` takes four times as
    long. `about` is the compiler's word on one model and those selected with it."""
    model = about["model"]
    places = {compiler.select[at][0].target.attname: at for at in about["select_fields"]}
    key, places = places[model._meta.pk.attname], places | annotations
    related = [
        (each["local_setter"], _maker(compiler, each, {}))
        for each in about.get("related_klass_infos", ())
    ]

    def make(row: Sequence[Any]) -> Any:
        if row[key] is None:
            return None
        instance = model.__new__(model)
        instance.__dict__ = {name: row[at] for name, at in places.items()}
        instance._state = ModelState()
        instance._state.adding, instance._state.db = False, compiler.using
        for attach, make_related in related:
            attach(instance, make_related(row))
        return instance

    return make
