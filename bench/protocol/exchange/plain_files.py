"""Reads a user's arrays and tables. An array is judged by its header before it is loaded, and nothing is unpickled."""

import contextlib
import csv
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import torch
from torch import Tensor

from bench.data import limits
from bench.data.text import read_text, rows_of
from bench.util.errors import BenchError

SEPARATORS = ",;\t|"
LARGEST_WHOLE_NUMBER = 2**53  # beyond it, a float can't tell whole numbers apart
# What NumPy and zipfile raise for bytes that aren't what the file's name says.
DAMAGE = (ValueError, EOFError, SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error, NotImplementedError)


@dataclass(frozen=True)
class OpenArray:
    """An array of numbers whose header has been read. `name` is for messages."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    file: IO[bytes]

    @classmethod
    def of(cls, file: IO[bytes], stored_bytes: int, name: str) -> "OpenArray":
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise BenchError(f"{name} holds a pickle, which is never opened. Save an array of numbers.")
        if dtype.kind not in "iuf":
            raise BenchError(f"{name} holds {dtype}. Save an array of numbers.")
        declared_bytes = file.tell() + math.prod(shape) * dtype.itemsize
        if stored_bytes < declared_bytes:
            raise BenchError(
                f"{name} is cut short: it has {stored_bytes:,} of {declared_bytes:,} bytes. Copy or save it again."
            )
        limits.check_memory(shape, dtype.itemsize, name)
        return cls(name, shape, dtype, file)

    def load(self) -> np.ndarray:
        self.file.seek(0)
        return np.lib.format.read_array(self.file, allow_pickle=False)

    def whole_numbers(self) -> Tensor:
        """Int64, N, from an array of shape N or N×1."""
        if not self.shape or self.shape[1:] not in ((), (1,)):
            raise BenchError(f"{self.name} has the shape {self.shape}. It needs one number for each image.")
        limits.check_count(self.shape[0], self.name)
        values = self.load().reshape(-1).astype(np.float64)
        is_whole = (values == values.round()) & (np.abs(values) < LARGEST_WHOLE_NUMBER)
        if not is_whole.all():
            raise BenchError(f"{self.name} holds {values[~is_whole][0]}. It needs whole numbers.")
        return torch.from_numpy(values.astype(np.int64))


@contextlib.contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise BenchError(f"{path} is cut short, or is no {path.suffix} file. Copy or save it again.") from error


@contextlib.contextmanager
def open_npy(path: Path) -> Iterator[OpenArray]:
    with damage_named(path), path.open("rb") as file:
        yield OpenArray.of(file, path.stat().st_size, str(path))


def table_rows(path: Path) -> list[list[str]]:
    """The rows that are neither empty nor comments, split at the separator that the last of them uses most."""
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    separator = max(SEPARATORS, key=lines[-1].count) if lines else ","
    try:
        return list(rows_of("\n".join(lines), separator))
    except csv.Error as error:
        raise BenchError(f"{path} is no table ({error}). Save it as CSV.") from None


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def whole_numbers_in(cells: list[str], name: str) -> Tensor:
    """Int64. NumPy and pandas often write 3 as 3.0 or as 3.000e+00."""
    numbers = []
    for row, text in enumerate(cells, 1):
        number = float(text) if is_number(text) else math.nan
        if not number.is_integer() or abs(number) >= LARGEST_WHOLE_NUMBER:
            raise BenchError(f"{name} has {text[:40]!r} in row {row:,} of its data. It needs a whole number there.")
        numbers.append(int(number))
    return torch.tensor(numbers, dtype=torch.int64)


def check_range(numbers: Tensor, count: int, name: object, things: str) -> None:
    """That each of the numbers names one of `count` things."""
    outside = numbers[(numbers < 0) | (numbers >= count)]
    if len(outside):
        raise BenchError(f"{name} holds {int(outside[0])}, but the {things} are numbered from 0 to {count - 1}.")
