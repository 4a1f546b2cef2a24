"""From a path to its images: has one reading chosen, reads it, and checks that it makes sense."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming, sense
from bench.data.choice import NoLabels, Strength, choose, strongest
from bench.data.collection import Collection
from bench.data.formats.folders import ClassFolders
from bench.data.labels import unpadded
from bench.data.layouts.proposal import Reading
from bench.data.layouts.search import readings_of_file, readings_of_folder
from bench.data.leftovers import Leftover, leftovers
from bench.data.split import Refused, Request, Split, damage_explained
from bench.data.tree import Folder
from bench.data.wording import some
from bench.util.errors import BenchError
from bench.util.wording import counted

KNOWN = "a folder of class folders, a table of paths and labels, or a file of arrays: docs/data.md shows each layout"
# A test table this long with one label throughout holds a placeholder.
FEWEST_PLACEHOLDERS = 10


@dataclass(frozen=True)
class HeldOut:
    """The test split, if there is one, and what the user should know of the search for it."""

    split: Split | None
    collection: Collection | None
    notes: list[str]


@dataclass(frozen=True)
class Source:
    """The chosen reading of a path."""

    path: Path
    options: ReadOptions
    reading: Reading
    passed_over: Sequence[Reading]
    root: Folder | None  # if the path is a folder

    @property
    def train(self) -> Split:
        return self.reading.train

    @property
    def has_class_folders(self) -> bool:
        return isinstance(self.train, ClassFolders)

    @cached_property
    def left_out(self) -> list[Leftover]:
        return leftovers(self.reading, self.root)

    def title(self, split: Split) -> str:
        """A split's name as seen from the path, with no folder above that."""
        name = self.relative(split.place) + ("/" if split.place.is_dir() else "")
        return f"{name} ({split.part})" if split.part else name

    def relative(self, file: Path) -> str:
        is_inside = file != self.path and file.is_relative_to(self.path)
        return file.relative_to(self.path).as_posix() if is_inside else file.name

    def read_train(self, preview: bool = False, is_known: bool = False, keep_detail: bool = False) -> Collection:
        """`preview` opens only a sample of a large set's files. A known set's classes aren't in question."""
        collection = _read(self.train, Request(self.options, preview=preview, keep_detail=keep_detail))
        if not is_known:
            sense.stop_at_nonsense(collection, self.options, self.has_class_folders, self.train.place)
        notes = [*collection.notes, *sense.doubts(collection, sum(left.strays for left in self.left_out))]
        for other in self.passed_over:
            if isinstance(other.train, Refused):
                notes.append(f"{other.train.place.name} couldn't be read. Name it by itself to see why.")
            else:
                notes.append(f"{other.name} could be a training set too, and wasn't read.")
        if self.has_class_folders:
            collection = dataclasses.replace(collection, paths=list(map(self.relative, collection.files)))
        return dataclasses.replace(collection, notes=notes)

    def read_test(self, train: Collection) -> HeldOut:
        """The first test split that is labelled with the training split's classes."""
        notes = []
        for split in self.reading.tests:
            try:
                test = _read(split, Request(self.options, train))
                _check_classes(test, train, split)
            except NoLabels:
                notes.append(f"{self.title(split)} isn't labelled with the training classes, so it is no test split.")
                continue
            unknown = set(map(unpadded, test.labels)) - set(map(unpadded, train.labels))
            if unknown:
                notes.append(f"{self.title(split)} has classes that the training split lacks: {some(sorted(unknown))}.")
            return HeldOut(split, test, [*notes, *test.warnings()])
        return HeldOut(None, None, notes)


def locate(path: Path, options: ReadOptions) -> Source:
    """Works out from its content what the path holds. Where two readings are equally good, it stops and names both."""
    if not path.exists():
        raise BenchError(f"{path} doesn't exist. Check the path.")
    path = Path(os.path.abspath(path))  # noqa: PTH100, since resolving would give a link the name of its target
    root = Folder(path) if path.is_dir() else None
    try:
        readings = readings_of_folder(root, options) if root else readings_of_file(path, options)
    except OSError as error:
        raise BenchError(f"Can't read {error.filename or path}: {error.strerror or error}.") from error
    if root:
        _check_listed(root)
    if not readings:
        raise BenchError(f"{path} {_what_is_there(root)}. Name {KNOWN}.")
    best = strongest(readings)
    if best[0].strength == Strength.DOUBTFUL or _are_one_set(best):
        best = best[:1]
    chosen = choose(best, _subject(path, best))
    passed_over = [other for other in readings if _is_worth_a_note(other, chosen)]
    return Source(path, options, chosen, passed_over, root)


def _subject(path: Path, tied: Sequence[Reading]) -> str:
    """clean/ beside poisoned/ may be neither two classes nor two parts."""
    if all(reading.option for reading in tied):
        return f"If one folder in {path} is the training set, name that. As a whole, it"
    return f"The training set in {path}"


def _read(split: Split, request: Request) -> Collection:
    with damage_explained(split.place, split.format):
        return split.read(request)


def _check_classes(test: Collection, train: Collection, split: Split) -> None:
    classes = set(map(unpadded, train.labels))
    known = sum(unpadded(label) in classes for label in test.labels)
    is_constant = len(set(test.labels)) == 1 and len(test.labels) >= FEWEST_PLACEHOLDERS
    if 2 * known < len(test.labels) or (is_constant and not isinstance(split, ClassFolders)):
        raise NoLabels


def _check_listed(root: Folder) -> None:
    """A folder that can't be listed may be a class."""
    for folder in root.walk():
        if not folder.files and folder.error:
            raise BenchError(f"Can't list {folder.path}: {folder.error.strerror}. Check its permissions.")


def _what_is_there(root: Folder | None) -> str:
    if root and not root.files and not root.folders:
        return "is empty"
    if root and root.images:
        return f"isn't a labelled image set: it has {counted(len(root.images), 'image')}, and nothing that labels them"
    names = [*(inner.name for inner in root.folders), *(file.name for file in root.files)] if root else []
    return "isn't a labelled image set" + (f": it has {some(names)}" if names else "")


def _are_one_set(readings: Sequence[Reading]) -> bool:
    """As many images in each of several formats, with no file in common, are copies. The first is the best to read."""
    counts = {reading.train.count for reading in readings}
    formats = {reading.train.format for reading in readings}
    files = [file for reading in readings for file in set(reading.train.files)]
    return len(counts) == 1 and None not in counts and len(formats) == len(readings) and len(files) == len(set(files))


def _is_worth_a_note(other: Reading, chosen: Reading) -> bool:
    """The folders around the chosen ones, and the pieces of it, are no other set."""
    if other is chosen or naming.is_test(other.train.place.name):
        return False
    if isinstance(other.train, Refused):
        return other.train.place.suffix.lower() == ".csv" and not isinstance(other.train.error, NoLabels)
    if other.strength == Strength.DOUBTFUL:
        return False
    both_folders = isinstance(other.train, ClassFolders) and isinstance(chosen.train, ClassFolders)
    return not both_folders or set(other.train.files).isdisjoint(chosen.train.files)
