"""Short ways to read a file that a test has written."""

import io
from datetime import datetime

from patients.formats.blocks import RowBlock
from patients.formats.files import open_readings
from patients.formats.rows import Row


def read(content, encoding="utf-8", **options):
    """Every row, refusal and skip, in the order of their lines."""
    data = content.encode(encoding) if isinstance(content, str) else content
    with open_readings(io.BytesIO(data), **options) as file:
        items = [
            row for item in file for row in (item.rows() if isinstance(item, RowBlock) else [item])
        ]
    return sorted(items, key=lambda item: item.line)


def readings(content, **options):
    """The (time, values) of a file that has one patient."""
    rows = read(content, **{"patient": "ada"} | options)
    return [(row.measured_at, row.values) for row in rows if isinstance(row, Row)]


def at(text):
    return datetime.fromisoformat(text)
