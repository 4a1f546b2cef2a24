"""Rule 4: the classes are folders. Images are indexed as torchvision's ImageFolder has them: by class, then by path."""

import functools
import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection, NoLabels, Request, Split
from bench.data.decoding import Decoder
from bench.data.labels import Labels, label_text
from bench.data.tree import MOST_COVER_PICTURES, Folder, leaving_out, paths_from
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

FORMAT = "class folders"
AS_FOLDERS = setting("labels_from", "folders")
AS_SUBFOLDERS = setting("labels_from", "subfolders")
MASK_WORD = re.compile(rf"(?<![a-z])({'|'.join(sorted(naming.MASK_WORDS))})(?![a-z])", re.IGNORECASE)
LAST_WORD = re.compile(r"[ _.-]?[^\W\d_]+$")

Classes = list[tuple[str, Folder]]  # a name comes twice if two folds have that class


@dataclass(frozen=True)
class ClassFolders:
    """The classes found in `place`, and the splits to test on that lie with them."""

    place: Folder
    classes: Classes
    tests: Sequence[Split] = ()
    part: str = ""
    is_joined: bool = False

    @functools.cached_property
    def label_of(self) -> dict[str, str]:
        labels: dict[str, str] = {}
        for name, folder in self.classes:
            labels.update(dict.fromkeys(folder.all_images, label_text(name)))
        return labels

    def split(self) -> Split:
        name = self.classes[0][1].split if len({folder.split for _, folder in self.classes}) == 1 else ""
        images = list(self.label_of)
        return Split(FORMAT, self.place.path, name, self.read, images, (), self.part, len(images), self.is_joined)

    def read(self, request: Request) -> Collection:
        images = list(self.label_of)
        paths = paths_from(self.place.path, images)
        labels = Labels(list(self.label_of.values()), "the folders' names")
        collection = Decoder(lambda: images, labels, request, self.place.path, paths).collection()
        return replace(collection, files=[images[row] for row in collection.index.tolist()])


def class_folders(folder: Folder, options: ReadOptions, root: Path) -> ClassFolders:
    """Goes down through wrapping folders and into the training split. Raises unless just one reading fits."""
    inner = folder.pictured
    held_out = [top for top in inner if top.split != folder.split and naming.is_test(top.split)]
    proper = [top for top in inner if top not in held_out and top.is_aside == folder.is_aside]
    # A class of trains may lie among the boats and the cars, but then it holds no classes itself.
    training = [top for top in proper if naming.split_of(top.name) == naming.TRAIN and _holds_classes(top)]
    training = [top for top in training if held_out or naming.is_plain_split(top.name)]  # and no bullet_train
    is_a_class = (options.labels_from == "folders" or folder.split == naming.TRAIN) and len(proper) > 1 and not held_out
    if len(training) > 1 and _are_parts(training):
        found = _joined(folder, training)
    elif len(training) > 1 and not options.labels_from:
        raise _which_set(folder, training)
    elif len(training) == 1 and not is_a_class:
        found = class_folders(training[0], options, root)
    elif len(proper) == 1 and (_holds_classes(proper[0]) or len(inner) == 1) and proper[0].pictured:
        found = class_folders(proper[0], options, root)
    else:
        held_out = [top for top in held_out if naming.is_plain_split(top.name) and _holds_classes(top)]
        covers = [top for top in inner if top.is_aside and len(top.all_images) <= MOST_COVER_PICTURES]
        found = _classes_in(folder, [top for top in inner if top not in held_out + covers], options, root)
    # clean_test comes before bd_test, as the test split of clean_train.
    stems = {naming.without_split(top.name) for top in training}
    held_out.sort(key=lambda top: naming.without_split(top.name) not in stems)
    return replace(found, tests=[*found.tests, *(folder_split(top, options) for top in held_out)])


def folder_split(folder: Folder, options: ReadOptions) -> Split:
    """A test split's folder. Its classes are looked for only if it is read."""

    def read(request: Request) -> Collection:
        try:
            found = class_folders(folder, options, folder.path)
        except BenchError as error:
            raise NoLabels(str(error)) from error
        return found.read(request)

    return Split(FORMAT, folder.path, folder.split, read, folder.all_images)


