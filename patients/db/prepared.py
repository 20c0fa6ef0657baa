"""Queries that the ORM compiles once, for the requests that come all day.

Building and compiling a queryset takes several times as long as the database takes to answer it.
A prepared query is built once, with a placeholder for each argument. Later calls put their values
into the same SQL. Whatever cannot be done correctly in that way raises TypeError.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, datetime
from operator import itemgetter
from typing import Any, Generic, ParamSpec, Self, TypeVar

from django.core.exceptions import EmptyResultSet
from django.db import connection, models
from django.db.models import query
from django.db.models.base import ModelState
from django.db.models.lookups import In
from django.db.models.sql import Query
from django.db.models.sql.where import XOR, WhereNode

Arguments = ParamSpec("Arguments")
Row = TypeVar("Row")
RowReader = Callable[[Sequence[Any]], Any]

# A datetime is also a date, so it comes first.
_FIELDS: dict[type, type[models.Field]] = {
    int: models.BigIntegerField,
    str: models.CharField,
    datetime: models.DateTimeField,
    date: models.DateField,
}
# PostgreSQL keeps the plan of a statement with at most this many values. A longer one comes from
# batch work, is seldom repeated, and is better planned afresh.
_MOST_VALUES_IN_A_PLAN = 100
_ONLY_FOR_FILTERS = "A prepared query may pass an argument to a filter, but not look at it."


class prepared(Generic[Arguments, Row]):
    """This decorator turns a function that returns a queryset into one that returns its rows.

    The function may only pass its arguments on to filters, and callers pass them by position. An
    argument is an int, a str, a date, a datetime, or a collection of ints or strs for an `__in`
    that is not negated. None, True and False reach the function as they are, so it may test them.
    """

    def __init__(self, build: "Callable[Arguments, models.QuerySet[Any, Row]]") -> None:
        self._build: Callable[..., Any] = build
        self._statements: dict[tuple[object, ...], _Statement] = {}

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> list[Row]:
        return self._statement(arguments, named).run(arguments)

    def first(
        self, most: int, /, *arguments: Arguments.args, **named: Arguments.kwargs
    ) -> list[Row]:
        """Return at most this many rows."""
        return self._statement(arguments, named).run(arguments, limit=most)

    def _statement(self, arguments: Sequence[object], named: Mapping[str, object]) -> "_Statement":
        if named:
            raise TypeError(f"A prepared query takes its arguments by position: {', '.join(named)}")
        kinds = tuple(map(_kind, arguments))
        if kinds not in self._statements:
            placeholders = [
                _Placeholder(position, kind) if isinstance(kind, type) else kind
                for position, kind in enumerate(kinds)
            ]
            self._statements[kinds] = _Statement(self._build(*placeholders))
        return self._statements[kinds]


def _kind(argument: object) -> object:
    """Return what decides the SQL for this argument: None, True or False, or else its type."""
    if argument is None or isinstance(argument, bool):
        return argument
    for kind in _FIELDS:
        if isinstance(argument, kind):
            return kind
    if isinstance(argument, Collection) and not isinstance(argument, bytes):
        # Its items reach the database as they are, so they must need no conversion.
        if isinstance(next(iter(argument), 0), int | str):
            return Collection
        raise TypeError("A prepared query takes collections of ints or strs only.")
    raise TypeError(f"A prepared query cannot take a {type(argument).__name__}.")


class _Placeholder(models.Expression):
    """A placeholder passes through the compiler as a parameter, and marks an argument's place."""

    def __init__(self, position: int, kind: type) -> None:
        super().__init__(_FIELDS.get(kind, models.Field)())
        self.position = position
        self.is_collection = kind is Collection
        self.may_be_empty = kind in (Collection, str)
        self.is_resolved = self.is_in_plain_filter = False

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, list[Any]]:
        if self.is_collection and not self.is_in_plain_filter:
            raise TypeError(
                "A prepared query takes a collection only for an `__in` filter that is not "
                "negated. Anywhere else, an empty one would give the wrong rows."
            )
        return "%s", [self]

    def values_in(self, arguments: Sequence[Any]) -> list[Any]:
        argument = arguments[self.position]
        if self.is_collection:
            # SQL has no empty list. `IN (NULL)` matches no row, but neither does its negation.
            return list(argument) or [None]
        return [self.output_field.get_db_prep_value(argument, connection)]

    def resolve_expression(self, *args: Any, **kwargs: Any) -> Self:
        """Return the copy that a filter keeps. Django itself tests that one for truth."""
        resolved = super().resolve_expression(*args, **kwargs)
        resolved.is_resolved = True
        return resolved

    def __bool__(self) -> bool:
        if self.may_be_empty and not self.is_resolved:
            raise TypeError(_ONLY_FOR_FILTERS)
        return True

    def __format__(self, specification: str) -> str:
        raise TypeError(_ONLY_FOR_FILTERS)


