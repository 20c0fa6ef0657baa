"""This module has the error for a bad row of input, and a safe way to quote input in a message."""


class RowError(ValueError):
    """A RowError says why one row cannot be stored. The other rows of its file still can."""


def quoted(text: str, longest: int = 40) -> str:
    """Return input as a message shows it: in quotes, short, and with control characters escaped."""
    return repr(text if len(text) <= longest else text[:longest] + "…")
