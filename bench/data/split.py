"""What every reader offers: one split of a set, found and not yet read."""

import abc
import contextlib
import csv
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data.collection import Collection
from bench.util.errors import BenchError, is_out_of_memory

# What the libraries raise on a file that is cut short or damaged. pyarrow's errors are among these kinds.
DAMAGE = (
    *(OSError, EOFError, ValueError, KeyError, IndexError, TypeError, RuntimeError),
    *(struct.error, zlib.error, zipfile.BadZipFile, tarfile.TarError, csv.Error),
)


@dataclass(frozen=True)
class Request:
    """How a split is to be read."""

    options: ReadOptions
    train: Collection | None = None  # given for a test split, which follows its label column and its pixel scale
    preview: bool = False  # a sample of the image files is enough
    keep_detail: bool = False  # photos of mixed sizes are brought to a size that keeps a fine trigger


class Split(abc.ABC):
    """A training or test split."""

    format: str  # in words
    place: Path  # the file or folder that stands for it
    part: str = ""  # which rows or arrays of `place`, if it holds other splits too
    count: int | None = None  # of its images, if headers tell

    @property
    @abc.abstractmethod
    def files(self) -> Sequence[Path]:
        """Every file that it reads."""

    @abc.abstractmethod
    def read(self, request: Request) -> Collection: ...

    @abc.abstractmethod
    def write_copy(self, collection: Collection, keep: np.ndarray, folder: Path) -> None:
        """Writes it into `folder`, pixels as stored. `keep` is a mask over the places that `collection.index` names."""


class Refused(Split):
    """A file that looks like data and can't be read. Its error is shown if nothing else can be read either."""

    format = "an unreadable file"

    def __init__(self, place: Path, error: BenchError) -> None:
        self.place = place
        self.error = error

    @property
    def files(self) -> Sequence[Path]:
        return [self.place]

    def read(self, request: Request) -> Collection:
        raise self.error

    def write_copy(self, collection: Collection, keep: np.ndarray, folder: Path) -> None:
        raise self.error


@contextlib.contextmanager
def damage_explained(path: Path, format_name: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        if is_out_of_memory(error):
            raise
        raise BenchError(f"Can't read {path} as {format_name}: {error}. Is it whole?") from error
