"""Rewording an importer's advice for the admin, which has fields in place of command options."""

import re

_FIELDS = {
    "column": "Columns",
    "date-order": "Date order",
    "encoding": "Encoding",
    "entry": "Entry",
    "identifier-system": "Identifier system",
    "patient": "Patient",
    "recording": "Recording",
    "source": "Source",
    "start": "Start",
    "team": "Team",
    "timezone": "Time zone",
}
DATE_ORDERS = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}

# This is one shell word, whose quoted parts may hold spaces.
_WORD = r"""(?:'[^']*'|"[^"]*"|[^\s'",;])+"""
_ORDER = "|".join(DATE_ORDERS)
# By option, what the text after it looks like if it is the option's value.
_VALUES = {
    "column": rf"(?:'[^'=]*=[^']*'|\w+=)(?:{_WORD})?",
    "date-order": rf"(?:{_ORDER})(?:(?:, | or )(?:--date-order )?(?:{_ORDER}))*",
    "encoding": r"cp\d+|utf-?\d+",
    "identifier-system": r"'[^']*'|id\b|\w+:[^\s,;]+",
}
_OPTION = re.compile(rf"(?P<no>\bno )?(?<![\w'\"-])--(?P<option>{'|'.join(_FIELDS)})(?![\w-])")


def with_field_names(message: str) -> str:
    """Return the message with each command-line option replaced by the form's field.

    "give --encoding cp1251" becomes "give cp1251 in the field “Encoding”".
    """
    parts, position = [], 0
    for match in _OPTION.finditer(message):
        if match.start() < position:
            # It was part of the previous option's list of values.
            continue
        option, field = match["option"], f"the field “{_FIELDS[match['option']]}”"
        parts.append(message[position : match.start()])
        position = match.end()
        # Look for the option's value right after it. "(?!)" is a pattern that never matches.
        value = re.compile(f" ({_VALUES.get(option, '(?!)')})").match(message, position)
        if value:
            position = value.end()
            parts.append(f"{match['no'] or ''}{_as_typed(option, value[1])} in {field}")
        else:
            parts.append(f"nothing in {field}" if match["no"] else field)
    return "".join([*parts, message[position:]])


def _as_typed(option: str, value: str) -> str:
    """Return the value as it is entered in the form, where a date order is chosen by its label."""
    if option != "date-order":
        return value
    return re.sub(
        _ORDER, lambda order: f"“{DATE_ORDERS[order[0]]}”", value.replace("--date-order ", "")
    )
