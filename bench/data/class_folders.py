"""Class folders. Images are indexed as torchvision's ImageFolder orders them: by class, then by path."""

import functools
import glob
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection
from bench.data.decoding import decode_all
from bench.data.labels import Labels, label_text
from bench.data.sense import why_not_classes
from bench.data.split import NoLabels, Reading, Request, Split, best_first
from bench.data.tree import Folder, leaving_out
from bench.data.wording import printable, setting, some, which
from bench.util.errors import BenchError

FORMAT = "class folders"
AS_FOLDERS = setting("labels_from", "folders")
AS_SUBFOLDERS = setting("labels_from", "subfolders")
MOST_COVER_PICTURES = 3  # as a README shows them

Classes = list[tuple[str, Folder]]  # a name comes twice if two folds have that class


@dataclass(frozen=True)
class ClassFolders:
    """The classes found in `place`, and the folders that hold the splits to test on."""

    place: Folder
    classes: Classes
    tests: Sequence[Split] = ()
    part: str = ""
    is_joined: bool = False

    @functools.cached_property
    def label_of(self) -> dict[Path, str]:
        labels: dict[Path, str] = {}
        for name, folder in self.classes:
            labels.update(dict.fromkeys(_images_of_class(folder), label_text(name)))
        return labels

    def reading(self) -> Reading:
        name = self.classes[0][1].split if len({folder.split for _, folder in self.classes}) == 1 else ""
        images = list(self.label_of)
        train = Split(FORMAT, self.place.path, images, self.read, name, self.part, len(images), self.is_joined)
        return Reading(train, self.tests)

    def read(self, request: Request) -> Collection:
        images = list(self.label_of)
        paths = [printable(image.relative_to(self.place.path).as_posix()) for image in images]
        labels = Labels(list(self.label_of.values()), "the folders' names")
        collection = decode_all(lambda: images, labels, paths, request, self.place.path)
        return replace(collection, files=[images[row] for row in collection.index.tolist()])


def class_folders(folder: Folder, options: ReadOptions, root: Path) -> ClassFolders:
    """Goes down through wrapping folders and into the training split. Raises unless just one reading fits."""
    inner = folder.pictured
    held_out = [top for top in inner if top.split != folder.split and naming.is_test(top.split)]
    proper = [top for top in inner if top not in held_out and top.is_aside == folder.is_aside]
    training = [top for top in proper if _is_training_folder(top, held_out) and _holds_classes(top)]
    are_parts = len(training) > 1 and _are_parts(training)
    if len(training) > 1 and not are_parts and not options.labels_from:
        raise which(f"The training set in {folder.path}", {top.name: setting("path", top.path) for top in training})

    # A class of trains may lie among the boats and the cars, but then there is no test split with its classes.
    is_a_class = options.labels_from == "folders" and len(proper) > 1 and not held_out
    if are_parts:
        found = _joined(folder, training)
    elif len(training) == 1 and not is_a_class:
        found = class_folders(training[0], options, root)
    elif len(proper) == 1 and (_holds_classes(proper[0]) or len(inner) == 1) and proper[0].pictured:
        found = class_folders(proper[0], options, root)
    else:
        held_out = [top for top in held_out if naming.is_plain_split(top.name) and _holds_classes(top)]
        covers = [top for top in inner if top.is_aside and len(top.all_images) <= MOST_COVER_PICTURES]
        found = _classes_in(folder, [top for top in inner if top not in held_out + covers], options, root)
    # bd_test comes before clean_test, as the test split of bd_train.
    stems = {naming.without_split(top.name) for top in training}
    held_out.sort(key=lambda top: naming.without_split(top.name) not in stems)
    return replace(found, tests=[*found.tests, *best_first(folder_split(top, options) for top in held_out)])


def folder_split(folder: Folder, options: ReadOptions) -> Split:
    """A test split's folder. Its classes are looked for only if it is read."""

    def read(request: Request) -> Collection:
        try:
            found = class_folders(folder, options, folder.path)
        except BenchError as error:
            raise NoLabels(str(error)) from error
        return found.read(request)

    return Split(FORMAT, folder.path, folder.all_images, read, folder.split)


def check_companions(images: Sequence[Path], root: Path) -> None:
    """Stops at masks and other pictures that only go with an image. Any that a mask's word gives away is enough."""
    stems = Counter((image.parent, _tokens(image.stem)) for image in images)
    homes = {home for home, _ in stems}
    companions = defaultdict(list)  # by the pattern that would leave them out
    for image in images:
        home = image.parent
        tokens = _tokens(image.stem)
        word = next((token for token in tokens if token in naming.MASK_WORDS), None)
        if word and not naming.has_word(home.name, naming.MASK_WORDS):
            pattern = f"*{image.name[image.name.lower().index(word) :][: len(word)]}*{image.suffix}"
            if (home, tuple(token for token in tokens if token != word)) in stems:
                raise _companion_error(image, pattern, root)
            companions[pattern].append(image)
        elif tokens and tokens[-1].isalpha() and (home, tokens[:-1]) in stems:  # NAME_outline.png
            companions[f"*{image.name[image.name.lower().rindex(tokens[-1]) :]}"].append(image)
        elif stems[home, tokens] > 1 and image.suffix.lower() not in (".jpg", ".jpeg"):  # NAME.png beside NAME.jpg
            companions[f"*{image.suffix}"].append(image)
        elif (home.parent, tokens) in stems or (naming.is_aside(home.name) and home.parent in homes):  # small/NAME.png
            companions[f"*/{glob.escape(home.name)}"].append(image)
    for pattern, files in companions.items():
        if len(images) / 3 <= len(files) < len(images):
            raise _companion_error(files[0], pattern, root)


