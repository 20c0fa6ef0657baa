"""Importing a module registers its pages."""

from patients.admin import (
    audit_log,
    colleagues,
    flags,
    imports,
    jobs,
    oversight,
    people,
    readings,
    tokens,
    unmatched,
    users,
)

__all__ = [
    "audit_log",
    "colleagues",
    "flags",
    "imports",
    "jobs",
    "oversight",
    "people",
    "readings",
    "tokens",
    "unmatched",
    "users",
]
