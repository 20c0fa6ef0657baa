"""This module opens zip archives, such as xlsx workbooks, and refuses those that are too large."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from patients.formats import ceilings
from patients.formats.rows import FileRefusedError
from patients.refusals import quoted

# The bytes allowed for each file's entry in the archive's list of contents.
_DIRECTORY_BYTES_A_MEMBER = 200
# zipfile raises RuntimeError for a password, and OSError for a seek that damage sends astray.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, RuntimeError, ValueError),
)


def is_archive(file: IO[bytes]) -> bool:
    """Return whether the file begins with the signature of a zip, full or empty."""
    file.seek(0)
    return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


@contextmanager
def open_archive(file: IO[bytes]) -> Iterator[zipfile.ZipFile]:
    """Open the archive. Damage raises FileRefusedError, even if it shows only while reading."""
    try:
        _check_directory(file)
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                _check_member(member)
            unpacked = sum(member.file_size for member in archive.infolist())
            ceilings.check_size("the unpacked archive", unpacked, ceilings.MAX_FILE_BYTES)
            yield archive
    except _DAMAGE as error:
        raise FileRefusedError(f"the archive is damaged, cut short or locked: {error}") from None


def _check_directory(file: IO[bytes]) -> None:
    """Refuse an archive that lists too many files.

    zipfile would load the whole list, so its size is read first from the archive's last record.
    """
    # The end record has 22 bytes, and may be followed by a comment of up to 64 KB.
    file.seek(max(0, file.seek(0, io.SEEK_END) - 2**16 - 22))
    _, found, record = file.read().rpartition(b"PK\x05\x06")
    size = int.from_bytes(record[8:12], "little") if found else 0
    # A size of 0xFFFFFFFF only says that the true size is in a Zip64 record.
    if ceilings.MAX_ARCHIVE_MEMBERS * _DIRECTORY_BYTES_A_MEMBER < size < 0xFFFFFFFF:
        raise FileRefusedError(f"the archive lists over {ceilings.MAX_ARCHIVE_MEMBERS:,} files")


def _check_member(member: zipfile.ZipInfo) -> None:
    """Refuse a member that unpacks to far more than its packed size, or is packed unusually."""
    # zipfile never unpacks more than the size declared here.
    if member.file_size > max(10 * ceilings.MB, ceilings.MAX_PACKING_RATIO * member.compress_size):
        raise FileRefusedError(
            f"{quoted(member.filename)} unpacks to {member.file_size // ceilings.MB:,} MB, "
            f"over the limit of {ceilings.MAX_PACKING_RATIO} times its packed size"
        )
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FileRefusedError("the archive is packed in an unusual way; unpack it first")
