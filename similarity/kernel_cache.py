"""Choose where numba keeps compiled functions, if it cannot write beside their source."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def provide_cache(package: Path) -> None:
    """Set NUMBA_CACHE_DIR if it is needed, which must happen before numba is imported."""
    chosen, compiled = os.environ.get("NUMBA_CACHE_DIR"), package / "__pycache__"
    if chosen and _make(Path(chosen)):
        return
    if not os.access(compiled if compiled.exists() else package, os.W_OK):
        # Take the first safe folder. The last candidate is a new private one.
        os.environ["NUMBA_CACHE_DIR"] = str(next(filter(_is_safe, _candidates())))


def _candidates() -> Iterator[Path]:
    """Yield the folders that could hold the cache, those that last longest first."""
    home = os.environ.get("TELEHEALTH_HOME", "").strip()
    if home and _make(Path(home).expanduser()):
        yield Path(home, "kernels").expanduser().resolve()
    # A container's user may have no home folder at all.
    with suppress(RuntimeError, KeyError):
        yield user_cache_path("telehealth")
    if hasattr(os, "getuid"):
        yield Path(tempfile.gettempdir(), f"telehealth-kernels-{os.getuid()}")
    yield Path(tempfile.mkdtemp(prefix="telehealth-kernels-"))


def _make(folder: Path) -> bool:
    """Create the folder if it is missing, and return whether it can be written."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK)


def _is_safe(folder: Path) -> bool:
    """Return whether only this user can write to the folder, since its files are run as code."""
    if not (folder.is_absolute() and _make(folder)):
        return False
    found = folder.lstat()
    is_shared = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not is_shared)
