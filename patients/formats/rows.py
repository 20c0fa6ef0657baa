"""What every format yields: a row that could be a reading, or the reason why it is not."""

import hashlib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

MAX_IDENTIFIER_LENGTH = 64


class FileRefusedError(Exception):
    """The file cannot be read as a whole. Raised before its first row is yielded."""


class RowError(ValueError):
    """One row cannot be a reading."""


class Values(NamedTuple):
    """What was measured at one time. The field names are those of the plain layout."""

    systolic: float | None = None
    diastolic: float | None = None
    pulse: float | None = None
    weight_kg: float | None = None


MEASURES = Values._fields
COLUMNS = ("patient", "measured_at", *MEASURES)
ENTRIES = ("unknown", "device", "typed")


@dataclass(frozen=True, slots=True)
class Version:
    """Which version of a reading this is, from a sender that can correct what it sent."""

    name: str
    rank: str
    """Of two versions with one name, that whose rank sorts later replaces the other."""


# Ranks, in order. Those of corrections sort between the last two.
DRAFT, ORIGINAL, WITHDRAWAL = "draft", "final", "withdrawn"


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    patient: str
    measured_at: datetime
    """Naive if the source gave no offset."""
    values: Values
    entry: str = "unknown"
    version: Version | None = None
    fault: str = ""
    """What is wrong with a value that was left out. The line is reported as refused."""

    @property
    def digest(self) -> str:
        """Tells apart what was sent under one name. It is stored, and so must never change."""
        return digest_of(self.version.name if self.version else "", self.measured_at, self.values)


def digest_of(name: str, measured_at: datetime, values: Values) -> str:
    time = measured_at.timestamp() if measured_at.tzinfo else measured_at.isoformat()
    text = f"{name} {time} {[float(each or 0) for each in values]}"
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


@dataclass(frozen=True, slots=True)
class Retraction:
    """A version with no values. It only ends the versions before it."""

    line: int
    patient: str
    version: Version


@dataclass(frozen=True, slots=True)
class Refusal:
    line: int
    reason: str
    patient: str = field(default="", compare=False)
    """Whose values the reason may quote, if that is known."""


@dataclass(frozen=True, slots=True)
class Skipped:
    """A row with no value of a kind that is kept."""

    line: int
    reason: str = "no value was measured"
    rows: int = 1


Parsed = Row | Retraction | Refusal | Skipped
Cells = Mapping[str, str]


def quoted(text: str, longest: int = 40) -> str:
    """Show input in a message: short, and with its control characters escaped."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def check_identifier(identifier: str) -> None:
    """A patient's identifier must survive being a URL segment, a CSV cell and a database key."""
    if not identifier.strip(". "):
        raise RowError("no patient is named")
    if len(identifier) > MAX_IDENTIFIER_LENGTH:
        raise RowError(
            f"patient {quoted(identifier)} is longer than {MAX_IDENTIFIER_LENGTH} characters"
        )
    if "/" in identifier or not identifier.isprintable():
        raise RowError(f"patient {quoted(identifier)} holds a slash or an unprintable character")


def normalise_identifier(identifier: str) -> str:
    """One spelling for names that look the same, so that they cannot become two patients."""
    return unicodedata.normalize("NFC", identifier.strip())
