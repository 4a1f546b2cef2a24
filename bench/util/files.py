"""What stored files need: whole writes, locks that die with their process, hashes, and no local paths."""

import contextlib
import hashlib
import json
import os
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"
# The seconds between tries at a file that is in use on Windows: about ten in all.
PAUSES = tuple(0.01 * 2**doublings for doublings in range(10))

# An absolute path starts with /, ~/ or a drive such as C:/.
_ROOT = r"(?:~?/|[A-Za-z]:[\\/])"
# Its folders may hold spaces if it is a whole value or in quotes. Within a sentence, it ends at a space.
_FOLDERS_IN_QUOTES = rf"""(?:^|(?<=['"])){_ROOT}[^'"\n:]*[\\/]"""
_FOLDERS_IN_A_SENTENCE = rf"""(?<![^\s=(\[,]){_ROOT}[^\s'"]*[\\/]"""
_FOLDERS = re.compile(f"{_FOLDERS_IN_QUOTES}|{_FOLDERS_IN_A_SENTENCE}")


def write_atomically(path: Path, content: bytes) -> None:
    """Writes a file so that a reader, or a run after a crash, finds all of the old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _once_not_in_use(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)


def read_patiently(path: Path) -> bytes:
    """The content of a file that another process may be replacing."""
    return _once_not_in_use(path.read_bytes)


def _once_not_in_use(action: Callable[[], Result]) -> Result:
    """Does something to a file, and on Windows tries again for a while.

    Windows won't replace a file that a reader or a virus scanner has open, nor open one that is being replaced.
    """
    if IS_WINDOWS:
        for pause in PAUSES:
            try:
                return action()
            except PermissionError:
                time.sleep(pause)
    return action()


@contextlib.contextmanager
def locked(
    path: Path, waiting: Callable[[], contextlib.AbstractContextManager[object]] | None = None
) -> Iterator[None]:
    """Holds the lock that guards `path`. `waiting` is entered for as long as another process has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        with (waiting or contextlib.nullcontext)():
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def digest(*values: object) -> str:
    """A short hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def derived_seed(purpose: str, seed: int | str) -> int:
    """The seed of a stream that is independent of the one which `seed` starts."""
    return int(digest(purpose, seed), 16) % 2**31


def without_paths(value: Any) -> Any:
    """JSON values with every absolute path cut down to its last part: records get shared."""
    if isinstance(value, str):
        return _FOLDERS.sub("", value)
    if isinstance(value, dict):
        return {key: without_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_paths(item) for item in value]
    return value


def flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested dicts as one, with dotted keys."""
    entries: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            entries |= flat(value, f"{prefix}{key}.")
        else:
            entries[f"{prefix}{key}"] = value
    return entries
