"""Reads the file that `dataset.labels` names, and swaps its labels into the training set."""

import re
import zipfile
from pathlib import Path

import numpy as np
from torch import Tensor

from bench.core.images import ImageSet
from bench.data import limits
from bench.data.wording import some
from bench.exchange.plain_files import check_range, column, damage_named, read_array, table_rows, whole_numbers
from bench.util.errors import BenchError

PICKLES = (".pt", ".pth", ".pkl", ".pickle")
NUMBER = re.compile(r"[-+]?\d[-+.\de]*")
NEAR_A_SHUFFLE = 0.9  # labels that change this much of what a shuffle would say next to nothing about the images
ORDER = "It takes the training split's order. In an exported set, truth/original_indices.npy has each image's place."


def file_and_name(text: str) -> tuple[Path, str | None]:
    """The parts of FILE or FILE:NAME. A colon may also belong to the path, as after a drive's letter."""
    whole = Path(text).expanduser()
    if whole.is_file():
        return whole, None
    start, _, name = text.rpartition(":")
    file = Path(start).expanduser()
    if not file.is_file():
        raise BenchError(f"dataset.labels={text} names no file. Check the path.")
    return file, name


def with_other_labels(train: ImageSet, text: str) -> ImageSet:
    file, name = file_and_name(text)
    labels = _read(file, name)
    if len(labels) != len(train):
        raise BenchError(
            f"{file} holds {len(labels):,} labels, but the training split has {len(train):,} images. "
            f"It needs one for each. {ORDER}"
        )
    check_range(labels, train.num_classes, file, "classes")
    _check_agreement(labels, train, file)
    return ImageSet(train.images, labels, train.num_classes)


def _check_agreement(labels: Tensor, train: ImageSet, file: Path) -> None:
    own_shares, shares = (each.bincount(minlength=train.num_classes) / len(train) for each in (train.labels, labels))
    changed_by_a_shuffle = 1 - float(own_shares @ shares)
    changed = float((labels != train.labels).float().mean())
    if changed > NEAR_A_SHUFFLE * changed_by_a_shuffle:
        raise BenchError(
            f"{file} changes {changed:.0%} of the labels, about as a shuffle would, so its images or its classes are "
            f"in another order. {ORDER}"
        )


def _read(file: Path, name: str | None) -> Tensor:
    suffix = file.suffix.lower()
    if suffix in PICKLES:
        raise BenchError(f"{file} is a pickle, which is never opened. Save its labels as .npy, .npz or text.")
    if suffix == ".npz":
        return _from_archive(file, name)
    if suffix != ".npy":
        return _from_table(file, name)
    if name:
        raise BenchError(f"{file} holds one array, which has no name. Leave out :{name}.")
    return whole_numbers(read_array(file), file)


def _from_archive(file: Path, name: str | None) -> Tensor:
    with damage_named(file), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        names = [member.filename.removesuffix(".npy") for member in members]
        member = members[_place_of(name, names, file, "arrays")]
        limits.check_memory((member.file_size,), 1, file)
        with archive.open(member) as stored:
            return whole_numbers(np.lib.format.read_array(stored), file)


def _from_table(file: Path, name: str | None) -> Tensor:
    """The data starts at the first row with a number. The row above it holds the headings, and any others a title."""
    rows = table_rows(file)
    start = next((place for place, row in enumerate(rows) if any(map(NUMBER.fullmatch, row))), None)
    if start is None:
        raise BenchError(f"{file} holds no class numbers. Give each image's class by its number, from 0.")
    data = rows[start:]
    headings = rows[start - 1] if start else []
    # Spreadsheets leave empty columns.
    places = sorted({place for row in data for place, cell in enumerate(row) if cell})
    names = [column([headings], place)[0] for place in places]
    if not any(names) and (name or len(places) > 1):
        raise BenchError(f"{file} has no headings to choose a column by. Add them, or give one label on each line.")
    return whole_numbers(column(data, places[_place_of(name, names, file, "columns")]), file)


def _place_of(name: str | None, names: list[str], file: Path, things: str) -> int:
    """Among several, the user must choose."""
    if not names:
        raise BenchError(f"{file} holds no {things}.")
    if name is None and len(names) == 1:
        return 0
    matches = [place for place, each in enumerate(names) if name and each.lower() == name.lower()]
    if len(matches) != 1:
        raise BenchError(f"{file} holds the {things} {some(names, 12)}. Name one: dataset.labels={file}:NAME")
    return matches[0]
