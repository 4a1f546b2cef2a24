"""Public data sets, fetched by torchvision into the work folder."""

import contextlib
import http.client
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.core.data_spec import DatasetSpec
from bench.util.errors import BenchError, is_disk_full
from bench.util.files import locked
from bench.util.progress import console

TIMEOUT_SECONDS = 30
ARCHIVE_SUFFIXES = (".gz", ".zip")
# What torchvision raises on files that are absent, cut short or not to be had.
FAILURES = (OSError, RuntimeError, EOFError, ValueError, AssertionError, KeyError, TypeError, http.client.HTTPException)


def download(spec: DatasetSpec, root: Path) -> Path:
    """The folder of the data set's files. Files that were put there by hand are used if their checksums are right."""
    if spec.torchvision is None or spec.folder is None:
        raise BenchError(f"dataset={spec.name} has no download. Say where it is, with dataset.path=PATH.")
    folder = root / spec.folder
    checked = root / f".{spec.name}.whole"
    with locked(root / spec.name):
        if not checked.exists() or not folder.is_dir():
            if not _is_whole(spec, root):
                _fetch(spec, root)
            checked.touch()
    return folder


def _splits(spec: DatasetSpec, root: Path, fetch: bool) -> list[Any]:
    """torchvision's training split and test split."""
    from torchvision import datasets  # slow to import, and needed only now

    make = getattr(datasets, str(spec.torchvision))
    with contextlib.redirect_stdout(sys.stderr):
        if spec.torchvision == "GTSRB":
            return [make(root, split=split, download=fetch) for split in ("train", "test")]
        return [make(root, train=is_train, download=fetch) for is_train in (True, False)]


def _is_whole(spec: DatasetSpec, root: Path) -> bool:
    """torchvision takes a folder for whole once it exists, also if its unpacking was cut short."""
    try:
        splits = _splits(spec, root, fetch=False)
        for split in splits:
            split[len(split) - 1]  # the last to be unpacked
    except FAILURES:
        return False
    return spec.counts in (None, tuple(map(len, splits)))


def _fetch(spec: DatasetSpec, root: Path) -> None:
    """Unpacks aside, and moves the files into place once all are there."""
    console.print(f"Fetching {spec.name} into {root}")
    # CIFAR's archive lies beside its folder, and the others' lie in theirs.
    archives = Path() if str(spec.torchvision).startswith("CIFAR") else Path(str(spec.folder))
    with tempfile.TemporaryDirectory(dir=root, prefix=f".{spec.name}.") as scratch:
        aside = Path(scratch)
        (aside / archives).mkdir(parents=True, exist_ok=True)
        for archive in (root / archives).glob("*"):
            if archive.name.endswith(ARCHIVE_SUFFIXES) and archive.name in (spec.files or ""):
                shutil.copyfile(archive, aside / archives / archive.name)
        try:
            with _network_timeout():
                _splits(spec, aside, fetch=True)
        except FAILURES as error:
            if is_disk_full(error):
                raise
            raise BenchError(
                f"Couldn't download {spec.name}: {str(error).strip()}\nFetch {spec.files} from {spec.homepage} into "
                f"{root / archives}. A copy that was cut or packed anew fails the checksums there: name it with "
                "dataset.path=PATH."
            ) from error
        for file in sorted(filter(Path.is_file, aside.rglob("*"))):
            target = root / file.relative_to(aside)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)


@contextlib.contextmanager
def _network_timeout() -> Iterator[None]:
    before = socket.getdefaulttimeout()
    socket.setdefaulttimeout(TIMEOUT_SECONDS)
    try:
        yield
    finally:
        socket.setdefaulttimeout(before)
