"""This module defines what every file format yields: a Row, a Retraction, a Refusal or Skipped."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from patients.measures import MEASURES, Values


class FileRefusedError(Exception):
    """A FileRefusedError says why a whole file cannot be read. It comes before the first row."""


COLUMNS = ("patient", "measured_at", *MEASURES)
ENTRIES = ("unknown", "device", "typed")
MAX_NOTE_CHARACTERS = 2000
# Added to a sender's name for a patient when it is in doubt whom that name means.
UNCONFIRMED = " (unconfirmed)"
# Control characters other than tab and line feed, and halves of surrogate pairs.
_NOT_TEXT = re.compile(r"[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def clean_note(text: str) -> str:
    """Return text that any database can store. A long note is cut short, never refused."""
    note = _NOT_TEXT.sub("", re.sub(r"\r\n?", "\n", text)).strip()
    return note if len(note) <= MAX_NOTE_CHARACTERS else f"{note[: MAX_NOTE_CHARACTERS - 1]}…"


@dataclass(frozen=True, slots=True)
class Version:
    """A Version gives the id and rank of a reading that its sender can correct or withdraw."""

    name: str
    """The sender's external id for the reading."""
    rank: str
    """Of two versions with one name and source, that whose rank sorts later replaces the other."""
    source: str = field(default="", kw_only=True)
    """The system that issued the external id, as `senders.source` writes it."""


# These ranks sort in this order as text. A correction's begins with "revised", so it sorts between
# the last two.
DRAFT, ORIGINAL, WITHDRAWAL = "draft", "final", "withdrawn"


@dataclass(frozen=True, slots=True)
class Row:
    """A Row is one parsed line of a file or request, which is to become a reading."""

    line: int
    patient: str
    measured_at: datetime
    """Naive if the source gave no offset."""
    values: Values
    entry: str = "unknown"
    version: Version | None = None
    fault: str = ""
    """What is wrong with a value that was left out. The line is reported as refused."""
    irregular: bool = False
    """The cuff marked the heartbeat as irregular."""
    note: str = ""
    """The patient's own words."""

    def __post_init__(self) -> None:
        if self.note:
            object.__setattr__(self, "note", clean_note(self.note))

    @property
    def digest(self) -> str:
        """Return a hash that tells apart the times and values sent under one external id."""
        return digest_of(self.version.name if self.version else "", self.measured_at, self.values)


def digest_of(name: str, measured_at: datetime, values: Values) -> str:
    """Return the hash of an external id, a time and values.

    Digests are stored, so one must never change. The first four measures are always listed; any
    later one is added by name, and only where it was measured.
    """
    time = measured_at.timestamp() if measured_at.tzinfo else measured_at.isoformat()
    later = list(values._asdict().items())[4:]
    text = f"{name} {time} {[float(each or 0) for each in values[:4]]}"
    text += "".join(f" {measure} {float(value)}" for measure, value in later if value)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


@dataclass(frozen=True, slots=True)
class Retraction:
    """A Retraction withdraws a reading. It is a version with no values that outranks the others."""

    line: int
    patient: str
    version: Version
    measured_at: datetime | None = field(default=None, kw_only=True, compare=False)
    """The time of the withdrawn reading, if the sender gave it."""


@dataclass(frozen=True, slots=True)
class Refusal:
    """A Refusal says why a line that was meant as a reading could not be stored."""

    line: int
    reason: str
    patient: str = field(default="", compare=False)
    """Whose values the reason may quote, if that is known."""
    ownerless: Row | None = field(default=None, compare=False, repr=False)
    """The reading, if all that is wrong is a doubt about whose it is. Its `patient` is what the
    sender called them, followed by UNCONFIRMED."""


@dataclass(frozen=True, slots=True)
class Skipped:
    """Skipped counts rows that are no error but are not stored, such as those with no value."""

    line: int
    reason: str = "no value was measured"
    rows: int = 1


Parsed = Row | Retraction | Refusal | Skipped
Cells = Mapping[str, str]