def _mark_plain_filters(node: Any, *, is_plain: bool = False) -> None:
    """Mark each `__in` placeholder that is "plain": joined to its WHERE by AND and OR alone.

    Only there does `IN (NULL)`, which stands for an empty collection, give the right rows.
    """
    if isinstance(node, Query):
        _mark_plain_filters(node.where, is_plain=True)
        for part in (*node.annotations.values(), *node.combined_queries):
            _mark_plain_filters(part)
    elif isinstance(node, WhereNode):
        stays_plain = is_plain and not node.negated and node.connector != XOR
        for child in node.children:
            _mark_plain_filters(child, is_plain=stays_plain)
    elif isinstance(node, In) and isinstance(node.rhs, _Placeholder):
        node.rhs.is_in_plain_filter = is_plain
    elif hasattr(node, "get_source_expressions"):
        for part in node.get_source_expressions():
            _mark_plain_filters(part)


class _Statement:
    """A statement is one compiled queryset. A test checks that it gives Django's own rows."""

    def __init__(self, queryset: Any) -> None:
        if queryset._prefetch_related_lookups:
            raise TypeError("A prepared query cannot prefetch related rows.")
        _mark_plain_filters(queryset.query)
        self._is_sliced = queryset.query.is_sliced
        self._compiler = compiler = queryset.query.get_compiler(queryset.db)
        try:
            sql, self._parameters = compiler.as_sql()
        except EmptyResultSet:
            sql, self._parameters = "", ()
        # The pieces of SQL between the parameters. An escaped "%%s" is no parameter.
        self._texts = re.split("(?<!%)%s", sql)
        self._converters = compiler.get_converters([each[0] for each in compiler.select])
        self._read_row = _row_reader(queryset, compiler)

    def run(self, arguments: Sequence[Any], *, limit: int | None = None) -> list[Any]:
        if limit is not None and self._is_sliced:
            raise TypeError("A prepared query that is sliced cannot take a second limit.")
        if not self._texts[0]:
            # The queryset can match no row, as with `none()`.
            return []
        sql = [self._texts[0]]
        values: list[Any] = []
        for parameter, text in zip(self._parameters, self._texts[1:], strict=True):
            is_argument = isinstance(parameter, _Placeholder)
            own_values = parameter.values_in(arguments) if is_argument else [parameter]
            sql += [", ".join(["%s"] * len(own_values)), text]
            values += own_values
        if limit is not None:
            sql.append(f" LIMIT {limit:d}")
        with _cursor(len(values)) as cursor:
            cursor.execute("".join(sql), values)
            rows = cursor.fetchall()
        return list(map(self._read_row, self._compiler.apply_converters(rows, self._converters)))


def _cursor(value_count: int) -> Any:
    """On PostgreSQL, return a cursor that has the server keep the statement's plan."""
    if value_count <= _MOST_VALUES_IN_A_PLAN and hasattr(connection, "preparing_cursor"):
        return connection.preparing_cursor()
    return connection.cursor()


def _row_reader(queryset: Any, compiler: Any) -> RowReader:
    """Return the function that turns a database row into what the queryset would yield."""
    iterable = queryset._iterable_class
    if iterable is query.ModelIterable:
        return _instance_reader(compiler, compiler.klass_info, compiler.annotation_col_map)
    if iterable is query.FlatValuesListIterable:
        return itemgetter(0)
    if iterable is query.ValuesListIterable:
        return tuple
    raise TypeError("Only instances, tuples and single values can be prepared.")


def _instance_reader(
    compiler: Any, model_info: dict[str, Any], annotations: dict[str, int]
) -> RowReader:
    """Return the function that builds a model instance from a row, with its `select_related` ones.

    It fills the instance as unpickling would, because `__init__` takes four times as long.
    `model_info` is the compiler's description of one selected model.
    """
    model = model_info["model"]
    columns = {compiler.select[at][0].target.attname: at for at in model_info["select_fields"]}
    key_column = columns[model._meta.pk.attname]
    columns |= annotations
    related = [
        (each["local_setter"], _instance_reader(compiler, each, {}))
        for each in model_info.get("related_klass_infos", ())
    ]

    def read(row: Sequence[Any]) -> Any:
        if row[key_column] is None:
            return None
        instance = model.__new__(model)
        instance.__dict__ = {name: row[at] for name, at in columns.items()}
        instance._state = ModelState()
        instance._state.adding, instance._state.db = False, compiler.using
        for attach, read_related in related:
            attach(instance, read_related(row))
        return instance

    return read
