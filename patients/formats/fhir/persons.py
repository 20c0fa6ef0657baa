"""What FHIR says of a person: as an Observation's subject, and as a Patient."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

from patients.formats.fhir.json_stream import Entry, Json, objects_at, text_at, value_at
from patients.formats.fhir.sources import server_at, server_of
from patients.identifiers import normalise_identifier

_REFERENCE = re.compile(r"(?:(?P<base>.*)/)?Patient/(?P<id>[^/?]+)(?:/_history/[^/]+)?")
_SEARCH = re.compile(r"(?:.*/)?Patient\?(.*)")


class Identifier(NamedTuple):
    system: str
    value: str
    type: str = ""


@dataclass(frozen=True)
class Person:
    id: str = ""
    server: str = ""
    """Where the reference or the Patient itself says that the id is from."""
    sent_from: str = ""
    """The Observation's server, in which a relative reference is resolved."""
    identifiers: tuple[Identifier, ...] = ()
    birth_date: str = ""
    is_in_file: bool = False
    address: str = ""
    """A reference of another form, which may be an entry's `fullUrl`."""

    @property
    def is_a_patient(self) -> bool:
        return "/" not in self.address

    @property
    def likely_identifier(self) -> str:
        """Its id, which is all that an Observation sent alone would give, or its record number."""
        ranked = sorted(self.identifiers, key=lambda each: each.type != "MR")
        return self.id or (ranked[0].value if ranked else "")

    def values(self, *systems: str) -> set[str]:
        """Of its identifiers, or of those in these systems."""
        return {each.value for each in self.identifiers if not systems or each.system in systems}

    def also(self, identifiers: tuple[Identifier, ...]) -> Self:
        return replace(self, identifiers=tuple(dict.fromkeys(self.identifiers + identifiers)))


NOBODY = Person()


def subject_of(entry: Entry) -> Person:
    """Without what a Patient elsewhere in the file may add."""
    subject = entry.resource.get("subject")
    reference, type = text_at(subject, "reference"), text_at(subject, "type")
    if named := _REFERENCE.fullmatch(reference):
        id = normalise_identifier(named["id"])
        person = Person(id, server_at(named["base"] or ""), server_of(entry))
    elif (search := _SEARCH.fullmatch(reference)) and (asked := _searched_for(search[1])):
        person = Person(identifiers=asked)
    elif type and not type.endswith("Patient"):
        person = Person(address=f"{type}/{reference.rpartition('/')[2]}")
    elif "/" in reference or reference.startswith(("urn:", "#")):
        person = Person(address=reference)
    else:
        person = Person(normalise_identifier(reference))
    for resource in objects_at(entry.resource, "contained"):
        if reference == f"#{text_at(resource, 'id')}" and _identifiers(resource):
            person = _described(resource, id="")
    return person.also(_identifiers({"identifier": [value_at(subject, "identifier")]}))


def patient_in(entry: Entry) -> Person:
    address = _REFERENCE.fullmatch(entry.url)
    id = text_at(entry.resource, "id") or (address["id"] if address else "")
    return replace(_described(entry.resource, normalise_identifier(id)), server=server_of(entry))


def _described(patient: Json, id: str) -> Person:
    born = text_at(patient, "birthDate")
    return Person(id, identifiers=_identifiers(patient), birth_date=born, is_in_file=True)


def _identifiers(resource: Json) -> tuple[Identifier, ...]:
    """Without those that are old, which may since have been given to somebody else."""
    return tuple(
        Identifier(text_at(each, "system"), value, _type_of(each))
        for each in objects_at(resource, "identifier")
        if (value := normalise_identifier(text_at(each, "value"))) and each.get("use") != "old"
    )


def _type_of(identifier: Json) -> str:
    codes = [text_at(each, "code") for each in objects_at(identifier.get("type"), "coding")]
    return "MR" if "MR" in codes else next(iter(codes), "")


def _searched_for(query: str) -> tuple[Identifier, ...]:
    """Of a conditional reference, as in `Patient?identifier=SYSTEM|VALUE`."""
    pairs = parse_qsl(query.replace("+", "%2B"))
    tokens = [text.rpartition("|") for name, text in pairs if name == "identifier"]
    found = [{"system": system, "value": value} for system, _, value in tokens]
    return _identifiers({"identifier": found}) if len(tokens) == len(pairs) else ()
