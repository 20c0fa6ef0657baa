"""This package keeps the Python names of earlier releases working, through an import hook.

Importing `telehealth`, `forecasting` or `patients` puts a finder on `sys.meta_path`. The finder
answers only for the modules that aliases.toml lists, and that file says where each name went. The
modules beside it adapt the functions whose shape changed. New code uses none of the old names.
"""

import sys
import tomllib
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_TABLE = tomllib.loads(Path(__file__).with_name("aliases.toml").read_text("utf-8"))
MOVED_MODULES: dict[str, list[str]] = _TABLE["modules"]
RENAMED: dict[str, str] = _TABLE["names"]
_ALIASED = {*MOVED_MODULES, *(name.partition(":")[0] for name in RENAMED)}
_PACKAGES = {name.rpartition(".")[0] for name in _ALIASED}
_SERVED = _ALIASED | _PACKAGES
_places: dict[tuple[str, str], tuple[object, str]] = {}
# Patching tools take a name that is not the module's own for an inherited one, and undo their
# patch by deleting it. So deleting brings back what was there before.
_replaced: dict[tuple[object, str], list[object]] = {}


@cache
def install() -> None:
    sys.meta_path.insert(0, _Finder())
    # The package that calls this was found before there was a finder.
    for name in _SERVED & sys.modules.keys():
        sys.modules[name].__class__ = _Module


class _Module(ModuleType):
    """Reads and sets the names that it has lost where they live now, so that a program which
    patches or configures one still reaches the code that uses it."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and self.__name__ in _ALIASED:
            # For `from module import *`.
            return [each for each in dir(self) if not each.startswith("_")]
        if place := _place(self, name):
            return getattr(*place)
        # A module that is gone was once an attribute of its package, whoever had imported it.
        if (child := f"{self.__name__}.{name}") in _ALIASED and not _has_file(self, name):
            return import_module(child)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if place := _place(self, name):
            _replaced.setdefault(place, []).append(getattr(*place, None))
            setattr(*place, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if not (place := _place(self, name)):
            super().__delattr__(name)
        elif earlier := _replaced.get(place):
            setattr(*place, earlier.pop())
        else:
            delattr(*place)

    def __dir__(self) -> list[str]:
        homes = map(import_module, MOVED_MODULES.get(self.__name__, ()))
        moved = (name for home in homes for name in list(vars(home)) if not name.startswith("_"))
        renamed = (old.partition(":")[2] for old in RENAMED if old.startswith(f"{self.__name__}:"))
        return sorted({*super().__dir__(), *moved, *renamed})


def _place(module: ModuleType, name: str) -> tuple[object, str] | None:
    """Return what holds a name that the module has lost, and what it is called there."""
    if name.startswith("_") or name in vars(module):
        return None
    key = module.__name__, name
    if key not in _places and (place := _search(module, name)):
        _places[key] = place
    return _places.get(key)


def _search(module: ModuleType, name: str) -> tuple[object, str] | None:
    if target := RENAMED.get(f"{module.__name__}:{name}"):
        holder, _, new_name = target.replace(":", ".").rpartition(".")
        # Imports the target, which may be a module.
        resolve_name(target)
        return resolve_name(holder), new_name
    # Python asks a package for a submodule before it imports that, and sets it afterwards.
    if f"{module.__name__}.{name}" in _ALIASED or _has_file(module, name):
        return None
    homes = map(import_module, MOVED_MODULES.get(module.__name__, ()))
    return next(((home, name) for home in homes if name in vars(home)), None)


def _has_file(package: ModuleType, name: str) -> bool:
    return PathFinder.find_spec(name, vars(package).get("__path__", [])) is not None


class _Loader(SourceFileLoader):
    """Loads a module as usual, or empty if its file is gone, and lets it find what it has lost."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        module.__class__ = _Module


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _SERVED:
            return None
        gone = ModuleSpec(name, None, is_package=name in _PACKAGES)
        spec = PathFinder.find_spec(name, path) or gone
        spec.loader = _Loader(name, spec.origin or "")
        return spec
