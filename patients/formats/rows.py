"""What every format yields: a row that could be a reading, or the reason why it is not."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from patients.measures import MEASURES, Values


class FileRefusedError(Exception):
    """The file cannot be read as a whole. Raised before its first row is yielded."""


COLUMNS = ("patient", "measured_at", *MEASURES)
ENTRIES = ("unknown", "device", "typed")
MAX_NOTE_CHARACTERS = 2000
# Control characters other than tab and line feed, and halves of surrogate pairs.
_NOT_TEXT = re.compile(r"[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def clean_note(text: str) -> str:
    """Return text that any database can store. A long note is cut short, never refused."""
    note = _NOT_TEXT.sub("", re.sub(r"\r\n?", "\n", text)).strip()
    return note if len(note) <= MAX_NOTE_CHARACTERS else f"{note[: MAX_NOTE_CHARACTERS - 1]}…"


@dataclass(frozen=True, slots=True)
class Version:
    """Which version of a reading this is, from a sender that can correct what it sent."""

    name: str
    rank: str
    """Of two versions with one name and source, that whose rank sorts later replaces the other."""
    source: str = field(default="", kw_only=True)
    """Whose name it is, as `senders.source` writes it."""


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
    irregular: bool = False
    """The cuff marked the heartbeat as irregular."""
    note: str = ""
    """The patient's own words."""

    def __post_init__(self) -> None:
        if self.note:
            object.__setattr__(self, "note", clean_note(self.note))

    @property
    def digest(self) -> str:
        """Tells apart the times and values that were sent under one name."""
        return digest_of(self.version.name if self.version else "", self.measured_at, self.values)


def digest_of(name: str, measured_at: datetime, values: Values) -> str:
    """Digests are stored, so one must never change. The first four measures are always listed;
    any later one is added by name, and only where it was measured."""
    time = measured_at.timestamp() if measured_at.tzinfo else measured_at.isoformat()
    later = list(values._asdict().items())[4:]
    text = f"{name} {time} {[float(each or 0) for each in values[:4]]}"
    text += "".join(f" {measure} {float(value)}" for measure, value in later if value)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


@dataclass(frozen=True, slots=True)
class Retraction:
    """A version with no values. It only ends the versions before it."""

    line: int
    patient: str
    version: Version
    measured_at: datetime | None = field(default=None, kw_only=True, compare=False)
    """Of the reading that it ends, if it tells."""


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
