"""This package reads readings from FHIR R4 Observations in JSON. Start at `file`."""
