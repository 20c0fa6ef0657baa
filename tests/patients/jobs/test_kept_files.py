"""An import is resumed only from the very file that it began with."""

import io

import pytest
from django.core.exceptions import ValidationError

from patients.jobs import bulk, kept_files
from patients.jobs.kept_files import keep_file, open_kept_file
from tests.clinic import NOW


@pytest.fixture
def runner(clinic, monkeypatch, settings):
    monkeypatch.setattr(kept_files, "_PART_BYTES", 4)
    settings.MAX_UPLOAD_BYTES = 9
    return bulk.create_job(bulk.Kind.IMPORT, now=NOW, state={})


@pytest.mark.parametrize("content", [b"", b"a", b"123456789"])
def test_an_upload_is_kept_whole_and_left_at_its_start(runner, content):
    upload = io.BytesIO(content)
    keep_file(runner, upload)
    with open_kept_file(runner) as kept:
        assert kept.read() == upload.read() == content


def test_a_file_larger_than_an_upload_is_not_kept(runner):
    keep_file(runner, io.BytesIO(b"1234567890"))
    assert not runner.job.parts.exists()
    with pytest.raises(ValidationError, match="Import it again"):
        open_kept_file(runner)


def test_a_file_that_lacks_a_part_is_not_resumed(runner):
    keep_file(runner, io.BytesIO(b"123456789"))
    runner.job.parts.last().delete()
    with pytest.raises(ValidationError, match="Import it again"):
        open_kept_file(runner)
