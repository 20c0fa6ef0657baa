"""This module sets how much a file may hold.

Each limit is above what users bring, and bounds the time or memory that reading a file takes.
"""

from patients.formats.rows import FileRefusedError, Refusal

MB, GB = 2**20, 2**30

MAX_FILE_BYTES = 20 * GB
# Apple's XML packs about 25 to 1; a file made to exhaust its reader, about 1,000 to 1.
MAX_PACKING_RATIO = 200
MAX_ARCHIVE_MEMBERS = 100_000
MAX_ARCHIVE_TABLES = 200
# The unpacked size of a workbook, or of all the tables in an archive together.
MAX_WORKBOOK_BYTES = 500 * MB
# Held in memory: a workbook's shared text, each other part, and one row of a sheet at a time.
MAX_WORKBOOK_TEXT_BYTES = 50 * MB
MAX_WORKBOOK_PART_BYTES = 5 * MB
MAX_COLUMNS = 1000
MAX_LINE_CHARACTERS = 100_000
MAX_LINES_ABOVE_HEADER = 200
MAX_NESTING = 64
# A FHIR resource may carry a scanned document.
MAX_RESOURCE_CHARACTERS = 10_000_000
MAX_XML_TAG_CHARACTERS = 1_000_000
# The refused rows that are kept in memory, for formats that are read whole before any is stored.
MAX_HELD_REFUSALS = 100_000
MAX_RECORDING_VALUES = 20_000_000
# The beats of a Kubios or MindWare report are held in memory. A day's report has a million cells.
MAX_REPORT_CELLS = 2_000_000


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise FileRefusedError(f"{what} is {size / MB:,.0f} MB; the limit is {limit // MB:,} MB")


def too_many_refusals(first: Refusal) -> FileRefusedError:
    """Return the error for a file with more bad rows than can be held in memory."""
    return FileRefusedError(
        f"over {MAX_HELD_REFUSALS:,} rows are wrong, such as line {first.line}: {first.reason}"
    )


def check_nesting(depth: int, line: int) -> None:
    if depth > MAX_NESTING:
        raise FileRefusedError(f"line {line}: nested more than {MAX_NESTING} levels deep")
