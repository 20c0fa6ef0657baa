"""The FHIR R4 base at /fhir/."""
