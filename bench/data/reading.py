"""From a path to its images: has the rules find its splits, reads them, and checks their labels."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import class_folders, naming, rules
from bench.data.collection import Collection, NoLabels, Request, Split
from bench.data.description import LeftOut, left_out
from bench.data.labels import SEVERAL_LABELS, unpadded
from bench.data.tree import Folder, listed, paths_from
from bench.data.wording import damage_explained, printable, setting, some
from bench.util.errors import BenchError

FEW = 10  # fewer classes may have one image each, and fewer test images one label
DARK_LEVEL = 15


@dataclass(frozen=True)
class Source:
    """The reading of a path."""

    path: Path
    options: ReadOptions
    train: Split
    tests: Sequence[Split]  # the best first
    root: Folder | None  # if the path is a folder

    @property
    def has_class_folders(self) -> bool:
        return self.train.format == class_folders.FORMAT

    @cached_property
    def left_out(self) -> list[LeftOut]:
        return left_out(self.train, self.tests, self.root)

    def title(self, split: Split) -> str:
        """A split's name as seen from the path, with no folder above that."""
        name = self.relative(split.place) + ("/" if split.place.is_dir() else "")
        return f"{name} ({printable(split.part)})" if split.part else name

    def relative(self, file: Path) -> str:
        is_inside = file != self.path and file.is_relative_to(self.path)
        return printable(file.relative_to(self.path).as_posix() if is_inside else file.name)

    def read_train(self, preview: bool = False, keep_detail: bool = False) -> Collection:
        """`preview` opens only a sample of a large set's images."""
        with damage_explained(self.train.place, self.train.format):
            collection = self.train.read(Request(self.options, preview=preview, keep_detail=keep_detail))
        _check_labels(collection, self.options, self.train)
        if self.has_class_folders:
            collection = replace(collection, paths=paths_from(self.path, collection.files))
        return replace(collection, notes=[*collection.notes, *_blank_images(collection.images)])

    def released(self) -> "Source":
        """The same, without the arrays that its splits hold in memory. It can't be read again."""
        train, *tests = (replace(split, read=_refuse) for split in (self.train, *self.tests))
        return replace(self, train=train, tests=tests)

    def read_test(self, train: Collection) -> tuple[Split | None, Collection | None, list[str]]:
        """The first test split that is labelled with the training classes, its images, and what to warn of."""
        notes = []
        classes = set(map(unpadded, train.labels))
        for split in self.tests:
            test = None
            with contextlib.suppress(NoLabels), damage_explained(split.place, split.format):
                if "submission" not in naming.words(split.place.name):  # whose labels are made up
                    test = split.read(Request(self.options, train))
            labels = list(map(unpadded, test.labels)) if test else []
            unknown = [label for label in labels if label not in classes]
            is_placeholder = split.files and len(set(labels)) == 1 and len(labels) >= FEW
            if test is None or 2 * len(unknown) > len(labels) or is_placeholder:
                notes.append(f"{self.title(split)} isn't labelled with the training classes, so it is no test split.")
                continue
            if unknown:
                notes.append(f"{self.title(split)} has classes that training lacks: {some(sorted(set(unknown)))}.")
            return split, test, [*notes, *test.warnings()]
        return None, None, notes


def locate(path: Path, options: ReadOptions) -> Source:
    """Finds what the path holds. Where two readings fit, or a file fits none, it stops and names the way out."""
    if not path.exists():
        raise BenchError(f"{path} doesn't exist. Check the path.")
    path = Path(os.path.abspath(path))  # noqa: PTH100, since resolving would give a link the name of its target
    try:
        root = listed(path, options.leave_out) if path.is_dir() else None
        train, *others = rules.read_folder(root, options) if root else rules.read_file(path, options)
    except OSError as error:
        raise BenchError(f"Can't read {error.filename or path}: {error.strerror}. Try the leave_out option.") from error
    tests = sorted((split for split in others if split.name), key=lambda split: naming.TEST_WORDS.index(split.name))
    return Source(path, options, train, tests, root)


def _refuse(_: Request) -> Collection:
    raise RuntimeError("This source has been released. Locate it again.")


def _check_labels(collection: Collection, options: ReadOptions, split: Split) -> None:
    """The end of rule 6. Raises if the labels can hardly be the classes, or the parts hardly one set."""
    counts = Counter(collection.labels)
    total = len(collection.labels)
    if len(counts) > FEW and total < 2 * len(counts):
        raise BenchError(f"{total:,} images have {len(counts):,} different labels. Try the label_key option.")
    if split.is_joined and 3 * len({hash(image.tobytes()) for image in collection.images}) < 2 * len(collection.images):
        raise BenchError(f"The parts of {split.place} repeat each other, so they are versions of one set. Name one.")
    if options.label_key or collection.labelling.key is None:
        return
    way_out = f"If {collection.labelling.source} is right, say so with {setting('label_key', collection.labelling.key)}"
    likeness = naming.why_not_classes(sorted(counts)) if len(counts) > 1 else None
    if likeness:
        raise BenchError(f"The classes of {split.place} would be {some(counts)}, which look like {likeness}. {way_out}")
    several = sum(image.reason == SEVERAL_LABELS for image in collection.skipped)
    several += sum(count for name, count in counts.items() if _is_list(name, counts, collection.labelling.key))
    if 10 * several > total + len(collection.skipped):
        raise BenchError(f"{several:,} images of {split.place} have several labels. Give each one class. {way_out}")


def _is_list(name: str, classes: Counter[str], key: str) -> bool:
    pieces = re.split(r" ?[,;|] ?| ", name)
    is_plain = key.lower() == "tags" or name.replace(" ", "").isdigit()
    return len(pieces) > 1 and (is_plain or all(piece in classes for piece in pieces))


def _blank_images(images: np.ndarray) -> list[str]:
    brightest = images.max(axis=(1, 2, 3))
    is_blank = (brightest - images.min(axis=(1, 2, 3)) <= 1) | (brightest.max() <= DARK_LEVEL)
    note = f"{is_blank.sum():,} of {len(images):,} images come out blank. Check their range, and their alpha channel."
    return [note] if is_blank.mean() >= 0.01 else []
