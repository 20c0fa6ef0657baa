import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests import ROOT
from tests.servers import require

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)
SETTINGS = """
# Real keys, so that requests get past the 404.
[parameters]
"path.identifier" = "synthetic-001"
"path.id" = 1

[[operations]]
include-path = "/fhir/Patient/{id}"
parameters = { "path.id" = "synthetic-001" }

# A search has so many parameters that covering each takes long, and that their percent-encoded
# Unicode would pass the longest request line that the server reads.
[[operations]]
include-path-regex = "^/fhir/[A-Z][A-Za-z]+$"
phases.coverage.enabled = false
generation.codec = "ascii"
"""


def test_the_morning_review_in_the_docs_works(served):
    require(shutil.which("curl"), "curl")
    text = (ROOT / "docs/integrator/review-api.md").read_text()
    _, *steps = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    urgent = next(flag for flag in served.site.export("flags") if flag["severity"] == "urgent")
    given = {
        "API": f"{served.url}/api/v1",
        "TOKEN": served.token,
        "FLAG": urgent["id"],
        "PATIENT": urgent["patient"],
    }

    done = subprocess.run(
        ["bash", "-euc", "\n".join(steps)],
        env=os.environ | given | {"no_proxy": "*"},
        cwd=served.site.folder,
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stdout + done.stderr
    assert '"outcome":"treated"' in done.stdout
    assert (served.site.folder / "chart.png").read_bytes().startswith(b"\x89PNG")


def test_generated_requests_meet_no_crash_and_no_answer_outside_the_schema(served):
    folder = served.site.folder
    (folder / "pill.csv").write_text("seconds,core_temp_c\n0,37\n60,40\n")
    served.site.run("import_recordings", "pill.csv", "--patient", "synthetic-001")
    (folder / "schemathesis.toml").write_text(SETTINGS)
    options = [
        "--seed",
        "1",
        "--max-examples",
        "8",
        "--phases",
        "coverage,fuzzing",
        "--checks",
        CHECKS,
    ]

    done = subprocess.run(
        [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{served.url}/api/schema/"),
            *(*options, "--header", f"Authorization: Bearer {served.token}"),
            *("--generation-database", "none", "--suppress-health-check", "all"),
        ],
        env=os.environ | {"no_proxy": "*"},
        cwd=folder,
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stdout[-6000:]
