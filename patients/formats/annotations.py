"""What a reading carries beside its values: the cuff's irregular-beat mark, and a note."""

from collections.abc import Iterable
from functools import lru_cache

from patients.formats.headers import is_derived, is_remark, vocabulary, words
from patients.formats.text import fold

MARK, NOTE = "irregular", "note"
_LONGEST_NAME = 100


def annotation_named(name: str) -> str | None:
    """Return MARK or NOTE if a header, or the name of a field, stands for one."""
    return _annotation_named(name) if len(name) <= _LONGEST_NAME else None


@lru_cache(maxsize=1024)
def _annotation_named(name: str) -> str | None:
    every, marks = words(name), vocabulary()["irregular"]
    if set(every) & {*vocabulary()["about_the_record"]}:
        return None
    if is_remark(name) or set(every) & {*vocabulary()["symptoms"]}:
        return NOTE
    is_a_mark = _speaks_of_irregularity(name) or " ".join(every) in marks["headers"]
    return MARK if is_a_mark and not is_derived(" ".join(set(every) - {"status"})) else None


def is_marked(cell: str) -> bool:
    """Whether a cell says yes. One that cannot be read is no mark, and never costs the reading."""
    marks, plain = vocabulary()["irregular"], fold(cell[:_LONGEST_NAME])
    if plain in marks["yes"] or plain in vocabulary()["was_typed"]["typed"]:
        return True
    is_denied = any(no in words(plain) or (not no.isascii() and no in plain) for no in marks["no"])
    return not is_denied and _speaks_of_irregularity(plain)


def joined_notes(notes: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, map(str.strip, notes))))


def _speaks_of_irregularity(text: str) -> bool:
    marks, every = vocabulary()["irregular"], words(text)
    return any(word in marks["words"] for word in every) or any(
        stem in "".join(every) for stem in marks["stems"]
    )
