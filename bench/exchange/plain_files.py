"""Reads a user's arrays and tables of whole numbers. Nothing is unpickled."""

import contextlib
import csv
import tokenize
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bench.data import limits
from bench.data.text import read_text, rows_of, separator_of
from bench.util.errors import BenchError

LARGEST_WHOLE_NUMBER = 2**53  # beyond it, a float can't tell whole numbers apart
# What the libraries raise for bytes that aren't what the file's name says.
DAMAGE = (ValueError, EOFError, SyntaxError, RuntimeError, tokenize.TokenError, BadZipFile, zlib.error, csv.Error)


@contextlib.contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise BenchError(
            f"{path} is cut short, holds a pickle, or is no {path.suffix} file. Copy it again, or save plain numbers."
        ) from error


def read_array(path: Path) -> np.ndarray:
    with damage_named(path):
        mapped = np.lib.format.open_memmap(path, "r")  # which refuses a pickle, and a file shorter than its header says
    limits.check_memory(mapped.shape, mapped.itemsize, path)
    return np.array(mapped)


def table_rows(path: Path) -> list[list[str]]:
    text = read_text(path)
    with damage_named(path):
        return list(rows_of(text, separator_of(text).replace(" ", ",")))  # a space belongs to its heading


def column(rows: Sequence[list[str]], place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in rows]


def whole_numbers(values: np.ndarray | list[str], name: object) -> Tensor:
    """Int64, N, from a table's cells or an array of shape N or N×1. NumPy often writes 3 as 3.0 or as 3.000e+00."""
    values = np.asarray(values)
    if not values.ndim or values.shape[1:] not in ((), (1,)):
        raise BenchError(f"{name} has the shape {values.shape}. It needs one number for each image.")
    cells = values.flatten().tolist()
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    is_whole = (numbers == numbers.round()) & (abs(numbers) < LARGEST_WHOLE_NUMBER)
    if not is_whole.all():
        row = int(is_whole.argmin())
        raise BenchError(f"{name} holds {cells[row]!r:.40} in row {row + 1:,} of its data. It needs a whole number.")
    return torch.from_numpy(numbers).long()


def check_range(numbers: Tensor, count: int, name: object, things: str) -> None:
    """That each of the numbers names one of `count` things."""
    outside = numbers[(numbers < 0) | (numbers >= count)]
    if len(outside):
        raise BenchError(f"{name} holds {int(outside[0])}, but the {things} are numbered from 0 to {count - 1}.")
