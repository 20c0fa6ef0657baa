"""Finding people by name, identifier or telephone number, however it was typed.

Neither SQLite nor PostgreSQL can be relied on to ignore accents, or case outside ASCII. So the
text that is searched for becomes a regular expression that lists every way to write each of its
letters: "mul" becomes, in short, `[mM][uUüÜ][lLłŁ]`. Both databases read that alike, and no second
copy of a name has to be stored and kept up to date.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache

from django.db.models import Q

# These bound the size of the query. What is cut off could only narrow the search.
_MAX_WORDS = 10
_MAX_LETTERS = 64
# Fewer digits than this are taken as part of an identifier, and not of a telephone number.
_MIN_PHONE_DIGITS = 6
# The last digits of a number are the same with and without its country code or leading zero.
_NATIONAL_PHONE_DIGITS = 9

# The next three are the insides of character classes.
_APOSTROPHES = "'`\u00b4\u2018\u2019\u201b\u2032\u02b9\u02bb\u02bc\uff07"
# Latin, Greek and Cyrillic accents, Hebrew and Arabic vowel signs, and invisible characters.
_ACCENTS = "\u0300-\u036f\u0591-\u05bd\u05c1\u05c2\u064b-\u065f\u0640\u00ad\u200b-\u200f"
_HYPHENS = "\u2010-\u2015-"

_GAP_IN_A_NAME = f"[{_APOSTROPHES}{_ACCENTS}{_HYPHENS}]*"
_GAP_IN_AN_IDENTIFIER = f"[ \u00a0./_:#{_APOSTROPHES}{_ACCENTS}{_HYPHENS}]*"
# A comma stands between two numbers of one patient.
_GAP_IN_A_PHONE = "[^0-9,;]*"
_START_OF_A_WORD = f"(?:^|[ \u00a0\u3000,.(/{_APOSTROPHES}{_HYPHENS}])"

# Unicode does not describe these letters as a plain letter with an accent.
_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "æ": "ae", "œ": "oe", "þ": "th"}
    | {"\N{LATIN SMALL LETTER DOTLESS I}": "i"}
)
# Each of these pairs is also written as one letter, such as ß for ss.
_PAIRS = ("ss", "ae", "oe", "th", "ij")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
# A filter that matches no row.
_NOBODY = Q(pk=None)


def plain_words(text: str) -> list[str]:
    """Return the words of `text` in lower case, without accents, apostrophes or punctuation."""
    if text.isascii():
        # This gives the same result several times as fast, which matters for a whole roster.
        return re.findall("[a-z0-9]+", text.lower().replace("'", "").replace("`", ""))
    without_apostrophes = re.sub(f"[{_APOSTROPHES}]", "", text)
    decomposed = unicodedata.normalize("NFKD", without_apostrophes).casefold()
    without_accents = re.sub(f"[{_ACCENTS}]", "", decomposed).translate(_PLAIN_LETTERS)
    # The marks that are left belong to their letters, as the vowels of Indian scripts do.
    letters = [
        character if unicodedata.category(character)[0] in "LNM" else " "
        for character in unicodedata.normalize("NFC", without_accents)
    ]
    return "".join(letters).split()


def lookalike_keys(identifier: str) -> set[str]:
    """Return what is left of an identifier without case, punctuation and leading zeros.

    Two identifiers that share a key, such as `h101` and `H-0101`, are probably one person's.
    """
    words = plain_words(identifier) or [identifier]
    # "999 000 0115" is like 9990000115 when joined, and "24/0017" is like 24/17 word by word.
    return {_LEADING_ZEROS.sub("", separator.join(words)) for separator in ("", " ")}


def has_words(field: str, text: str, *, at_word_start: bool = False) -> Q:
    """Return a filter for the rows whose `field` holds every word of `text`, in any order."""
    start = _START_OF_A_WORD if at_word_start else ""
    patterns = [start + _pattern(word, _GAP_IN_A_NAME) for word in plain_words(text)[:_MAX_WORDS]]
    if not patterns:
        return _NOBODY
    return Q(*(Q(**{f"{field}__regex": pattern}) for pattern in patterns))


def identifier_has(text: str, *, whole: bool = False) -> Q:
    """Return a filter for the rows whose identifier holds `text`, or with `whole`, is `text`."""
    as_typed = Q(identifier=text) if whole else Q(identifier__contains=text)
    letters = "".join(plain_words(text))
    if not letters:
        return as_typed
    pattern = _pattern(letters, _GAP_IN_AN_IDENTIFIER)
    return as_typed | Q(identifier__regex=f"^{pattern}$" if whole else pattern)


def phone_has(text: str, *, whole: bool = False) -> Q:
    """Return a filter for the patients with a telephone number that holds the digits of `text`.

    With `whole`, one of their numbers must end in them. The country code is never compared.
    """
    digits = "".join(plain_words(text))
    is_a_number = digits.isascii() and digits.isdigit() and len(digits) >= _MIN_PHONE_DIGITS
    if not is_a_number:
        return _NOBODY
    pattern = _GAP_IN_A_PHONE.join(digits[-_NATIONAL_PHONE_DIGITS:])
    if whole:
        start = "" if len(digits) >= _NATIONAL_PHONE_DIGITS else f"(?:^|[,;]){_GAP_IN_A_PHONE}"
        pattern = f"{start}{pattern}{_GAP_IN_A_PHONE}(?:$|[,;])"
    return Q(phone__regex=pattern)


def _pattern(word: str, gap: str) -> str:
    """Return a regular expression for every spelling of a plain word.

    `gap` matches what may stand between two of its letters.
    """
    pieces = re.findall("|".join([*_PAIRS, "."]), word[:_MAX_LETTERS])
    patterns = []
    for place, piece in enumerate(pieces, start=1):
        pattern = gap.join(_any_spelling(letter) for letter in piece)
        # The last letter may be half of a pair: "stras" must find Straße, and "sa" Sæther.
        is_last = place == len(pieces)
        pairs = [pair for pair in _PAIRS if pair == piece or (is_last and pair[0] == piece)]
        patterns.append(f"(?:{pattern}|[{_spellings()[pairs[0]]}])" if pairs else pattern)
    return gap.join(patterns)


def _any_spelling(letter: str) -> str:
    """Return a regular expression for one plain letter, in either case and with any accent."""
    one_character = f"[{letter}{_spellings().get(letter, '')}]"
    # A Korean syllable or a voiced kana may be stored as its parts.
    parts = unicodedata.normalize("NFD", letter)
    return one_character if parts == letter else f"(?:{one_character}|{parts})"


@cache
def _spellings() -> dict[str, str]:
    """Return, for a plain letter or pair of letters, the other characters that stand for it."""
    spellings: dict[str, str] = defaultdict(str)
    for code_point in range(0x10000):
        character = chr(code_point)
        has_other_forms = character != character.swapcase() or unicodedata.decomposition(character)
        if not (character.isalnum() and has_other_forms):
            continue
        plain = "".join(plain_words(character))
        if plain != character:
            spellings[plain] += character
    return dict(spellings)
