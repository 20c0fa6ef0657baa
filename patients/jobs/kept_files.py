"""Keeping an import's file, so that another process can resume the import.

A file that has a path is remembered by that, with its size and modification time (its "marks"), so
that a change is noticed. An upload is copied into the job's `parts`, 4 MiB to a row.
"""

import tempfile
from pathlib import Path
from typing import IO

from django.conf import settings
from django.core.exceptions import ValidationError

from patients.jobs.runner import Runner

_PART_BYTES = 2**22


def keep_file(runner: Runner, file: IO[bytes], path: Path | None = None) -> None:
    """Note the file's `path` in the job, or with no path copy the file into the database.

    A pipe is not kept, nor is a file with no path that is larger than an upload may be.
    """
    if not file.seekable():
        return
    if path:
        with runner.step():
            runner.job.state["file"] = {"path": str(path.absolute()), "marks": _size_and_time(path)}
    else:
        _copy_into_database(runner, file)
    file.seek(0)


def open_kept_file(runner: Runner) -> IO[bytes]:
    """Return the job's file, or raise ValidationError if it is incomplete, changed or gone."""
    kept = runner.job.state.get("file", {})
    if "path" in kept:
        path = Path(kept["path"])
        if _size_and_time(path) == kept["marks"]:
            return path.open("rb")
    else:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        parts = runner.job.parts.order_by("pk")
        for key in list(parts.values_list("pk", flat=True)):
            file.write(parts.get(pk=key).content)
        if file.tell() == kept.get("size"):
            file.seek(0)
            return file
        file.close()
    raise ValidationError(
        "The file is no longer at hand. Import it again: what is stored will not be doubled."
    )


def _copy_into_database(runner: Runner, file: IO[bytes]) -> None:
    file.seek(0, 2)
    size = file.tell()
    if size > settings.MAX_UPLOAD_BYTES:
        return
    file.seek(0)
    # An empty file gets one empty part.
    for _ in range(0, size or 1, _PART_BYTES):
        content = file.read(_PART_BYTES)
        with runner.step():
            runner.job.parts.create(content=content)
            runner.job.state["file"] = {"size": size}


def _size_and_time(path: Path) -> list[int] | None:
    """Return what shows that a file was replaced, or None if it is not on this machine."""
    try:
        found = path.stat()
    except OSError:
        return None
    return [found.st_size, found.st_mtime_ns]
