"""This module checks and normalises a patient's identifier, which is the clinic's own."""

import unicodedata

from patients.refusals import RowError, quoted

MAX_IDENTIFIER_LENGTH = 64


def check_identifier(identifier: str) -> None:
    """Raise RowError unless the identifier can be a URL segment, a CSV cell and a database key."""
    if not identifier.strip(". "):
        raise RowError("no patient is named")
    if len(identifier) > MAX_IDENTIFIER_LENGTH:
        raise RowError(
            f"patient {quoted(identifier)} is longer than {MAX_IDENTIFIER_LENGTH} characters"
        )
    if not identifier.isprintable():
        raise RowError(f"patient {quoted(identifier)} holds an unprintable character")
    # Proxies tidy `//` and `/../` out of a path, even where the slashes are encoded.
    if not all(part.strip(". ") for part in identifier.split("/")):
        raise RowError(f"patient {quoted(identifier)} has a slash with nothing on one side of it")


def normalise_identifier(identifier: str) -> str:
    """Return one spelling for identifiers that look the same, so they cannot be two patients."""
    return unicodedata.normalize("NFC", identifier.strip())
