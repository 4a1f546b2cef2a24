"""Readings in which folders are the classes."""

from collections.abc import Sequence
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.choice import Strength
from bench.data.formats.folders import ClassFolders
from bench.data.layouts.proposal import Reading
from bench.data.sense import why_not_classes
from bench.data.tree import Folder
from bench.data.wording import setting, some

# Folders have the same classes if, on average, each has this share of all their subfolders' names.
SHARED = 0.7


def propose(folder: Folder, options: ReadOptions) -> list[Reading]:
    """The folders in this one as classes, and as parts that each hold the same class folders."""
    inner = _without_copy_of_itself(folder.pictured)
    if not inner:
        return []
    subfolder_names = _shared_subfolders(inner)
    splits_each_class = _are_splits(subfolder_names) and not any(sub.pictured for top in inner for sub in top.pictured)
    if splits_each_class:
        return [_classes_with_splits_inside(folder, inner, subfolder_names)]
    readings = [_as_classes(folder, inner, subfolder_names, options)]
    parts = [part for part in inner if not naming.is_test(part.name)]
    part_classes = _shared_subfolders(parts)
    if part_classes and options.labels_from != "folders":
        readings += _as_parts(folder, inner, parts, part_classes, options)
    return readings


def _as_classes(folder: Folder, inner: Sequence[Folder], subfolder_names: list[str], options: ReadOptions) -> Reading:
    split = ClassFolders(folder.path, [(top.name, _images_of_class(top)) for top in inner])
    names = [top.name for top in inner]
    # One folder of folders, with test or sample pictures beside it, is a wrapping.
    proper = [top for top in inner if not naming.is_aside(top.name) and not naming.is_plain_test(top.name)]
    is_wrapping = len(proper) == 1 and bool(proper[0].pictured)
    has_set_inside = any(naming.is_holder(top.name) and len(top.pictured) > 1 for top in inner)
    if len(inner) == 1 or _are_splits(subfolder_names) or options.labels_from == "subfolders":
        strength = Strength.DOUBTFUL
    elif options.labels_from == "folders":
        strength = Strength.GOOD
    elif why_not_classes(names) or is_wrapping:
        strength = Strength.DOUBTFUL
    else:
        strength = Strength.POSSIBLE if has_set_inside else Strength.GOOD
    return Reading(split, strength, option=setting("labels_from", "folders"))


def _as_parts(
    folder: Folder, inner: Sequence[Folder], parts: Sequence[Folder], classes: list[str], options: ReadOptions
) -> list[Reading]:
    part_names = [part.name for part in parts]
    are_named_parts = all(map(naming.is_part, part_names))
    has_split = any(map(naming.is_split, part_names)) and not are_named_parts
    if options.labels_from != "subfolders" and (has_split or why_not_classes(classes)):
        return []
    train = _merged(folder, parts, f"the classes {some(classes, 3)} in each of {some(part_names, 3)}")
    tests = []
    for names in naming.held_out_names(top.name for top in inner):
        tests.append(_merged(folder, [top for top in inner if top.name in names], some(names)))
    # cat/{day,night} beside dog/{day,night} looks just like site_a/{cat,dog} beside site_b/{cat,dog}.
    strength = Strength.STRONG if are_named_parts or options.labels_from else Strength.GOOD
    return [Reading(train, strength, [test for test in tests if test.count], setting("labels_from", "subfolders"))]


def _merged(folder: Folder, parts: Sequence[Folder], description: str) -> ClassFolders:
    classes = [(inner.name, _images_of_class(inner)) for part in parts for inner in part.pictured]
    return ClassFolders(folder.path, sorted(classes, key=lambda named: named[0]), description)


def _classes_with_splits_inside(folder: Folder, classes: Sequence[Folder], split_names: list[str]) -> Reading:
    """As in cat/train, cat/test, dog/train and dog/test."""

    def split(names: list[str]) -> ClassFolders:
        images = [(top.name, inner.all_images) for top in classes for inner in top.pictured if inner.name in names]
        return ClassFolders(folder.path, images, f"{some(names)} in each class")

    tests = [split(names) for names in naming.held_out_names(split_names)]
    strength = Strength.DOUBTFUL if why_not_classes([top.name for top in classes]) else Strength.GOOD
    return Reading(split(naming.training_names(split_names)), strength, tests, setting("labels_from", "folders"))


def _are_splits(names: Sequence[str]) -> bool:
    return any(map(naming.is_train, names)) and all(map(naming.is_plain_split, names))


def _shared_subfolders(folders: Sequence[Folder]) -> list[str]:
    """The names of their subfolders, if they all have much the same ones and keep their images in those."""
    if len(folders) < 2 or any(len(folder.images) > len(folder.all_images) / 10 for folder in folders):
        return []
    names = sorted({inner.name for folder in folders for inner in folder.pictured})
    mean_count = sum(len(folder.pictured) for folder in folders) / len(folders)
    # A shard may hold only some of the classes.
    are_named_parts = all(naming.is_part(folder.name) for folder in folders)
    return names if len(names) > 1 and (mean_count >= SHARED * len(names) or are_named_parts) else []


def _without_copy_of_itself(folders: Sequence[Folder]) -> list[Folder]:
    """Some archives hold the class folders, and beside them a folder with all of them again."""
    names = {folder.name for folder in folders}
    return [top for top in folders if len(names) < 3 or {inner.name for inner in top.pictured} != names - {top.name}]


def _images_of_class(folder: Folder) -> list[Path]:
    """All below it, but for the masks of a class that has images/ and masks/."""
    proper = [inner for inner in folder.pictured if not naming.is_aside(inner.name)]
    if len(proper) == 1 and naming.is_holder(proper[0].name):
        return [*folder.images, *proper[0].all_images]
    return folder.all_images
