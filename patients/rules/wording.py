"""Numbers as a flag's sentence gives them."""


def whole(value: float, limit: int) -> str:
    """A whole number, unless rounding would hide on which side of the limit the value lies."""
    return f"{value:.1f}" if round(value) == limit != value else f"{value:.0f}"


def days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"
