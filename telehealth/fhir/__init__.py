"""This package is the FHIR R4 server at /fhir/. Start at `routes`.

`served` lists the types of resource, `searching` reads them, and `receiving` stores Observations.
"""
