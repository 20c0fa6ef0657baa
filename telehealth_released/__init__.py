"""Keeps the Python names of earlier releases working. The product itself uses none of them.

aliases.toml says where each name went. The modules beside it adapt those whose shape changed.
"""

import sys
import tomllib
from collections.abc import Sequence
from functools import cache, partial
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


@cache
def install() -> None:
    sys.meta_path.insert(0, _Finder())


def _find(module: str, name: str) -> Any:
    """Return what `module.name` was, for a name that the module itself does not have."""
    if target := RENAMED.get(f"{module}:{name}"):
        return resolve_name(target)
    if name == "__all__":
        # For `from module import *`.
        homes = map(import_module, (module, *MOVED_MODULES.get(module, ())))
        renamed = [old.partition(":")[2] for old in RENAMED if old.startswith(f"{module}:")]
        return [each for home in homes for each in vars(home) if each[0] != "_"] + renamed
    # Python asks a package for its submodules before it imports them.
    folders = vars(sys.modules[module]).get("__path__", [])
    if not (name.startswith("_") or PathFinder.find_spec(name, folders)):
        for home in map(import_module, MOVED_MODULES.get(module, ())):
            if name in vars(home):
                return vars(home)[name]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Loader(SourceFileLoader):
    """Loads a module as usual, or empty if its file is gone, and lets it find what it has lost."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module)["__getattr__"] = partial(_find, module.__name__)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _ALIASED:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(name, spec.origin or "")
        return spec
