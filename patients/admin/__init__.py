"""Importing a module registers its pages."""

from patients.admin import flags, imports, oversight, people, readings

__all__ = ["flags", "imports", "oversight", "people", "readings"]
