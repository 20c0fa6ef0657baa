"""This module reads what FHIR says of a person, in an Observation's subject or in a Patient.

FHIR names a person by an "id", which is one server's key for their Patient resource, or by
"identifiers", such as record numbers. Which of the clinic's patients that is, `owners` decides.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

from patients.formats.fhir.json_stream import Entry, Json, objects_at, text_at, value_at
from patients.formats.fhir.sources import server_at, server_of
from patients.identifiers import normalise_identifier

# A reference by id, such as Patient/123 or https://example.org/fhir/Patient/123.
_REFERENCE = re.compile(r"(?:(?P<base>.*)/)?Patient/(?P<id>[^/?]+)(?:/_history/[^/]+)?")
_SEARCH = re.compile(r"(?:.*/)?Patient\?(.*)")


class Identifier(NamedTuple):
    system: str
    value: str
    type: str = ""


@dataclass(frozen=True)
class Person:
    """A Person holds the ids and identifiers that a reference or a Patient gives for somebody."""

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
        """Return False if the reference is to another type of resource, such as Group/5.

        A reference to a Patient goes into `id`, so an `address` with a slash names something else.
        """
        return "/" not in self.address

    @property
    def likely_identifier(self) -> str:
        """Return the id, else the medical record number (type MR), else the first identifier.

        The id comes first because an Observation sent without its Patient gives nothing else.
        """
        ranked = sorted(self.identifiers, key=lambda each: each.type != "MR")
        return self.id or (ranked[0].value if ranked else "")

    def values(self, *systems: str) -> set[str]:
        """Return the values of the identifiers in these systems, or of all if none is given."""
        return {each.value for each in self.identifiers if not systems or each.system in systems}

    def also(self, identifiers: tuple[Identifier, ...]) -> Self:
        """Return the person with these identifiers added."""
        return replace(self, identifiers=tuple(dict.fromkeys(self.identifiers + identifiers)))


NOBODY = Person()


def subject_of(entry: Entry) -> Person:
    """Return an Observation's subject, without what a Patient elsewhere in the file may add."""
    subject = entry.resource.get("subject")
    reference, type = text_at(subject, "reference"), text_at(subject, "type")
    named = _REFERENCE.fullmatch(reference)
    search = _SEARCH.fullmatch(reference)
    asked = _searched_for(search[1]) if search else ()
    if named:
        id = normalise_identifier(named["id"])
        person = Person(id, server_at(named["base"] or ""), server_of(entry))
    elif asked:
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
    """Return the person whom a Patient resource describes."""
    address = _REFERENCE.fullmatch(entry.url)
    id = text_at(entry.resource, "id") or (address["id"] if address else "")
    return replace(_described(entry.resource, normalise_identifier(id)), server=server_of(entry))


def _described(patient: Json, id: str) -> Person:
    born = text_at(patient, "birthDate")
    return Person(id, identifiers=_identifiers(patient), birth_date=born, is_in_file=True)


def _identifiers(resource: Json) -> tuple[Identifier, ...]:
    """Return a resource's identifiers, except old ones, which may since be somebody else's."""
    identifiers = []
    for each in objects_at(resource, "identifier"):
        value = normalise_identifier(text_at(each, "value"))
        if value and each.get("use") != "old":
            identifiers.append(Identifier(text_at(each, "system"), value, _type_of(each)))
    return tuple(identifiers)


def _type_of(identifier: Json) -> str:
    codes = [text_at(each, "code") for each in objects_at(identifier.get("type"), "coding")]
    return "MR" if "MR" in codes else next(iter(codes), "")


def _searched_for(query: str) -> tuple[Identifier, ...]:
    """Return the identifiers in a reference like `Patient?identifier=SYSTEM|VALUE`.

    Return none if it searches by anything else too, as those conditions cannot be checked here.
    """
    pairs = parse_qsl(query.replace("+", "%2B"))
    tokens = [text.rpartition("|") for name, text in pairs if name == "identifier"]
    found = [{"system": system, "value": value} for system, _, value in tokens]
    return _identifiers({"identifier": found}) if len(tokens) == len(pairs) else ()
