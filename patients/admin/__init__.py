"""This package has the admin's pages for stewards. Importing it registers them."""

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
