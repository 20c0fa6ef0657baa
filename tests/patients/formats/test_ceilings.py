"""Files past a limit are refused by a process that has little memory to do it in."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from patients.formats import ceilings

READER = """
import json, resource, sys
from patients.formats.files import open_readings
from patients.formats.rows import FileRefusedError
resource.setrlimit(resource.RLIMIT_DATA, (300 * 2**20,) * 2)
said = {}
for name in sys.argv[1:]:
    try:
        with open(name, "rb") as file, open_readings(file, patient="ada") as rows:
            said[name] = " ".join(getattr(row, "reason", "") for row in rows)
    except FileRefusedError as error:
        said[name] = str(error)
print(json.dumps(said))
"""


def text(content):
    return lambda path: path.write_text(content())


def zeros(size, start=b""):
    def write(path):
        path.write_bytes(start)
        os.truncate(path, size)

    return write


def packed(members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, megabytes in members.items():
                with archive.open(name, "w") as member:
                    for _ in range(megabytes):
                        member.write(bytes(ceilings.MB))

    return write


def large_part(name):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("[Content_Types].xml", "")
            archive.writestr(name, bytes(ceilings.MAX_WORKBOOK_PART_BYTES + ceilings.MB))

    return write


FILES = {
    "the limit is 20,480 MB": zeros(ceilings.MAX_FILE_BYTES + 1),
    "the line is longer than 100,000": zeros(320 * ceilings.MB, b"\xef\xbb\xbfDate,Sys\n"),
    "more than 1,000 columns": text(lambda: "Date,Sys" + ",x" * 1000),
    "times its packed size": packed({"export.xml": 20}),
    "styles.xml' is 6 MB": large_part("xl/styles.xml"),
    "a row of": large_part("xl/worksheets/sheet1.xml"),
    "line 1: the line is longer": zeros(ceilings.MAX_FILE_BYTES),
    "line 1: nested more than 64": text(lambda: "[" * 1_000_000),
    "line 2: nested more than 64": text(lambda: "<HealthData>\n" + "<a>" * 1_000_000),
    "a tag is longer": text(lambda: '<HealthData><Record value="' + "1" * 2_000_000),
    "a value is longer": text(lambda: '{"text": "' + "a" * 10_200_000),
    "a resource has over": text(lambda: '{"a": [' + "[]," * 300_000),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_each_limit_is_named_under_a_memory_cap(tmp_path):
    paths = {cause: tmp_path / str(number) for number, cause in enumerate(FILES)}
    for cause, write in FILES.items():
        write(paths[cause])

    command = [sys.executable, "-c", READER, *paths.values()]
    output = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})

    for cause, path in paths.items():
        assert cause in json.loads(output)[str(path)]
