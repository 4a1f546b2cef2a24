"""Hashes of code, so that a cached value is made again when the code behind it changes.

Code is hashed as its syntax tree without docstrings. So comments, blank lines and layout count for nothing.
"""

import ast
import functools
import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.util.data_files import data_digests, strings_to_read
from bench.util.files import digest

BENCH = Path(__file__).parent.parent


def files_digest(paths: Iterable[Path]) -> str:
    """A hash of the code in these Python files, wherever they are installed."""
    return digest(sorted(_code_digest(path.read_bytes()) for path in paths))


def bench_digest(*modules: str) -> str:
    """A hash of these modules of bench, each named as in `models/augment`."""
    return files_digest(BENCH / f"{module}.py" for module in modules)


@dataclass(frozen=True)
class Source:
    """Code as it was when it was read: its hash, and for each of its folders the strings that may name data files."""

    code: str
    strings: tuple[tuple[Path, frozenset[str]], ...]

    @classmethod
    def of(cls, path: Path, locations: Sequence[Path] = ()) -> "Source":
        """This file and all that it imports, directly or not, from beside it or from `locations`.

        A location is a package or a folder of modules. Other libraries are left out, and so is bench.
        """
        seen = set()
        pending = [path.resolve()]
        while pending:
            file = pending.pop()
            if file not in seen:
                seen.add(file)
                pending += _imported_files(file, [_home(file), *locations])
        strings = tuple((file.parent, strings_to_read(_parsed(file.read_bytes()))) for file in seen)
        return cls(files_digest(seen), strings)

    def digest(self, more_strings: Collection[str] = ()) -> str:
        """A hash of the code, and of the data files that it names as they are now."""
        data = set()
        for folder, strings in self.strings:
            data |= data_digests([*strings, *more_strings], folder)
        return digest(self.code, sorted(data)) if data else self.code


def digest_with_imports(path: Path) -> str:
    return Source.of(path).digest()


@functools.cache
def _parsed(code: bytes) -> ast.Module:
    """What isn't Python stands as one constant. A plugin may name such a file, and never import it."""
    try:
        return ast.parse(code)
    except (SyntaxError, ValueError):
        return ast.parse(repr(code))


@functools.cache
def _code_digest(code: bytes) -> str:
    return hashlib.sha256(_spelt_out(_parsed(code)).encode()).hexdigest()


def _spelt_out(node: object) -> str:
    """A tree as text. Unlike ast.dump, it leaves out empty fields, of which each version of Python adds some."""
    if isinstance(node, list):
        items = [_spelt_out(item) for item in node if not _is_docstring(item)]
        return f"[{','.join(items)}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = []
    for name, value in ast.iter_fields(node):
        text = _spelt_out(value)
        if text not in ("None", "[]"):
            fields.append(f"{name}={text}")
    return f"{type(node).__name__}({','.join(fields)})"


def _is_docstring(node: object) -> bool:
    """Any string that stands alone as a statement, so that those under attributes count too."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def _home(file: Path) -> Path:
    """The outermost package around this file, or else its folder."""
    home = file.parent
    while _is_package(home) and _is_package(home.parent):
        home = home.parent
    return home


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file()


def _imported_files(file: Path, locations: Sequence[Path]) -> Iterator[Path]:
    for dots, name in _imports(file.read_bytes()):
        parts = name.split(".")
        folders = [file.parents[dots - 1]] if dots else _folders_holding(parts[0], locations)
        for folder in folders:
            yield from _files_along(folder, parts)


@functools.cache
def _imports(code: bytes) -> list[tuple[int, str]]:
    """Each dotted name that the code imports, with the number of dots that make it relative."""
    imports = []
    for node in ast.walk(_parsed(code)):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            # The imported name may itself be a module.
            prefix = f"{node.module}." if node.module else ""
            imports += [(node.level, prefix + alias.name) for alias in node.names]
    return imports


def _folders_holding(name: str, locations: Sequence[Path]) -> Iterator[Path]:
    """Where a top-level module of this name may lie."""
    for location in locations:
        if _is_package(location):
            if location.name == name and location != BENCH:
                yield location.parent
        elif location.name not in ("site-packages", "dist-packages"):
            yield location


def _files_along(folder: Path, parts: Sequence[str]) -> Iterator[Path]:
    """The files that importing a.b.c runs: those of a, of a.b and of a.b.c."""
    for part in parts:
        for file in (folder / part / "__init__.py", folder / f"{part}.py"):
            if file.is_file():
                yield file.resolve()
        folder = folder / part
