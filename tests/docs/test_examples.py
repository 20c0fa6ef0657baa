"""Every Python example of the README and the manual runs from the installed wheel."""

import os
import subprocess
import sysconfig
import venv
from datetime import UTC, datetime

import pytest
from hatchling.builders.wheel import WheelBuilder
from standardwebhooks import Webhook

from tests import ROOT
from tests.docs.pages import PAGES, examples_in
from tests.telehealth.frames.cases import month, shift
from tests.telehealth.served.conftest import served  # noqa: F401

WITH_EXAMPLES = [page for page in PAGES if examples_in(page)]
FOR_INTEGRATORS = [page for page in WITH_EXAMPLES if page.startswith("docs/integrator/")]
CHECKS = """
import importlib.resources, sys, telehealth
assert telehealth.__file__.startswith(sys.prefix)
assert (importlib.resources.files(telehealth) / "py.typed").is_file()
assert "django.db" not in sys.modules
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Return a function that runs Python where the project is its wheel alone.

    The dependencies are borrowed through PYTHONPATH, which does not follow the editable install.
    """
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    venv.create(folder / "venv", symlinks=True)
    (home := folder / "home").mkdir()
    env = {"HOME": str(home), "PYTHONPATH": sysconfig.get_path("purelib")}
    env |= {"MPLCONFIGDIR": str(folder / "matplotlib"), "no_proxy": "*"}
    env |= {name: os.environ[name] for name in ("PATH", "OPENBLAS_NUM_THREADS")}

    def run(*arguments):
        command = [folder / "venv/bin/python", *arguments]
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
        # Matplotlib says so if its first search for fonts is slow.
        complaints = [line for line in done.stderr.splitlines() if "font cache" not in line]
        assert (done.returncode, complaints) == (0, [])
        assert not list(home.iterdir())
        return done.stdout

    run("-m", "installer", "--no-compile-bytecode", wheel)
    month().to_csv(folder / "readings.csv", index=False)
    shift().to_csv(folder / "shift.csv", index=False)
    return run


@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page not in FOR_INTEGRATORS])
def test_a_pages_examples_run_without_a_database(installed, page):
    printed = installed("-c", "\n".join([*examples_in(page), CHECKS, "print('The end')"]))
    assert printed.endswith("The end\n")


@pytest.mark.parametrize("page", FOR_INTEGRATORS)
def test_an_integrators_examples_run_against_a_site(installed, served, page):  # noqa: F811
    secret, body, now = "whsec_c3ludGhldGljIHNlY3JldA==", '{"type": "raised"}', datetime.now(UTC)
    headers = {"webhook-id": "1", "webhook-timestamp": str(int(now.timestamp()))}
    headers["webhook-signature"] = Webhook(secret).sign("1", now, body)
    # These are the names that the pages leave to their reader.
    given = {"SITE": served.url, "TOKEN": served.token, "IDENTIFIER": "synthetic-001"}
    given |= {"secret": secret, "body": body, "headers": headers}
    program = [f"globals().update({given!r})", *examples_in(page), "print('The end')"]
    assert installed("-c", "\n".join(program)).endswith("The end\n")


def test_the_readmes_example_prints_a_forecast(installed):
    header, *rows = map(str.split, installed("-c", examples_in("README.md")[0]).splitlines())
    assert (header, len(rows)) == (["day", "value", "lower_95", "upper_95"], 8)
    for *_, value, lower, upper in rows:
        assert float(lower) < 131 < float(value) < 144 < float(upper)


def test_the_recipes_method_forecasts_and_its_format_reads(installed):
    trial = """
import io, pandas, telehealth
from forecasting.methods.daily.catalogue import METHODS
METHODS["median32"] = median32
days = pandas.date_range("2026-03-01", periods=9)
frame = pandas.DataFrame({"patient": "a", "measured_at": days, "systolic": [120, 130, 170] * 3})
print(*set(telehealth.forecast(frame, method="median32")["value"]))
(row,) = MeterLog(io.BytesIO(b"METER\\nR|ada|2026-03-04T08:30|150|92\\n"))
print(row.patient, row.values.systolic, row.values.diastolic)
"""
    printed = installed("-c", "\n".join([*examples_in("docs/developer/extending.md"), trial]))
    assert printed == "130.0\nada 150.0 92.0\n"