def check_companions(label_of: Mapping[str, str], root: Path) -> None:
    """Stops at masks that are named after an image or have a folder, and where a third of the files go with others."""
    stems = Counter(image.rpartition(".")[0] for image in label_of)
    companions = defaultdict(list)  # by the pattern that would leave them out
    for image, label in label_of.items():
        stem, _, suffix = image.rpartition(".")
        home, _, name = stem.rpartition(os.sep)
        above, _, folder = home.rpartition(os.sep)
        mask = None if MASK_WORD.search(label) else MASK_WORD.search(name)
        ending = LAST_WORD.search(name)
        if ending and stem.removesuffix(ending[0]) in stems:  # 1_outline.png beside 1.png
            companions[f"*{ending[0]}.{suffix}", bool(mask)].append(image)
        elif mask:
            companions[f"*{mask[0]}*.{suffix}", False].append(image)
        elif stems[stem] > 1 and os.sep not in suffix and suffix.lower() not in ("jpg", "jpeg"):  # 1.png beside 1.jpg
            companions[f"*.{suffix}", False].append(image)
        elif f"{above}{os.sep}{name}" in stems or (folder != label and naming.is_aside(folder)):  # small/1.png
            companions[f"*/{glob.escape(folder)}", folder != label and bool(MASK_WORD.match(folder))].append(image)
    for (pattern, is_sure), files in companions.items():
        if is_sure or len(label_of) / 3 <= len(files) < len(label_of):
            subject = f"Files such as {paths_from(root, files)[0]} seem to go with other images. They"
            raise which(subject, {"masks": setting("leave_out", pattern), "training images": AS_FOLDERS})


def _classes_in(folder: Folder, tops: list[Folder], options: ReadOptions, root: Path) -> ClassFolders:
    if not tops:
        raise NoLabels(f"{folder.path} isn't a labelled image set: it has images, and nothing that labels them.")
    is_joined = options.labels_from == "subfolders" or (_are_parts(tops) and not options.labels_from)
    if is_joined and any(map(_holds_classes, tops)):
        return _joined(folder, tops)
    if all(map(_holds_splits, tops)):
        return _with_splits_inside(folder, tops)
    found = ClassFolders(folder, [(top.name, top) for top in tops])
    if options.labels_from == "folders":
        return found
    names = [top.name for top in tops]
    if any(_holds_classes(top) and not _are_parts(_unwrapped(top).pictured) for top in tops):
        subject = f"If one folder in {folder.path} is the training set, name that. Otherwise the classes"
        raise which(subject, {some(names, 3): AS_FOLDERS, "the folders in those": AS_SUBFOLDERS})
    likeness = naming.why_not_classes(names)
    if likeness:
        raise NoLabels(f"The folders in {folder.path} look like {likeness}. Name the training set, or use {AS_FOLDERS}")
    for top in tops:
        is_test = naming.is_test(naming.split_of(top.name)) and naming.is_plain_split(top.name)
        if is_test or (top.is_aside and top.name.lower() != "mask"):  # as in mask and no_mask
            raise which(str(top.path), {"a class": AS_FOLDERS, "no part of the set": leaving_out(top.path, root)})
    return found


def _joined(folder: Folder, parts: Sequence[Folder]) -> ClassFolders:
    """The parts' own folders are the classes."""
    if any(map(_holds_splits, parts)):
        raise _which_set(folder, parts)
    classes = [(inner.name, inner) for part in parts for inner in _unwrapped(part).pictured or part.pictured]
    description = f"the classes in each of {some((part.name for part in parts), 3)}"
    return ClassFolders(folder, sorted(classes, key=lambda named: named[0]), (), description, is_joined=True)


def _with_splits_inside(folder: Folder, tops: Sequence[Folder]) -> ClassFolders:
    """As in cat/train, cat/test, dog/train and dog/test."""
    by_split: dict[str, Classes] = defaultdict(list)
    for top in tops:
        for inner in top.pictured:
            by_split[naming.split_of(inner.name)].append((top.name, inner))
    found = {name: ClassFolders(folder, classes, part=f"{name} in each class") for name, classes in by_split.items()}
    train = found.pop(naming.TRAIN)
    if any(_holds_classes(inner) for _, inner in train.classes):  # each is a set of its own, and no class
        raise _which_set(folder, tops)
    return replace(train, tests=[replace(test.split(), name=name) for name, test in found.items()])


def _which_set(folder: Folder, tops: Sequence[Folder]) -> BenchError:
    return which(f"The training set in {folder.path}", {top.name: setting("path", top.path) for top in tops})


def _are_parts(folders: Sequence[Folder]) -> bool:
    return naming.count_up(naming.part_number(folder.name) for folder in folders)


def _unwrapped(folder: Folder) -> Folder:
    """The folder, or the one within it that holds all its images. Masks and the like don't count."""
    proper = [inner for inner in folder.pictured if inner.is_aside == folder.is_aside]
    holds_all = len(proper) == 1 and len(folder.images) < len(proper[0].all_images)
    return _unwrapped(proper[0]) if holds_all else folder


def _holds_classes(folder: Folder) -> bool:
    """Whether most of its images lie in two or more folders."""
    home = _unwrapped(folder)
    return len(home.pictured) > 1 and 2 * len(home.images) < len(home.all_images)


def _holds_splits(folder: Folder) -> bool:
    names = [inner.name for inner in folder.pictured]
    return naming.TRAIN in map(naming.split_of, names) and all(map(naming.is_plain_split, names))
