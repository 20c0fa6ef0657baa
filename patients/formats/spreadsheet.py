"""This module writes CSV that a spreadsheet shows as it is, without running a cell as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Protocol

from patients.formats.sheets.delimited import could_pass_for_rows

# Text that already looks escaped gets one more apostrophe, so that escaping can be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class Writable(Protocol):
    def write(self, text: str, /) -> object: ...


def write_csv(out: Writable, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)


def unescape_text(text: str) -> str:
    """Return a cell without the apostrophe that `write_csv` puts before a would-be formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> object:
    if isinstance(value, str):
        if "\n" in value and could_pass_for_rows(value):
            value = value.replace("\n", " ")
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float):
        return f"{value:.10g}"
    return value.isoformat() if isinstance(value, date) else value
