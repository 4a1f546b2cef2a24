"""Reads the file that `dataset.labels` names, and swaps its labels into the training set."""

import zipfile
from pathlib import Path

from torch import Tensor

from bench.core.images import ImageSet
from bench.data.wording import some
from bench.protocol.exchange.plain_files import (
    OpenArray,
    check_range,
    damage_named,
    is_number,
    open_npy,
    table_rows,
    whole_numbers_in,
)
from bench.util.errors import BenchError

PICKLES = (".pt", ".pth", ".pkl", ".pickle")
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
    with open_npy(file) as array:
        return array.whole_numbers()


def _from_archive(file: Path, name: str | None) -> Tensor:
    with damage_named(file), zipfile.ZipFile(file) as archive:
        names = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
        chosen = names[_place_of(name, names, file, "arrays")]
        member = archive.getinfo(f"{chosen}.npy")
        with archive.open(member) as stored:
            return OpenArray.of(stored, member.file_size, f"{chosen} in {file}").whole_numbers()


def _from_table(file: Path, name: str | None) -> Tensor:
    rows = table_rows(file)
    if not rows:
        raise BenchError(f"{file} holds no labels.")
    first_row = rows[0]
    while not first_row[-1]:  # spreadsheets leave empty columns at the end
        first_row.pop()
    has_headings = not all(is_number(cell) for cell in first_row)
    if not has_headings and (name or len(first_row) > 1):
        raise BenchError(f"{file} has no headings to choose a column by. Add them, or give one label on each line.")
    place = _place_of(name, first_row, file, "columns")
    width = len(first_row)
    if has_headings:
        rows = rows[1:]
    for number, row in enumerate(rows, 1):
        if len(row) <= place or any(row[width:]):
            raise BenchError(f"{file} has {len(row)} cells in row {number:,} of its data, and {width} in its first.")
    return whole_numbers_in([row[place] for row in rows], str(file))


def _place_of(name: str | None, names: list[str], file: Path, things: str) -> int:
    """Among several, the user must choose."""
    if not names:
        raise BenchError(f"{file} holds no {things}.")
    if name is None and len(names) == 1:
        return 0
    if name is None or names.count(name) != 1:
        raise BenchError(f"{file} holds the {things} {some(names, 12)}. Name one: dataset.labels={file}:NAME")
    return names.index(name)
