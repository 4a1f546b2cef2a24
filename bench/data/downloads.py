"""Public data sets, fetched by torchvision into the work folder."""

import contextlib
import http.client
import socket
import sys
from pathlib import Path

from bench.core.data_spec import DatasetSpec
from bench.util.errors import BenchError, is_disk_full
from bench.util.files import locked

TIMEOUT_SECONDS = 30
# What torchvision raises on files that are absent, cut short or not to be had.
FAILURES = (OSError, RuntimeError, EOFError, ValueError, AssertionError, KeyError, TypeError, http.client.HTTPException)


def download(spec: DatasetSpec, root: Path) -> Path:
    """The folder of the data set's files. Files that were put there by hand are used if their checksums are right."""
    if spec.torchvision is None or spec.folder is None:
        raise BenchError(f"dataset={spec.name} has no download. Say where it is, with dataset.path=PATH.")
    folder = root / spec.folder
    checked = root / f".{spec.name}.whole"
    with locked(root / spec.name):
        if checked.exists() and folder.is_dir():
            return folder
        from torchvision import datasets  # slow to import, and needed only now

        before = socket.getdefaulttimeout()
        socket.setdefaulttimeout(TIMEOUT_SECONDS)
        try:
            for split in ("train", "test"):
                which = {"split": split} if spec.torchvision == "GTSRB" else {"train": split == "train"}
                with contextlib.redirect_stdout(sys.stderr):
                    getattr(datasets, spec.torchvision)(root, download=True, **which)
        except FAILURES as error:
            if is_disk_full(error):
                raise
            place = root if spec.torchvision.startswith("CIFAR") else folder
            raise BenchError(
                f"Couldn't download {spec.name}: {str(error).strip()}\nFetch {spec.files} from {spec.homepage} into "
                f"{place}, and remove what was unpacked in part. A copy that was packed anew fails the checksums "
                "there: name it with dataset.path=PATH."
            ) from error
        finally:
            socket.setdefaulttimeout(before)
        checked.touch()
    return folder
