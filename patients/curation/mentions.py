"""Finding a patient's name in free text, such as a file's name or a typed reason.

An erasure uses this to replace the name with "(erased)", or to report where the name remains.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Self

from django.db.models import Q

from patients.models import Patient
from patients.models.search import has_words, plain_words

ERASED = "(erased)"

# A run of letters, with any apostrophes inside it.
_WORD = re.compile(r"[^\W\d_]+(?:['\u2019][^\W\d_]+)*")
_SEVERAL_ERASED = re.compile(rf"{re.escape(ERASED)}(?:[\s,._-]*{re.escape(ERASED)})+")


class NameFinder:
    """A NameFinder recognises a person's full name, whatever its order, case and accents.

    A text mentions the name if it has both its first and its last word, apart or run together. A
    single English word, such as "Ward", is too common to count as a full name.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names: list[list[str]] = []
        for name in names:
            # Drop initials. A single character outside ASCII may be a whole name, so it stays.
            words = [word for word in _words_of(name) if len(word) > 1 or not word.isascii()]
            if len(words) > 1 or (words and not name.isascii()):
                self._names.append(words)

    @classmethod
    def of(cls, patient: Patient) -> Self:
        """Return a finder for the patient's name, and for those of records merged into theirs."""
        merged = patient.merged_records.values_list("details", flat=True)
        return cls([patient.name, *(details.get("name") or "" for details in merged)])

    def is_in(self, text: str) -> bool:
        return bool(self._words_to_remove(text))

    def remove_from(self, text: str) -> str:
        """Return the text with "(erased)" in place of the name."""
        unwanted = self._words_to_remove(text)
        if not unwanted:
            return text

        def replace(word: re.Match[str]) -> str:
            return ERASED if _plain(word[0]) in unwanted else word[0]

        return _SEVERAL_ERASED.sub(ERASED, _WORD.sub(replace, unicodedata.normalize("NFC", text)))

    def may_be_in(self, field: str) -> Q:
        """Return a filter for the rows whose field may mention the name. `is_in` decides."""
        found = Q(pk=None)
        for words in self._names:
            found |= has_words(field, f"{words[0]} {words[-1]}")
        return found

    def _words_to_remove(self, text: str) -> set[str]:
        if not self._names:
            return set()
        present, unwanted = set(_words_of(text)), set()
        for words in self._names:
            first, last = words[0], words[-1]
            run_together = {"".join(words), first + last, last + first}
            spellings = {*words, *run_together}
            # Add the possessives: `_words_of` turns "Smith's" into "smiths".
            spellings |= {f"{word}s" for word in spellings}
            has_both = present & {first, f"{first}s"} and present & {last, f"{last}s"}
            if has_both or present & run_together:
                unwanted |= spellings & present
        return unwanted


def _words_of(text: str) -> list[str]:
    return [_plain(word) for word in _WORD.findall(unicodedata.normalize("NFC", text))]


def _plain(word: str) -> str:
    return "".join(plain_words(word))
