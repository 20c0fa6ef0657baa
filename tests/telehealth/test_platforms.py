"""Places that are less kind than a developer's checkout."""

import json
import os
import urllib.request
from datetime import UTC, datetime

import pytest

from similarity import kernel_cache
from tests.processes import Site

# What Python lacks on Windows. This cannot show how Windows itself treats files and sockets.
WITHOUT_UNIX = """
import os, signal, sys
import platformdirs  # It has code of its own for Windows.
for name in "fork getuid geteuid getgid getegid chown fchown killpg sched_getaffinity".split():
    delattr(os, name)
for name in "SIGPIPE SIGKILL SIGHUP SIGQUIT SIGUSR1 SIGUSR2 SIGCHLD SIGALRM".split():
    delattr(signal, name)
sys.modules.update(dict.fromkeys("fcntl grp pwd resource termios".split()))
"""


def test_what_can_work_on_windows_needs_nothing_from_unix(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_UNIX)
    site = Site(tmp_path)
    site.env["PYTHONPATH"] = str(tmp_path)
    site.run("migrate")
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    now = datetime.now(UTC)
    with site.serve() as url:
        for path, body in {
            "patients/": {"identifier": "ada", "team": "north"},
            "patients/ada/readings/": [{"measured_at": now.isoformat(), "systolic": 200}],
        }.items():
            chunks = iter([json.dumps(body).encode()])
            request = urllib.request.Request(f"{url}/api/v1/{path}", chunks, headers)
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()

    assert "complete" in site.run("nightly", "--as-of", now.date()).stdout
    assert [flag["kind"] for flag in site.export("flags")] == ["severe_high"]
    assert "does not run on Windows" in site.run("worker", status=1).stderr


@pytest.fixture
def cache_chosen(tmp_path, monkeypatch):
    """For an install that cannot be written, even by root, and a user with no home folder."""
    (tmp_path / "a file").touch()
    nowhere = tmp_path / "a file/nowhere"
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in ("HOME", "XDG_CACHE_HOME", "TELEHEALTH_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(name, str(nowhere))

    def choose(package=nowhere):
        kernel_cache.provide_cache(package)
        chosen = os.environ["NUMBA_CACHE_DIR"]
        os.environ["NUMBA_CACHE_DIR"] = str(nowhere)
        return None if chosen == str(nowhere) else chosen

    return choose


def test_kernels_are_kept_in_the_most_lasting_place_that_can_be_written(
    cache_chosen, tmp_path, monkeypatch
):
    assert cache_chosen(tmp_path) is None
    assert cache_chosen() == cache_chosen() == f"{tmp_path}/telehealth-kernels-{os.getuid()}"
    monkeypatch.setenv("XDG_CACHE_HOME", f"{tmp_path}/cache")
    assert cache_chosen() == f"{tmp_path}/cache/telehealth"
    monkeypatch.setenv("TELEHEALTH_HOME", f"{tmp_path}/home")
    assert cache_chosen() == f"{tmp_path}/home/kernels"


def test_kernels_are_not_loaded_from_a_folder_that_others_can_write(cache_chosen):
    shared = cache_chosen()
    os.chmod(shared, 0o777)  # noqa: PTH101
    assert cache_chosen() not in (shared, None)
