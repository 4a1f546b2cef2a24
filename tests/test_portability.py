"""What would fail on Windows alone, found by reading the product's code. .ci/run has mypy find POSIX-only calls."""

import ast
import re

import pytest
from support import ROOT

FOLDERS = ("attacks", "bench", "defenses", "examples", "leaderboard")
POSIX_ONLY = {
    "crypt",
    "curses",
    "fcntl",
    "grp",
    "posix",
    "pty",
    "pwd",
    "readline",
    "resource",
    "syslog",
    "termios",
    "tty",
}


def unguarded_imports(node):
    """The lines that import a POSIX-only module outside any `if` or `try`."""
    modules = []
    if isinstance(node, ast.Import):
        modules = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom) and node.level == 0:
        modules = [node.module]
    if any(module.partition(".")[0] in POSIX_ONLY for module in modules):
        yield node.lineno
    if not isinstance(node, ast.If | ast.Try):
        for child in ast.iter_child_nodes(node):
            yield from unguarded_imports(child)


def handles_text(call):
    """Whether the call reads or writes text, as far as its spelling shows."""
    function = ast.unparse(call.func)
    name = function.rpartition(".")[2]
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if name == "read_text":  # with an argument it is a path's with its encoding, or our own, which takes bytes
        return not call.args
    if name in ("write_text", "TextIOWrapper", "FileHandler") or keywords.get("text") == "True":
        return True
    if name != "open":
        return False
    # A path's `open` takes the mode first. That of Pillow or of an archive takes a file there, which is no mode.
    modes = call.args[1:] if function in ("open", "io.open") else call.args
    mode = ast.unparse(modes[0]) if modes else keywords.get("mode", "'r'")
    return bool(re.fullmatch(r"'[rwaxt+]+'", mode))


def unstated_encodings(tree):
    """The lines that leave the encoding of text to the system."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and handles_text(node):
            keywords = [keyword.arg for keyword in node.keywords]
            if "encoding" not in keywords:
                yield node.lineno


@pytest.mark.parametrize("faulty_lines", [unguarded_imports, unstated_encodings])
def test_the_product_has_no(faulty_lines):
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    assert len(paths) > 100
    faults = []
    for path in paths:
        faults += [f"{path.relative_to(ROOT)}:{line}" for line in faulty_lines(ast.parse(path.read_bytes()))]
    assert faults == []


@pytest.mark.parametrize(
    ("code", "is_faulty"),
    [
        ("import os, fcntl", True),
        ("def limit():\n from resource import getrlimit", True),
        ("try:\n import pwd\nexcept ImportError:\n pwd = None", False),
        ("path.read_text()", True),
        ("path.open()", True),
        ("path.open('w', newline='')", True),
        ("open(path)", True),
        ("subprocess.run(command, text=True)", True),
        ("path.write_text(text, encoding='utf-8')", False),
        ("open(path, mode='rb')", False),
        ("Image.open(path)", False),
    ],
)
def test_the_checks_tell_faulty_code_from_sound(code, is_faulty):
    tree = ast.parse(code)
    assert bool([*unguarded_imports(tree), *unstated_encodings(tree)]) == is_faulty
