"""From a path to its images: has the rules find its reading, reads that, and checks that it makes sense."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import class_folders, rules, sense
from bench.data.collection import Collection
from bench.data.labels import unpadded
from bench.data.leftovers import Leftover, leftovers
from bench.data.split import NoLabels, Reading, Request, Split, damage_explained
from bench.data.tree import Folder, Lister
from bench.data.wording import printable, some
from bench.util.errors import BenchError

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
    """The reading of a path."""

    path: Path
    options: ReadOptions
    reading: Reading
    root: Folder | None  # if the path is a folder

    @property
    def train(self) -> Split:
        return self.reading.train

    @property
    def has_class_folders(self) -> bool:
        return self.train.format == class_folders.FORMAT

    @cached_property
    def left_out(self) -> list[Leftover]:
        return leftovers(self.reading, self.root)

    def title(self, split: Split) -> str:
        """A split's name as seen from the path, with no folder above that."""
        name = self.relative(split.place) + ("/" if split.place.is_dir() else "")
        return f"{name} ({printable(split.part)})" if split.part else name

    def relative(self, file: Path) -> str:
        is_inside = file != self.path and file.is_relative_to(self.path)
        return printable(file.relative_to(self.path).as_posix() if is_inside else file.name)

    def read_train(self, preview: bool = False, keep_detail: bool = False) -> Collection:
        """`preview` opens only a sample of a large set's files."""
        collection = _read(self.train, Request(self.options, preview=preview, keep_detail=keep_detail))
        sense.stop_at_nonsense(collection, self.options, self.train)
        if self.has_class_folders:
            collection = replace(collection, paths=list(map(self.relative, collection.files)))
        return replace(collection, notes=[*collection.notes, *sense.doubts(collection)])

    def read_test(self, train: Collection) -> HeldOut:
        """The first test split that is labelled with the training split's classes."""
        notes = []
        classes = set(map(unpadded, train.labels))
        for split in self.reading.tests:
            try:
                test = _read(split, Request(self.options, train))
                _check_classes(test, classes, split)
            except NoLabels:
                notes.append(f"{self.title(split)} isn't labelled with the training classes, so it is no test split.")
                continue
            unknown = set(map(unpadded, test.labels)) - classes
            if unknown:
                notes.append(f"{self.title(split)} has classes that the training split lacks: {some(sorted(unknown))}.")
            return HeldOut(split, test, [*notes, *test.warnings()])
        return HeldOut(None, None, notes)


def locate(path: Path, options: ReadOptions) -> Source:
    """Finds what the path holds. Where two readings fit, or a file fits none, it stops and names the way out."""
    if not path.exists():
        raise BenchError(f"{path} doesn't exist. Check the path.")
    path = Path(os.path.abspath(path))  # noqa: PTH100, since resolving would give a link the name of its target
    try:
        root = Lister(path, options.leave_out).tree() if path.is_dir() else None
        reading = rules.read_folder(root, options) if root else rules.read_file(path, options)
    except OSError as error:
        raise BenchError(f"Can't read {error.filename or path}: {error.strerror or error}.") from error
    return Source(path, options, reading, root)


def _read(split: Split, request: Request) -> Collection:
    with damage_explained(split.place, split.format):
        return split.read(request)


def _check_classes(test: Collection, classes: set[str], split: Split) -> None:
    known = sum(unpadded(label) in classes for label in test.labels)
    is_constant = len(set(test.labels)) == 1 and len(test.labels) >= FEWEST_PLACEHOLDERS
    is_made_up = "submission" in split.place.name.lower() or (is_constant and split.format != class_folders.FORMAT)
    if 2 * known < len(test.labels) or is_made_up:
        raise NoLabels
