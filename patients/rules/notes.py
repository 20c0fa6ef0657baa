"""Find a care plan's symptom phrases in a patient's note, leaving out those that it denies.

A phrase matches if all its words are in one clause and close together, in any order, so "chest
pain" finds "a pain in my chest". A word that ends in * matches any ending.

A denial counts only where nothing but small words lie between it and the symptom, as in "I have
not had any chest pain". In doubt the symptom stands: "did not sleep because of chest pain".
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

Words = Sequence[str]

# So many other words may lie among those of a phrase.
_MOST_WORDS_BETWEEN = 5
# So many words may make up an item of a denied list, as in "no ankle swelling or dizziness".
_MOST_WORDS_IN_AN_ITEM = 3
_DENIALS = {"no", "not", "never", "without", "nil", "none", "neither", "nor", "deny", "denies"}
_DENIALS |= {"denied", "free", "zero"}
_DENIALS_AFTER = {"no", "none", "nil", "denied", "absent"}
_SMALL_WORDS = {
    *("a", "an", "any", "the", "my", "her", "his", "their", "of", "from", "for", "at", "all", "to"),
    *("be", "been", "being", "am", "is", "are", "was", "were", "have", "has", "had", "having"),
    *("feel", "feels", "feeling", "felt", "get", "gets", "getting", "got", "notice", "noticed"),
    *("experience", "experienced", "experiencing", "more", "further", "longer", "new", "other"),
    *("real", "really", "very", "too", "much", "even", "currently", "obvious", "severe", "bad"),
    *("sign", "signs", "symptoms", "episode", "episodes", "bit", "ankle", "leg", "foot", "vaginal"),
}
_LIST_WORDS = {"or", "nor"}
# "Not sure if indigestion or chest pain" is a doubt, and no list of denied symptoms.
_ENDS_A_LIST = {"and", "sure", "certain", "know", "if", "whether"}
# "I have never had chest pain like this" denies nothing.
_COMPARISON = re.compile(r"\b(like (this|that|it)|(so|this|as) (bad|severe|strong)|such|until)\b")
_CONTRACTIONS = (
    (r"\b(can ?'?t|can not|could ?n'?t|could not|unable to|not able to)\b", "cannot"),
    (r"\b(do|does|did|have|has|had|is|are|was|were|wo|would|ai)n'?t\b", r"\1 not"),
)
_SENTENCE_END = re.compile(r"[.;!?\n]|\s[-–—]\s|\b(?:but|however|although|though|except|yet)\b")
# This matches a form's answer, as in "Chest pain? No", so that it stays in its question's clause.
_ANSWER = re.compile(r"\s*[?:=–—-]\s*(no|none|nil|n)\b(?=\s*(?:[,.;\n]|$))")
# This matches a comma that does not end a clause, as in "short of breath, even at rest".
_CONTINUATION = re.compile(r",\s*(?=(?:even|also|at rest|when|while|whilst|in my|under)\b)")


def symptoms_in(note: str, phrases: str) -> list[str]:
    """Return the words of `note` that match one of the `phrases` and are not denied, each once."""
    found = []
    for words in _clauses(note):
        for phrase in _parsed(phrases):
            for places in _matches(phrase, words):
                if not _is_denied(words, places):
                    found.append(" ".join(words[min(places) : max(places) + 1]))
                    break
    return list(dict.fromkeys(found))


@lru_cache(maxsize=64)
def _parsed(phrases: str) -> list[Words]:
    """Return the words of each phrase in a list that is separated by , or ; or line breaks."""
    listed = (re.findall(r"\w+\*?", _plain(each)) for each in re.split(r"[,;\n]", phrases))
    return [words for words in listed if words]


def _plain(text: str) -> str:
    """Return text in lower case, without accents, and with its contractions written out."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u2019", "'"))
    text = "".join(each for each in letters if not unicodedata.combining(each))
    for pattern, replacement in _CONTRACTIONS:
        text = re.sub(pattern, replacement, text)
    return text


def _clauses(note: str) -> Iterator[Words]:
    """Yield the words of each clause. A list such as "no a, b or c" stays one clause."""
    text = _CONTINUATION.sub(" ", _ANSWER.sub(" no", _plain(note)))
    for sentence in _SENTENCE_END.split(text):
        parts = [re.findall(r"\w+", part) for part in sentence.split(",")]
        while parts:
            length = _length_of_list(parts)
            words = parts[0]
            for item in parts[1:length]:
                words = [*words, *item] if item[0] in _LIST_WORDS else [*words, "or", *item]
            yield words
            parts = parts[length:]


def _length_of_list(parts: Sequence[Words]) -> int:
    """Return how many of these comma-separated parts form a list that ends with "or", or 1."""
    for place, words in enumerate(parts[1:], start=2):
        # Where "or" or "nor" is in this part. It introduces the list's last item.
        last_item = next((at for at, word in enumerate(words) if word in _LIST_WORDS), None)
        item_length = len(words) if last_item is None else last_item
        if not words or item_length > _MOST_WORDS_IN_AN_ITEM:
            break
        if last_item is not None:
            return place
    return 1


def _matches(phrase: Words, words: Words) -> Iterator[tuple[int, ...]]:
    """Yield the places of the phrase's words, for each way in which they occur close together."""
    longest = len(phrase) + _MOST_WORDS_BETWEEN
    for anchor in _places(phrase[0], words, range(len(words))):
        nearby = range(max(anchor - longest, 0), min(anchor + longest, len(words)))
        for rest in product(*(_places(wanted, words, nearby) for wanted in phrase[1:])):
            places = (anchor, *rest)
            if len(set(places)) == len(phrase) and max(places) - min(places) < longest:
                yield places


def _places(wanted: str, words: Words, among: range) -> list[int]:
    """Return the indexes, of those in `among`, at which `words` has the wanted word."""
    if wanted.endswith("*"):
        return [at for at in among if words[at].startswith(wanted[:-1])]
    return [at for at in among if words[at] == wanted]


def _is_denied(words: Words, places: Sequence[int]) -> bool:
    """Return whether the clause denies the symptom at these places."""
    if _COMPARISON.search(" ".join(words)):
        return False
    last = max(places)
    after = words[last + 1 :]
    # A denial after the symptom counts if it is "free" or the clause's only remaining word. In
    # "chest pain no dizziness", it belongs to what follows it.
    if after[:1] == ["free"] or (len(after) == 1 and after[0] in _DENIALS_AFTER):
        return True
    # A denial may stand before any of the phrase's words, as in "chest is not painful". One of
    # the phrase's own words, as in "baby not moving", is part of the symptom.
    in_order = sorted(places)
    starts = [0, *(place + 1 for place in in_order[:-1])]
    stretches = (words[start:place] for start, place in zip(starts, in_order, strict=True))
    return any(map(_ends_with_denial, stretches))


def _ends_with_denial(before: Words) -> bool:
    """Return whether the words before a symptom deny it, alone or as an item of a list."""
    words = [word for word in before if word not in _SMALL_WORDS]
    # Walk back from the symptom. Other words may be passed only as items of a list, after an "or".
    # `item_length` counts the current item's words, and is None until an "or" is met.
    item_length = None
    for word in reversed(words):
        if word in _DENIALS:
            return True
        if word in _LIST_WORDS:
            item_length = 0
        elif item_length is None or item_length == _MOST_WORDS_IN_AN_ITEM or word in _ENDS_A_LIST:
            return False
        else:
            item_length += 1
    return False
