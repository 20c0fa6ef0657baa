"""The public API as it is declared and documented."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import telehealth
from telehealth import frames
from tests.processes import Site
from tests.telehealth.frames.cases import month, shift

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/researcher/python.md").read_text("utf-8")


def test_the_page_lists_every_public_name_with_its_parameters():
    def declared(name):
        if inspect.isclass(offered := getattr(telehealth, name)):
            return name
        first, *options = inspect.signature(offered).parameters
        return f"{name}({first}, *, {', '.join(options)})" if options else f"{name}({first})"

    listed = re.findall(r"^\| `(.+?)` \|", PAGE.partition("\n## ")[0], re.MULTILINE)
    assert sorted(listed) == sorted(map(declared, telehealth.__all__))
    offered = {name for name, each in vars(frames).items() if callable(each)}
    assert offered == set(telehealth.__all__) <= set(dir(telehealth))


def test_the_page_lists_the_columns_that_come_out():
    assert f"`{', '.join(telehealth.forecast(month()))}`" in PAGE
    assert f"`{', '.join(telehealth.similar_histories(month(days=60)))}`" in PAGE
    assert f"`{', '.join(telehealth.forecast_core_temperature(shift()))}`" in PAGE


def test_a_command_does_not_wait_for_the_api():
    program = "import sys, telehealth.cli; print({'pandas', 'telehealth.frames'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_command_does_not_wait_for_the_numerical_libraries(tmp_path):
    slow = {"matplotlib", "numba", "pandas", "scipy"}
    program = f"import sys; print({slow} & {{*sys.modules}})"
    assert Site(tmp_path).run("shell", "--no-imports", "--command", program).stdout == "set()\n"
