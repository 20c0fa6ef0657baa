"""Inserting a row that another process may be inserting too.

Django's `get_or_create` lets the loser's statement fail, and PostgreSQL logs it with its values.
"""

from typing import Any, TypeVar

from django.db import IntegrityError, connection
from django.db.models import Model, QuerySet

Row = TypeVar("Row", bound=Model)


def insert_if_absent(row: Model) -> bool:
    """Return False if a unique constraint stood in the way. `row` is not given its key."""
    inserted = 0

    def count(execute: Any, sql: str, values: Any, many: bool, context: dict[str, Any]) -> Any:
        nonlocal inserted
        result = execute(sql, values, many, context)
        inserted = context["cursor"].rowcount
        return result

    with connection.execute_wrapper(count):
        type(row)._default_manager.bulk_create([row], ignore_conflicts=True)
    return inserted == 1


def get_or_insert(
    rows: QuerySet[Row], defaults: dict[str, Any] | None = None, **unique: Any
) -> Row:
    if found := rows.filter(**unique).first():
        return found
    insert_if_absent(rows.model(**unique, **defaults or {}))
    return rows.get(**unique)


def insert_new(row: Model, *, unique: str) -> None:
    """Insert `row` and give it its key, or raise IntegrityError if its `unique` field is taken."""
    if not insert_if_absent(row):
        raise IntegrityError(f"That {unique} has just been taken.")
    row.pk = type(row)._default_manager.get(**{unique: getattr(row, unique)}).pk
