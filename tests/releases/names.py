"""List a release's public names: `python -m tests.releases.names`, once for each release.

Each line is `module:name`, with the parameters if it takes any; `=` marks one with a default.
"""

import ast
import dataclasses
import enum
import inspect
import os
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import django

PACKAGES = ("telehealth", "forecasting", "patients", "similarity")
# These act when they are imported, or are Django's to call.
NOT_OFFERED = ("__main__", "migrations", "telehealth.settings", "demo.settings", "wsgi", "compat")


def sources():
    """Yield each of the product's modules, by name, with its syntax tree."""
    for package in PACKAGES:
        folder = Path(import_module(package).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
            yield name.removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


def signature_of(offered):
    """None unless it is a function, or a class whose constructor is made from its fields."""
    offered = getattr(offered, "py_func", offered)
    if inspect.isclass(offered):
        has_one = dataclasses.is_dataclass(offered) or hasattr(offered, "_fields")
    else:
        has_one = inspect.isfunction(inspect.unwrap(offered)) or inspect.ismethod(offered)
    return inspect.signature(offered) if has_one else None


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names = (each for each in ast.walk(target) if isinstance(each, ast.Name))
                yield from ((each.id, node) for each in names if isinstance(each.ctx, ast.Store))


def _offers(holder, body):
    """Of a class, only its methods, inner classes and members: the rest configures Django."""
    takes_all = inspect.ismodule(holder) or issubclass(holder, enum.Enum)
    for name, node in _defined(body):
        is_public = name == "__init__" or not (name.startswith("_") or name == "Meta")
        if is_public and (takes_all or isinstance(node, ast.FunctionDef | ast.ClassDef)):
            offered = getattr(holder, name)
            yield name, offered
            if isinstance(node, ast.ClassDef):
                yield from ((f"{name}.{inner}", it) for inner, it in _offers(offered, node.body))


def _parameters(offered):
    if (signature := signature_of(offered)) is None:
        return ""
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=0", "=")


def lines():
    for name, tree in sources():
        if not any(part in name for part in NOT_OFFERED):
            module = import_module(name)
            exported = {each: getattr(module, each) for each in vars(module).get("__all__", ())}
            for path, offered in (exported | dict(_offers(module, tree.body))).items():
                yield f"{name}:{path}{_parameters(offered)}\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(TELEHEALTH_HOME=home, DJANGO_SETTINGS_MODULE="telehealth.settings")
        django.setup()
        target = Path(__file__).with_name(version("telehealth"))
        target.mkdir(exist_ok=True)
        (target / "names.txt").write_text("".join(lines()))
