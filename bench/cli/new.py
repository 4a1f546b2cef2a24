"""`bench new`: one working plugin file to start from."""

import argparse
import keyword
import re
import sys
from pathlib import Path
from string import Template

from bench.plugins.registry import load_plugins
from bench.util.code_hash import BENCH
from bench.util.errors import BenchError

# Hydra reads the first five as values and not as names, and the last two stand for attacks.
RESERVED = ("null", "true", "false", "inf", "nan", "imported", "suite")


def main(arguments: argparse.Namespace) -> int:
    kind = arguments.kind
    name = arguments.name.removesuffix(".py")
    _check_name(kind, name)
    path = Path(f"{name}.py")
    if path.exists():
        raise BenchError(f"{path} already exists, and is left as it is. Choose another name.")
    path.write_text(_starter(kind, name), encoding="utf-8")
    print(f"Wrote {path}")
    print(f"Check it:  bench check {path}")
    print(f"Run it:    bench run plugins={path} {kind}={name}")
    return 0


def _check_name(kind: str, name: str) -> None:
    if not re.fullmatch("[a-z][a-z0-9_]*", name) or keyword.iskeyword(name) or name in RESERVED:
        raise BenchError(f"{name!r} can't name a plugin. Use small letters, digits and underscores, as in my_{kind}.")
    if name in load_plugins().plugins[kind]:
        raise BenchError(f"The {kind} {name} already exists. Choose another name.")
    if name in sys.stdlib_module_names or name in sys.modules:
        raise BenchError(f"{name}.py would hide the Python module of that name. Choose another, such as my_{name}.")


def _starter(kind: str, name: str) -> str:
    """The new plugin's code."""
    template = (BENCH / "plugins" / "starters" / f"{kind}.txt").read_text(encoding="utf-8")
    class_name = name.title().replace("_", "")
    # A class named Findings, say, would hide the one that the file imports.
    if keyword.iskeyword(class_name) or re.search(rf"\b{class_name}\b", template):
        class_name += kind.title()
    return Template(template).substitute(title=class_name)
