"""Every released name still works, through a table of aliases that holds nothing else."""

import ast
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import pytest

from patients.compat import MOVED_MODULES, RENAMED
from tests.releases.names import signature_of, sources

ROOT = Path(__file__).parents[2]
RELEASED = [
    line.partition("(")[::2]
    for path in sorted(Path(__file__).parent.glob("*/names.txt"))
    for line in path.read_text().splitlines()
]
# Each as "module:name", without a class's members.
TOP_LEVEL = {name for name, _ in RELEASED if "." not in name.partition(":")[2]}


def check_call(signature, parameters):
    """Raise TypeError unless every call that fitted the released `parameters` still fits."""
    old = ast.parse(f"def _({parameters.replace('=', '=0')}: ...").body[0].args
    by_place = [each.arg for each in old.posonlyargs + old.args]
    by_name = [each.arg for each in old.args + old.kwonlyargs]
    named_only = {
        each.arg: default for each, default in zip(old.kwonlyargs, old.kw_defaults, strict=True)
    }
    required = {name: None for name, default in named_only.items() if default is None}
    signature.bind(*by_place[: len(by_place) - len(old.defaults)], **required)
    signature.bind(*old.posonlyargs, **dict.fromkeys(by_name))
    bound = signature.bind(*by_place, **named_only).arguments
    if any(given in by_name and given != taker for taker, given in bound.items()):
        raise TypeError("their order has changed")


def test_every_released_name_is_there_and_takes_its_arguments():
    assert len(RELEASED) > 1000
    broken = []
    for name, parameters in RELEASED:
        try:
            offered = resolve_name(name)
            if parameters and (signature := signature_of(offered)):
                check_call(signature, parameters)
            elif parameters and not callable(offered):
                raise TypeError("it cannot be called")
        except (ImportError, AttributeError, TypeError) as error:
            broken.append(f"{name}: {error}")
    assert broken == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, b=0: None,
        lambda a, b, *, c=0: None,
        lambda a, b=0, *, c: None,
        lambda a, *, b=0, c=0: None,
        lambda a, new=0, b=0, *, c=0: None,
        lambda renamed, b=0, *, c=0: None,
    ],
)
def test_the_check_notices_a_call_that_no_longer_fits(changed):
    check_call(signature_of(lambda a, b=0, c=0, *, new=0: None), "a, b=, *, c=)")
    with pytest.raises(TypeError):
        check_call(signature_of(changed), "a, b=, *, c=)")


def test_every_alias_resolves_and_is_needed():
    needed = set()
    for old in TOP_LEVEL:
        module, name = old.split(":")
        if name in vars(import_module(module)):
            continue
        if old in RENAMED:
            assert resolve_name(old) is resolve_name(RENAMED[old])
            needed.add(old)
        else:
            homes = MOVED_MODULES.get(module, ())
            needed.add((module, next((h for h in homes if name in vars(import_module(h))), None)))
    listed = {(module, home) for module, homes in MOVED_MODULES.items() for home in homes}
    assert {*listed, *RENAMED} - needed == set()


def has_file(module):
    path = ROOT.joinpath(*module.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()


def aliases_in(tree):
    gone = {name.partition(":")[0] for name in (*MOVED_MODULES, *RENAMED)}
    gone = tuple(f"{name}." for name in gone if not has_file(name))
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{each.name}" for each in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            # Django and Celery import by dotted path.
            names = [node.value]
        for name in names:
            module, _, last = name.rpartition(".")
            is_lost = module in MOVED_MODULES and last not in vars(import_module(module))
            if (
                f"{name}.".startswith((*gone, "patients.compat."))
                or f"{module}:{last}" in RENAMED
                or (is_lost and not has_file(name))
            ):
                yield name


def test_the_product_uses_no_alias():
    # A released migration is never edited.
    used = {
        (module, name)
        for module, tree in sources()
        if ".migrations." not in module and not module.startswith("patients.compat")
        for name in aliases_in(tree)
    }
    installers = ("telehealth", "forecasting", "patients")
    assert used == {(package, "patients.compat") for package in installers}


@pytest.mark.parametrize(
    "line",
    [
        "import forecasting.pictures",
        "from forecasting import pictures",
        "from patients.formats.times import parse_time",
        "HANDLER = 'forecasting.records.erase'",
    ],
)
def test_the_check_notices_an_alias(line):
    assert list(aliases_in(ast.parse(line)))


def test_a_star_brings_every_name():
    for module in MOVED_MODULES:
        if "__all__" not in vars(import_module(module)):
            exec(f"from {module} import *", brought := {})
            released = {old for old in TOP_LEVEL if old.startswith(f"{module}:")}
            assert released <= {f"{module}:{name}" for name in brought}


def test_a_pickle_finds_a_class_that_has_moved():
    stored = b"cpatients.formats.offsets\nlocal_days\n."
    assert pickle.loads(stored) is resolve_name("patients.instants:local_days")
    stored = b"cpatients.formats.recordings\nRecordingFile\n)R."
    assert pickle.loads(stored).recordings == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("patients.formats.limits.MAX_COLUMNS", "patients.formats.ceilings.MAX_COLUMNS"),
        ("patients.formats.times.parse_time", "patients.formats.times.parsing.parse_time"),
        ("patients.recordings.MAX_SAMPLES", "patients.ingest.samples.MAX_SAMPLES"),
    ],
)
def test_a_patch_reaches_the_code_that_uses_the_name_and_is_undone(old, new):
    original = resolve_name(new)
    with mock.patch(old) as patched:
        assert resolve_name(old) is resolve_name(new) is patched
    assert resolve_name(old) is resolve_name(new) is original
    with pytest.MonkeyPatch.context() as patcher:
        patcher.setattr(old, patched)
        assert resolve_name(new) is patched
    assert resolve_name(new) is original


def test_a_name_that_never_was_is_still_an_error():
    assert not hasattr(import_module("patients.formats.limits"), "never")
    assert not hasattr(import_module("patients.formats"), "never")
    with pytest.raises(ModuleNotFoundError):
        import_module("patients.formats.never")


FRESH_PROGRAM = """
import importlib, sys
from concurrent.futures import ThreadPoolExecutor

import patients.formats.times
assert patients.formats.times.parse_time("2026-03-04T08:30").hour == 8
# Other modules had imported these, so a program did not need to.
assert patients.formats.limits.MAX_COLUMNS and patients.formats.offsets.local_days
assert hasattr(patients, "recordings")

def use(old):
    module, name = old.split(":")
    return getattr(importlib.import_module(module), name)

with ThreadPoolExecutor(8) as pool:
    list(pool.map(use, sys.argv[1:]))
"""


def test_a_fresh_program_reaches_old_names_as_attributes_and_from_threads():
    moved = sorted(old for old in TOP_LEVEL if old.partition(":")[0] in MOVED_MODULES)
    names = [old for old in moved if old.startswith("patients.formats.")]
    # In an order that sets the threads to different modules.
    names.sort(key=lambda old: old.partition(":")[2])
    subprocess.run([sys.executable, "-c", FRESH_PROGRAM, *names], check=True, timeout=120)
