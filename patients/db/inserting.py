"""Inserting a row that another process may be inserting too.

When two processes race, Django's `get_or_create` lets the second INSERT fail, and PostgreSQL logs
that statement with its values. These functions skip the conflicting row without a failed
statement. `insert_all` is only a faster `bulk_create`.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

from django.db import DEFAULT_DB_ALIAS, IntegrityError, connection, connections
from django.db.models import Model, QuerySet

Row = TypeVar("Row", bound=Model)


def insert_if_absent(row: Model) -> bool:
    """Insert `row`, or return False if a unique constraint forbids it. `row` gets no key."""
    inserted = 0

    def count(execute: Any, sql: str, values: Any, many: bool, context: dict[str, Any]) -> Any:
        nonlocal inserted
        result = execute(sql, values, many, context)
        inserted = context["cursor"].rowcount
        return result

    # `bulk_create` does not say whether it skipped the row, so read the cursor's row count.
    with connection.execute_wrapper(count):
        type(row)._default_manager.bulk_create([row], ignore_conflicts=True)
    return inserted == 1


def insert_alike(row: Model, *, unique: str, values: Iterable[str]) -> None:
    """Insert a copy of `row` with each of these values that is not yet taken.

    Its other fields are prepared once. `bulk_create` would prepare them for every copy.
    """
    options = row._meta
    shared = {
        field.column: field.get_db_prep_save(field.pre_save(row, True), connection)
        for field in options.concrete_fields
        if not (field.primary_key or field.name == unique)
    }
    names = ", ".join(f'"{name}"' for name in (unique, *shared))
    marks = ", ".join(["%s"] * (1 + len(shared)))
    with connection.cursor() as cursor:
        cursor.executemany(
            f'INSERT INTO "{options.db_table}" ({names}) VALUES ({marks}) ON CONFLICT DO NOTHING',
            [(each, *shared.values()) for each in values],
        )


def insert_all(model: type[Row], rows: Iterable[Row]) -> list[Row]:
    """Insert the rows as `bulk_create` does. A single row skips the ORM's slow compiler."""
    listed = list(rows)
    if len(listed) != 1:
        return model._default_manager.bulk_create(listed)
    row, database = listed[0], connections[DEFAULT_DB_ALIAS]
    fields = [each for each in model._meta.concrete_fields if not each.primary_key]
    names = ", ".join(f'"{each.column}"' for each in fields)
    values = [each.get_db_prep_save(each.pre_save(row, True), database) for each in fields]
    marks = ", ".join(["%s"] * len(fields))
    with database.cursor() as cursor:
        sql = f'INSERT INTO "{model._meta.db_table}" ({names}) VALUES ({marks}) RETURNING id'
        cursor.execute(sql, values)
        (row.pk,) = cursor.fetchone()
    row._state.adding, row._state.db = False, database.alias
    return listed


def get_or_insert(
    rows: QuerySet[Row], defaults: dict[str, Any] | None = None, **unique: Any
) -> Row:
    """Return the row with these `unique` values, inserting it first if there is none."""
    found = rows.filter(**unique).first()
    if found:
        return found
    insert_if_absent(rows.model(**unique, **defaults or {}))
    return rows.get(**unique)


def insert_new(row: Model, *, unique: str) -> None:
    """Insert `row` and give it its key, or raise IntegrityError if its `unique` field is taken."""
    if not insert_if_absent(row):
        raise IntegrityError(f"That {unique} has just been taken.")
    row.pk = type(row)._default_manager.get(**{unique: getattr(row, unique)}).pk
