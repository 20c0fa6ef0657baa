"""The clinic's own identifier for a patient."""

import unicodedata

from patients.refusals import RowError, quoted

MAX_IDENTIFIER_LENGTH = 64


def check_identifier(identifier: str) -> None:
    """A patient's identifier must survive being a URL segment, a CSV cell and a database key."""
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
    """One spelling for names that look the same, so that they cannot become two patients."""
    return unicodedata.normalize("NFC", identifier.strip())
