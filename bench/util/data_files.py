"""The data files that a plugin's code or settings name, so that a change to one makes its results out of date."""

import ast
import functools
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path, PurePath

from bench.util.files import digest

NOT_DATA = (".py", ".pyc", ".log")
WRITING_CALLS = {"save", "savez", "savetxt", "savefig", "to_csv", "write_text", "write_bytes", "touch", "mkdir"}
WRITING_MODES = {"w", "wb", "a", "ab", "x", "xb"}


@functools.cache
def strings_to_read(tree: ast.Module) -> frozenset[str]:
    """The code's strings, less those in a call that writes: its own output must not outdate a plugin."""
    strings = _strings_in(tree)
    for call in ast.walk(tree):
        if isinstance(call, ast.Call):
            name = ast.unparse(call.func).rpartition(".")[2]
            if name in WRITING_CALLS or (name == "open" and WRITING_MODES & _strings_in(call)):
                strings -= _strings_in(call)
    return frozenset(strings)


def _strings_in(tree: ast.AST) -> set[str]:
    return {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def data_digests(strings: Iterable[str], folder: Path) -> set[str]:
    """A hash for each data file that one of the strings names, in code that lies in `folder`.

    A string names a file by its path from there or from the current folder, or by the end of its name, as `.npy` does
    in `f"table_{size}.npy"`. A string that starts with the name of a folder there names all that it holds.
    """
    neighbours = {entry.name: entry for entry in folder.iterdir()}
    files: set[Path] = set()
    digests = set()
    for text in strings:
        top = neighbours.get(text.partition("/")[0])
        if top and not _is_data(folder / text):
            # By their stamps, since a word such as "data" may name a large folder by chance.
            digests |= {digest(file.name, _stamp(file)) for file in top.rglob("*") if _is_data(file)}
        elif top or PurePath(f"name{text}").suffix:
            files |= {folder / text, Path(os.path.expanduser(text))}  # noqa: PTH111 (pathlib's raises for "~nobody")
            files |= {file for name, file in neighbours.items() if name.endswith(text.lstrip("*"))}
    return digests | {_content_digest(file.resolve(), _stamp(file)) for file in files if _is_data(file)}


def _is_data(path: Path) -> bool:
    return path.suffix not in NOT_DATA and os.path.isfile(path)  # noqa: PTH113 (pathlib's raises for a long sentence)


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


@functools.cache
def _content_digest(file: Path, stamp: tuple[int, int]) -> str:
    with file.open("rb") as content:
        return digest(file.name, hashlib.file_digest(content, "sha256").hexdigest())
