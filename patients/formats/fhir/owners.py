"""This module decides which of the clinic's patients a FHIR Observation belongs to.

Another server's `Patient/123` may not be the clinic's patient 123. So the patient is taken from an
identifier of the clinic's system, and from a bare id only where nothing casts doubt on it.
docs/integrator/fhir.md has the rules.

FHIR's terms are used here. An "id" is a server's own key for a resource. An "identifier" is a value
such as a record number, and its "system" names who issued it. A "base" is a server's address, and a
"subject" is the person whom an Observation names.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from patients.formats.fhir.json_stream import Entry
from patients.formats.fhir.persons import NOBODY, Person, patient_in
from patients.formats.fhir.sources import server_at, source_of
from patients.formats.senders import may_be_one
from patients.identifiers import check_identifier
from patients.refusals import RowError, quoted

# The system of the clinic's identifiers, as served by a site that names none.
OWN_SYSTEM = "urn:telehealth:patient"
# Named in place of a system, it says that Patients' ids are the clinic's identifiers.
BY_ID = "id"

# Social security, driver's licence, passport and tax numbers, which no clinic goes by.
_NO_RECORD_NUMBERS = {"SS", "SB", "DL", "PPN", "TAX", "http://hl7.org/fhir/sid/us-ssn"}
_ADVICE = "name the system of the clinic's identifiers with --identifier-system"


class Enrolled(NamedTuple):
    """Enrolled is what the clinic knows of a patient, to compare with a file's Patient."""

    birth_date: str
    sources: Iterable[str]
    """The systems from which the patient already has Observations."""


@dataclass(frozen=True)
class Naming:
    """Naming says how to read a file's ids of people and Observations, and how to find patients."""

    system: str = ""
    """The system of the clinic's identifiers."""
    source: str = ""
    """The system that issued every Observation's id, whatever the file says."""
    sender: str = ""
    """The source of the Observations that name none."""
    enrolled: Callable[[str], Enrolled | None] = lambda identifier: None
    base: str = ""
    """This site's FHIR base, if they were sent to it. Relative references then lead here."""
    identifier_of: Callable[[str], str | None] = lambda id: None
    """The patient who has an id at that base."""

    def source_of(self, entry: Entry) -> str:
        """Return the system that issued an Observation's id."""
        return self.source or source_of(entry) or self.sender


class Label(NamedTuple):
    """A Label tells a file's subjects apart, including those whose Observations are refused."""

    name: str
    server: str = ""


