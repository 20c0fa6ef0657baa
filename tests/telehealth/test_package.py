"""The public API as it is declared, documented and shipped."""

import inspect
import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import telehealth
from telehealth import frames
from tests.processes import Site
from tests.telehealth.frames.cases import month, shift

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/researcher/python.md").read_text("utf-8")


def example_in(text):
    return re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]


def test_the_page_lists_every_public_name_with_its_parameters():
    def declared(name):
        if inspect.isclass(offered := getattr(telehealth, name)):
            return name
        first, *options = inspect.signature(offered).parameters
        return f"{name}({first}, *, {', '.join(options)})"

    listed = re.findall(r"^\| `(.+?)` \|", PAGE.partition("\n## ")[0], re.MULTILINE)
    assert sorted(listed) == sorted(map(declared, telehealth.__all__))
    offered = {name for name, each in vars(frames).items() if callable(each)}
    assert offered == set(telehealth.__all__) <= set(dir(telehealth))


def test_the_page_lists_the_columns_that_come_out():
    assert f"`{', '.join(telehealth.forecast(month()))}`" in PAGE
    assert f"`{', '.join(telehealth.similar_histories(month(days=60)))}`" in PAGE
    assert f"`{', '.join(telehealth.forecast_core_temperature(shift()))}`" in PAGE


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs a program where the project is its wheel alone. The dependencies are borrowed through
    PYTHONPATH, which does not follow the editable install among them."""
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    venv.create(folder / "venv", symlinks=True)
    (home := folder / "home").mkdir()
    env = {"HOME": str(home), "PYTHONPATH": sysconfig.get_path("purelib")}
    env |= {name: os.environ[name] for name in ("PATH", "OPENBLAS_NUM_THREADS")}

    def run(*arguments):
        command = [folder / "venv/bin/python", *arguments]
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert not list(home.iterdir())
        return done.stdout

    run("-m", "installer", "--no-compile-bytecode", wheel)
    month().to_csv(folder / "readings.csv", index=False)
    shift().to_csv(folder / "shift.csv", index=False)
    return run


def test_the_readmes_five_lines_print_a_forecast_from_the_wheel(installed):
    example = example_in((ROOT / "README.md").read_text("utf-8"))
    assert len([line for line in example.splitlines() if line]) == 5
    header, *rows = map(str.split, installed("-c", example).splitlines())
    assert (header, len(rows)) == (["day", "value", "lower_95", "upper_95"], 8)
    for *_, value, lower, upper in rows:
        assert float(lower) < 131 < float(value) < 144 < float(upper)


def test_the_wheel_runs_the_pages_example_without_a_database_and_is_typed(installed):
    checks = """
import importlib.resources, sys
assert telehealth.__file__.startswith(sys.prefix)
assert (importlib.resources.files(telehealth) / "py.typed").is_file()
assert "django.db" not in sys.modules
"""
    assert "ada     shift  warning" in installed("-c", example_in(PAGE) + checks)


def test_a_command_does_not_wait_for_the_api():
    program = "import sys, telehealth.cli; print({'pandas', 'telehealth.frames'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_command_does_not_wait_for_the_numerical_libraries(tmp_path):
    slow = {"matplotlib", "numba", "pandas", "scipy"}
    program = f"import sys; print({slow} & {{*sys.modules}})"
    assert Site(tmp_path).run("shell", "--no-imports", "--command", program).stdout == "set()\n"
