"""This module recognises a reading's annotations: the cuff's irregular-beat mark, and a note.

The vocabulary is the lists of words, in many languages, in vocabulary.toml.
"""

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
    all_words = words(name)
    marks = vocabulary()["irregular"]
    if set(all_words) & {*vocabulary()["about_the_record"]}:
        return None
    if is_remark(name) or set(all_words) & {*vocabulary()["symptoms"]}:
        return NOTE
    is_a_mark = _speaks_of_irregularity(name) or " ".join(all_words) in marks["headers"]
    # A target or an average is no mark. "Status" is left out of that test, so that "Irregular
    # heartbeat status" still counts.
    return MARK if is_a_mark and not is_derived(" ".join(set(all_words) - {"status"})) else None


def is_marked(cell: str) -> bool:
    """Return whether a cell says yes. One that cannot be read says no, and the reading is kept."""
    marks, plain = vocabulary()["irregular"], fold(cell[:_LONGEST_NAME])
    if plain in marks["yes"] or plain in vocabulary()["was_typed"]["typed"]:
        return True
    # Look for a word such as "no". Chinese and Japanese have no spaces, so a word that is not ASCII
    # is looked for anywhere in the text.
    is_denied = any(no in words(plain) or (not no.isascii() and no in plain) for no in marks["no"])
    return not is_denied and _speaks_of_irregularity(plain)


def joined_notes(notes: Iterable[str]) -> str:
    """Return the different notes as one text."""
    return "; ".join(dict.fromkeys(filter(None, map(str.strip, notes))))


def _speaks_of_irregularity(text: str) -> bool:
    marks, all_words = vocabulary()["irregular"], words(text)
    return any(word in marks["words"] for word in all_words) or any(
        stem in "".join(all_words) for stem in marks["stems"]
    )