def _tokens(stem: str) -> tuple[str, ...]:
    return tuple(token for token in re.findall(r"\d+|[^\W\d_]+", stem.lower()) if token not in naming.PICTURE_WORDS)


def _companion_error(image: Path, pattern: str, root: Path) -> BenchError:
    subject = f"Files such as {image.relative_to(root).as_posix()} seem to go with other images. They"
    return which(subject, {"masks": setting("leave_out", pattern), "training images": AS_FOLDERS})


def _classes_in(folder: Folder, tops: list[Folder], options: ReadOptions, root: Path) -> ClassFolders:
    if not tops:
        raise NoLabels(f"{folder.path} isn't a labelled image set: it has images, and nothing that labels them.")
    names = [top.name for top in tops]
    if options.labels_from == "subfolders" or (_are_parts(tops) and not options.labels_from):
        if any(_holds_classes(top) for top in tops):
            return _joined(folder, tops)
    elif all(_holds_splits(top) for top in tops) and not any(naming.part_number(name) is not None for name in names):
        return _with_splits_inside(folder, tops)
    found = ClassFolders(folder, [(top.name, top) for top in tops])
    if options.labels_from == "folders":
        return found

    nested = next((top for top in tops if _holds_classes(top) and not _are_parts(_unwrapped(top).pictured)), None)
    if nested:
        subfolders = some((inner.name for inner in _unwrapped(nested).pictured), 3)
        subject = f"If one folder in {folder.path} is the training set, name that. Otherwise the classes"
        raise which(subject, {f"{some(names, 3)}": AS_FOLDERS, f"the folders in those ({subfolders})": AS_SUBFOLDERS})
    likeness = why_not_classes(names)
    if likeness:
        raise NoLabels(
            f"The classes of {folder.path} would be {some(names)}, which look like {likeness}. Name the folder or "
            f"the table of the training set. If they really are the classes, say so with {AS_FOLDERS}"
        )
    for top in tops:
        is_test = naming.is_test(naming.split_of(top.name)) and naming.is_plain_split(top.name)
        if is_test or (top.is_aside and top.name.lower() != "mask"):
            raise which(str(top.path), {"a class": AS_FOLDERS, "no part of the set": leaving_out(top.path, root)})
    return found


def _joined(folder: Folder, parts: Sequence[Folder]) -> ClassFolders:
    """The parts' own folders are the classes."""
    classes = [(inner.name, inner) for part in parts for inner in _unwrapped(part).pictured or part.pictured]
    if not classes or any(_holds_splits(part) for part in parts):
        raise which(f"The training set in {folder.path}", {part.name: setting("path", part.path) for part in parts})
    description = f"the classes in each of {some((part.name for part in parts), 3)}"
    return ClassFolders(folder, sorted(classes, key=lambda named: named[0]), (), description, is_joined=True)


def _with_splits_inside(folder: Folder, tops: Sequence[Folder]) -> ClassFolders:
    """As in cat/train, cat/test, dog/train and dog/test."""
    by_split: dict[str, Classes] = {}
    for top in tops:
        for inner in top.pictured:
            by_split.setdefault(naming.split_of(inner.name), []).append((top.name, inner))
    found = {name: ClassFolders(folder, classes, part=f"{name} in each class") for name, classes in by_split.items()}
    train = found.pop(naming.TRAIN)
    if any(_holds_classes(inner) for _, inner in train.classes):  # each is a set of its own, and no class
        raise which(f"The training set in {folder.path}", {top.name: setting("path", top.path) for top in tops})
    return replace(train, tests=best_first(replace(test.reading().train, name=name) for name, test in found.items()))


def _is_training_folder(folder: Folder, held_out: Sequence[Folder]) -> bool:
    return naming.split_of(folder.name) == naming.TRAIN and (naming.is_plain_split(folder.name) or bool(held_out))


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


def _images_of_class(folder: Folder) -> list[Path]:
    """All below it, but for the masks of a class that has images/ and masks/."""
    proper = [inner for inner in folder.pictured if not naming.is_aside(inner.name)]
    if len(proper) == 1 and naming.has_only(proper[0].name, naming.HOLDER_WORDS):
        return [*folder.images, *proper[0].all_images]
    return folder.all_images
