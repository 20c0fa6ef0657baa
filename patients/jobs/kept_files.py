"""A job's file, kept so that another process can go on with it."""

import tempfile
from pathlib import Path
from typing import IO

from django.conf import settings
from django.core.exceptions import ValidationError

from patients.jobs.bulk import Runner

_PART_BYTES = 2**22


def keep_file(runner: Runner, file: IO[bytes], path: Path | None = None) -> None:
    """A file with a `path` stays there, and any other goes into the database. A pipe, or what is
    larger than an upload, is not kept."""
    if not file.seekable():
        return
    if path:
        with runner.step():
            runner.job.state["file"] = {"path": str(path.absolute()), "marks": _marks(path)}
    elif (size := file.seek(0, 2) or file.tell()) <= settings.MAX_UPLOAD_BYTES:
        file.seek(0)
        for _ in range(0, size or 1, _PART_BYTES):
            content = file.read(_PART_BYTES)
            with runner.step():
                runner.job.parts.create(content=content)
                runner.job.state["file"] = {"size": size}
    file.seek(0)


def open_kept_file(runner: Runner) -> IO[bytes]:
    kept = runner.job.state.get("file", {})
    if "path" in kept:
        if _marks(path := Path(kept["path"])) == kept["marks"]:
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


def _marks(path: Path) -> list[int] | None:
    """Tell a file that has been replaced, or is not on this machine."""
    try:
        found = path.stat()
    except OSError:
        return None
    return [found.st_size, found.st_mtime_ns]
