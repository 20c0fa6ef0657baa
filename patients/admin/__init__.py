"""Importing a module registers its pages."""

from patients.admin import flags, imports, jobs, oversight, people, readings

__all__ = ["flags", "imports", "jobs", "oversight", "people", "readings"]
