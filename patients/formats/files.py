"""Any file of readings. Its content tells its format; its name is not asked."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import IO

from patients.formats.apple_health import ROOT, AppleExport
from patients.formats.archives import is_archive, is_workbook, open_archive
from patients.formats.ceilings import MAX_COLUMNS
from patients.formats.fhir.file import FhirFile
from patients.formats.joining import Joiner
from patients.formats.rows import FileRefusedError
from patients.formats.sheets.opening import check_file, open_sheets, rereadable
from patients.formats.tables.columns import Header, parse_named_columns
from patients.formats.tables.customs import Backgrounds, no_background
from patients.formats.tables.table import Table
from patients.formats.text import marked_encoding
from patients.formats.times.parsing import DateOrder

# Each has a `layout` and `notes` for the report, and yields its rows.
ReadingsFile = Table | AppleExport | FhirFile

_START_BYTES = 2**17
_XML_MEMBERS_TRIED = 20


@contextmanager
def open_readings(
    file: IO[bytes],
    *,
    patient: str | None = None,
    date_order: DateOrder | None = None,
    columns: Mapping[str, str] | Iterable[str] = (),
    encoding: str | None = None,
    backgrounds: Backgrounds = no_background,
) -> Iterator[ReadingsFile]:
    """Raises FileRefusedError on opening, and never later."""
    named = parse_named_columns(columns)
    with ExitStack() as cleanup:
        check_file(file := cleanup.enter_context(rereadable(file)))
        found = (
            _zipped(file, patient, cleanup)
            if is_archive(file)
            else _marked_up(file, patient, cleanup)
        )
        if not found:
            sheets = cleanup.enter_context(
                open_sheets(
                    file, lambda cells: Header(0, cells[:MAX_COLUMNS], named).score, encoding
                )
            )
            found = Table(
                sheets, patient=patient, date_order=date_order, named=named, backgrounds=backgrounds
            )
        yield found


def _start(file: IO[bytes]) -> str:
    file.seek(0)
    start = file.read(_START_BYTES)
    file.seek(0)
    return start.decode(marked_encoding(start) or "utf-8", "replace").lstrip()


def _marked_up(file: IO[bytes], patient: str | None, cleanup: ExitStack) -> ReadingsFile | None:
    start = _start(file)
    if re.match(r'\{(?!\d)|\[\s*[\[{\]"]', start):
        return FhirFile(file, patient=patient)
    if not re.match(r"<[?!\w]", start):
        return None
    if ROOT not in start:
        raise FileRefusedError(
            "this XML or HTML is not Apple Health's export.xml; send FHIR as JSON, and tables as "
            "CSV or xlsx"
        )
    return _apple(file, patient, cleanup)


def _zipped(file: IO[bytes], patient: str | None, cleanup: ExitStack) -> ReadingsFile | None:
    with open_archive(file) as archive:
        if is_workbook(archive):
            return None
        # The phone's language names the file, and export_cda.xml beside it is another format.
        members = [each for each in archive.infolist() if each.filename.lower().endswith(".xml")]
        for member in members[:_XML_MEMBERS_TRIED]:
            with archive.open(member) as unpacked:
                if ROOT in _start(unpacked):
                    return _apple(unpacked, patient, cleanup)
    raise FileRefusedError(
        "this archive is neither an xlsx workbook nor an Apple Health export; "
        "unpack it, or save the table as xlsx or CSV"
    )


def _apple(file: IO[bytes], patient: str | None, cleanup: ExitStack) -> AppleExport:
    if not patient:
        raise FileRefusedError("an Apple Health export names no patient; name one with --patient")
    return AppleExport(file, cleanup.enter_context(closing(Joiner())), patient=patient)
