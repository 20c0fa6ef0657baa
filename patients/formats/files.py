"""This module opens any file of readings. The format is told by the content, never by the name.

`FORMATS` lists one function for each format. They are tried in turn until one accepts the file.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Protocol, runtime_checkable

from patients.formats.apple_health import ROOT, AppleExport
from patients.formats.archives import is_archive, is_workbook, open_archive
from patients.formats.blocks import RowBlock
from patients.formats.ceilings import MAX_COLUMNS
from patients.formats.fhir.file import FhirFile
from patients.formats.fhir.owners import Naming
from patients.formats.joining import Joiner
from patients.formats.rows import FileRefusedError, Parsed
from patients.formats.sheets.opening import Sheet, check_file, open_sheets, rereadable
from patients.formats.sheets.packed import unpack_sheets
from patients.formats.tables.columns import Header, NamedColumns, parse_named_columns
from patients.formats.tables.customs import Backgrounds, no_background
from patients.formats.tables.table import Table
from patients.formats.text import marked_encoding
from patients.formats.times.parsing import DateOrder
from patients.refusals import quoted

_START_BYTES = 2**17
_XML_MEMBERS_TRIED = 20


@runtime_checkable
class ReadingsFile(Protocol):
    """A ReadingsFile is an opened file that yields rows, and has details for the report."""

    layout: dict[str, str]
    notes: list[str]

    def __iter__(self) -> Iterator[Parsed | RowBlock]: ...


@dataclass(frozen=True)
class Opening:
    """An Opening is a file that is being opened, with the options that its sender gave."""

    file: IO[bytes]
    patient: str | None
    date_order: DateOrder | None
    named: NamedColumns
    encoding: str | None
    backgrounds: Backgrounds
    naming: Naming | None
    cleanup: ExitStack
    """It holds temporary files, and is closed after the last row."""


@contextmanager
def open_readings(
    file: IO[bytes],
    *,
    patient: str | None = None,
    date_order: DateOrder | None = None,
    columns: Mapping[str, str] | Iterable[str] = (),
    encoding: str | None = None,
    backgrounds: Backgrounds = no_background,
    naming: Naming | None = None,
) -> Iterator[ReadingsFile]:
    """Open a file of readings. FileRefusedError is raised on opening, and never later."""
    named = parse_named_columns(columns)
    with ExitStack() as cleanup:
        file = cleanup.enter_context(rereadable(file))
        check_file(file)
        opening = Opening(file, patient, date_order, named, encoding, backgrounds, naming, cleanup)
        attempts = (open_as(opening) for open_as in FORMATS)
        yield next(filter(None, attempts))


def _start(file: IO[bytes]) -> str:
    """Return the file's first text, by which its format is recognised."""
    file.seek(0)
    start = file.read(_START_BYTES)
    file.seek(0)
    return start.decode(marked_encoding(start) or "utf-8", "replace").lstrip()


def _fhir(opening: Opening) -> FhirFile | None:
    """Open the file as FHIR if it begins like a JSON object or list."""
    if not re.match(r'\{(?!\d)|\[\s*[\[{\]"]', _start(opening.file)):
        return None
    return FhirFile(opening.file, patient=opening.patient, naming=opening.naming)


def _apple_xml(opening: Opening) -> AppleExport | None:
    """Open the file as Apple Health's export if it begins like XML. Refuse any other XML."""
    start = _start(opening.file)
    if not re.match(r"<[?!\w]", start):
        return None
    if ROOT not in start:
        raise FileRefusedError(
            "this XML or HTML is not Apple Health's export.xml; send FHIR as JSON, and tables as "
            "CSV or xlsx"
        )
    if not opening.patient:
        raise FileRefusedError("an Apple Health export names no patient; name one with --patient")
    joiner = opening.cleanup.enter_context(closing(Joiner()))
    return AppleExport(opening.file, joiner, patient=opening.patient)


def _zip(opening: Opening) -> AppleExport | Table | None:
    """Open a zip that holds an Apple Health export, or tables. A workbook is left to `_table`."""
    if not is_archive(opening.file):
        return None
    with open_archive(opening.file) as archive:
        if is_workbook(archive):
            return None
        # Tell the export by its content: its name depends on the phone's language, and
        # export_cda.xml beside it is another format.
        members = [each for each in archive.infolist() if each.filename.lower().endswith(".xml")]
        for member in members[:_XML_MEMBERS_TRIED]:
            with archive.open(member) as unpacked:
                is_an_export = ROOT in _start(unpacked)
                export = _apple_xml(replace(opening, file=unpacked)) if is_an_export else None
                if export:
                    return export
        score = partial(_header_score, opening.named)
        sheets, others = unpack_sheets(archive, score, opening.encoding, opening.cleanup)
    table = _table_of(sheets, opening)
    if others:
        table.notes.append(
            f"Not tables, and so not read: {len(others):,} of the archive's files, "
            f"such as {quoted(others[0])}."
        )
    return table


def _table(opening: Opening) -> Table:
    sheets = open_sheets(opening.file, partial(_header_score, opening.named), opening.encoding)
    return _table_of(opening.cleanup.enter_context(sheets), opening)


def _table_of(sheets: Sequence[Sheet], opening: Opening) -> Table:
    return Table(
        sheets,
        patient=opening.patient,
        date_order=opening.date_order,
        named=opening.named,
        backgrounds=opening.backgrounds,
    )


def _header_score(named: NamedColumns, cells: list[str]) -> int:
    return Header(0, cells[:MAX_COLUMNS], named).score


# Each returns None for a file that is not of its format. Whatever is left is tried as a table.
FORMATS: tuple[Callable[[Opening], ReadingsFile | None], ...] = (_zip, _fhir, _apple_xml, _table)
