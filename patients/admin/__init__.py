"""Importing a module registers its pages."""

from patients.admin import flags, people, readings

__all__ = ["flags", "people", "readings"]
