"""This module opens the tables in a zip archive as if they were the sheets of one workbook."""

import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import PurePosixPath

from patients.formats import ceilings
from patients.formats.rows import FileRefusedError
from patients.formats.sheets.opening import HeaderScore, Sheet, open_sheets
from patients.refusals import quoted

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
# A file of at most this size counts as empty.
_PLACEHOLDER_BYTES = 8


def unpack_sheets(
    archive: zipfile.ZipFile, score: HeaderScore, encoding: str | None, cleanup: ExitStack
) -> tuple[list[Sheet], list[str]]:
    """Return the sheets, named by their paths, and the names of the other files.

    Each table is copied out, so that damage shows before any row is stored.
    """
    sheets: list[Sheet] = []
    members = [each for each in archive.infolist() if _has_content(each)]
    tables = [each for each in members if each.filename.lower().endswith(_TABLES)]
    _check_amount(tables)
    for member in tables:
        copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(member) as packed:
            shutil.copyfileobj(packed, copy)
        try:
            found = cleanup.enter_context(open_sheets(copy, score, encoding))
        except FileRefusedError as error:
            raise FileRefusedError(f"{quoted(member.filename)}: {error}") from None
        sheets += [
            replace(each, name=f"{member.filename}: {each.name}".removesuffix(": "))
            for each in found
        ]
    return sheets, [each.filename for each in members if each not in tables]


def _has_content(member: zipfile.ZipInfo) -> bool:
    """Return False for a folder, an empty file, or a hidden file that macOS or Office added."""
    name = PurePosixPath(member.filename).name
    return member.file_size > _PLACEHOLDER_BYTES and not name.startswith((".", "~$"))


def _check_amount(tables: list[zipfile.ZipInfo]) -> None:
    if not tables:
        raise FileRefusedError(
            "this archive is neither an xlsx workbook nor an Apple Health export, and holds no "
            "CSV or xlsx table; unpack it, and give the file that has the readings"
        )
    if len(tables) > ceilings.MAX_ARCHIVE_TABLES:
        raise FileRefusedError(
            f"the archive holds {len(tables):,} tables, and the limit is "
            f"{ceilings.MAX_ARCHIVE_TABLES}; unpack it, and give those that have the readings"
        )
    unpacked = sum(each.file_size for each in tables)
    ceilings.check_size("the archive's tables, unpacked", unpacked, ceilings.MAX_WORKBOOK_BYTES)