class Owners:
    """Owners maps a file's subjects to the clinic's identifiers.

    Call `add_patient` for each Patient, then `settle` with all subjects, and then `identifier`.
    """

    def __init__(self, naming: Naming, *, given: str | None) -> None:
        """`given` is the patient whom the import's options name, if any."""
        self._naming, self._given = naming, given
        # Asked before anything is stored, and kept, so that an import cannot sway its own answers.
        self._enrolled = cache(naming.enrolled)
        self.identifier = cache(self._identifier)
        self._by_address: dict[str, Person] = {}
        self._by_id: dict[str, dict[str, Person]] = defaultdict(dict)
        # The subjects by their likely identifier, to notice two people who share one.
        self._namesakes: dict[str, set[Person]] = defaultdict(set)
        # Whether any Patient's id was taken for the clinic's identifier. The report says so.
        self.went_by_id = False

    def add_patient(self, entry: Entry) -> None:
        person = patient_in(entry)
        if person.id:
            # Two versions of one Patient, or two Patients that nothing tells apart.
            earlier = self._by_id[person.id].get(person.server, person)
            person = self._by_id[person.id][person.server] = person.also(earlier.identifiers)
        if entry.url:
            self._by_address[entry.url] = person

    def settle(self, subjects: Collection[Person]) -> set[Label]:
        """Record all the file's subjects, and return one Label for each different person."""
        for person in map(self._resolved, subjects):
            self._namesakes[person.likely_identifier].add(person)
        return {self.label(each) for each in subjects if each != NOBODY}

    def label(self, subject: Person) -> Label:
        """Return the subject's identifier at the clinic or, in doubt, the file's name for them."""
        try:
            return Label(self.identifier(subject))
        except RowError:
            person = self._resolved(subject)
            name = person.likely_identifier or person.address
            # If a system is named, add a prefix, so that this cannot equal a clinic identifier.
            return Label(f"Patient/{name}" if self._naming.system else name, person.server)

    def _identifier(self, subject: Person) -> str:
        """Return the clinic's identifier for a subject, or raise RowError if it is in doubt."""
        person, naming = self._resolved(subject), self._naming
        if not person.is_a_patient:
            raise RowError(f"its subject {quoted(person.address)} is not a Patient")
        if not person.likely_identifier:
            advice = (
                "refer to one, or give their identifier"
                if naming.base
                else "name the owner with --patient"
            )
            raise RowError(f"its subject is not a Patient of this file; {advice}")
        matching = person.values(naming.system or OWN_SYSTEM) or person.values(OWN_SYSTEM)
        if len(matching) > 1:
            raise RowError(f"its subject has several identifiers: {_listed(matching)}")
        if matching:
            name = self._unless_contradicted(matching.pop(), person)
        elif naming.system == BY_ID:
            name = person.likely_identifier
        else:
            name = self._without_the_system(person) if naming.system else self._guessed(person)
        check_identifier(name)
        return name

    def _resolved(self, subject: Person) -> Person:
        """Return the subject, completed with what the file's Patient resource says of it."""
        server, known = subject.server or subject.sent_from, self._by_id.get(subject.id, {})
        if subject.address in self._by_address:
            found = [self._by_address[subject.address]]
        elif server in known:
            found = [known[server]]
        else:
            # Take the Patients with this id, except those known to be from another server.
            found = [each for at, each in known.items() if not (at and server)]
        for patient in found:
            where = {"server": subject.server or patient.server, "sent_from": subject.sent_from}
            subject = replace(patient, **where).also(subject.identifiers)  # type: ignore[arg-type]
        return subject

    def _without_the_system(self, person: Person) -> str:
        """Return the identifier of a subject who has none of the named system, or raise RowError.

        Two things will do instead: an id at this site's own base, or a lone identifier with no
        system.
        """
        if self._is_of_this_base(person) and person.values() <= {person.id}:
            return self._naming.identifier_of(person.id) or person.id
        bare = person.values("")
        if len(bare) == 1 and person.values() == bare:
            return self._unless_contradicted(bare.pop(), person)
        known_as = [f"Patient/{person.id}"] if person.id else []
        known_as += [f"{each.system}|{each.value}" for each in person.identifiers]
        raise RowError(
            f"its subject has no identifier of the system {self._naming.system}, and "
            f"{_listed(known_as)} may be somebody else at this clinic"
        )

    def _unless_contradicted(self, name: str, person: Person) -> str:
        """Return `name`, or raise RowError if the subject's reference is to another patient."""
        other = self._is_of_this_base(person) and self._naming.identifier_of(person.id)
        if other and other != name and not person.is_in_file:
            raise RowError(
                f"its subject's reference is to {quoted(other)} here, but its identifier is "
                f"{quoted(name)}; give one of them, or the other server's full address"
            )
        return name

    def _is_of_this_base(self, person: Person) -> bool:
        base = server_at(self._naming.base)
        return bool(base and person.id) and (person.server or person.sent_from) in ("", base)

    def _guessed(self, person: Person) -> str:
        """Return the subject's id as the clinic's identifier, unless something casts doubt on that.

        This is for an import that names no identifier system.
        """
        if self._given and self._given in person.values():
            return self._given
        name = person.likely_identifier
        if any(_may_be_two(person, other) for other in self._namesakes[name]):
            raise RowError(f"{quoted(name)} names people of two servers or systems; {_ADVICE}")
        if name not in person.values():
            if person.identifiers or person.birth_date:
                self._check_id(person)
            self.went_by_id = True
        return name

    def _check_id(self, person: Person) -> None:
        """Raise RowError if the clinic may know the person by an identifier and not by id."""
        rivals = [
            each for each in person.identifiers if not {each.type, each.system} & _NO_RECORD_NUMBERS
        ]
        taken = [each for each in rivals if self._enrolled(each.value)]
        if taken or self._may_be_another(person, has_rivals=bool(rivals)):
            system, value, _ = (taken or rivals)[0]
            raise RowError(
                f"its subject has the id {quoted(person.id)} and the identifier {quoted(value)}, "
                "and either may be the clinic's; say which with --identifier-system "
                f"{quoted(system, 100) if system else OWN_SYSTEM} or --identifier-system {BY_ID}"
            )

    def _may_be_another(self, person: Person, *, has_rivals: bool) -> bool:
        """Return whether the enrolled patient whose identifier is this id may be somebody else.

        `has_rivals` says that the person also has identifiers that could be record numbers.
        """
        enrolled = self._enrolled(person.id)
        if not enrolled:
            return False
        if person.birth_date and enrolled.birth_date:
            if not enrolled.birth_date.startswith(person.birth_date):
                raise RowError(
                    f"Patient {quoted(person.id)} has another birth date than the clinic's "
                    f"patient of that identifier; {_ADVICE}"
                )
            if enrolled.birth_date == person.birth_date:
                return False
        # Earlier files of this server were read by id, and later ones must go the same way.
        source = self._naming.source or person.server or person.sent_from
        return has_rivals and not any(may_be_one(source, each) for each in enrolled.sources)


def _may_be_two(one: Person, other: Person) -> bool:
    """Return whether two subjects with the same likely identifier may be different people."""
    if one.id and other.id:
        is_confirmed = one.values() & other.values()
        return bool(one.server and other.server) and one.server != other.server and not is_confirmed
    systems = [{each.system for each in person.identifiers} - {""} for person in (one, other)]
    return not (one.id or other.id) and all(systems) and systems[0].isdisjoint(systems[1])


def _listed(texts: Iterable[str]) -> str:
    return " or ".join(quoted(each, 100) for each in sorted(texts)[:3])
