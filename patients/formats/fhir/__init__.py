"""Readings from FHIR R4."""
