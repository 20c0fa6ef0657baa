"""This module finds a cuff's irregular-beat mark in a FHIR Observation or in its components."""

from patients.formats.annotations import MARK, annotation_named, is_marked
from patients.formats.fhir.codes import IRREGULAR, codings_of, meaning_of_concept
from patients.formats.fhir.json_stream import Json, objects_at, text_at, value_at

# HL7's yes/no indicator, and SNOMED CT's "yes", "present" and "detected".
_YES = {"Y", "373066001", "52101004", "260373001"}


def has_mark(observation: Json) -> bool:
    return any(map(_is_mark, [observation, *objects_at(observation, "component")]))


def _is_mark(part: Json) -> bool:
    """Return whether an Observation or component says that the beat was irregular."""
    # The mark may be the part's value or interpretation. Or the part's code may ask whether the
    # beat was irregular, and then its value must say yes.
    answer = part.get("valueCodeableConcept")
    if IRREGULAR in map(meaning_of_concept, [answer, *objects_at(part, "interpretation")]):
        return True
    if meaning_of_concept(part.get("code")) == IRREGULAR:
        # A finding that stands with no value is present.
        if not any(key.startswith(("value", "dataAbsentReason")) for key in part):
            return True
    elif not _is_called_irregular(part):
        return False
    return (
        any(text_at(coding, "code") in _YES for coding in objects_at(answer, "coding"))
        or is_marked(text_at(part, "valueString") or text_at(answer, "text"))
        or 1 in (part.get("valueBoolean"), part.get("valueInteger"))
        or value_at(part, "valueQuantity", "value") == 1
    )


def _is_called_irregular(part: Json) -> bool:
    """Return whether its text names the mark. Few gateways have a standard code for it."""
    names = [text_at(c, key) for c in codings_of(part) for key in ("code", "display")]
    return MARK in map(annotation_named, [text_at(part, "code", "text"), *names])
