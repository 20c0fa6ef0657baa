"""Refusing input, in words that are safe to show."""


class RowError(ValueError):
    """One row cannot be a reading."""


def quoted(text: str, longest: int = 40) -> str:
    """Show input in a message: short, and with its control characters escaped."""
    return repr(text if len(text) <= longest else text[:longest] + "…")
