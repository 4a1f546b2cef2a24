"""Gathers every reading of a path: of the folder itself, of its training folder, and of folders that it only wraps."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.choice import Strength, strongest
from bench.data.formats.folders import ClassFolders
from bench.data.formats.kinds import kind_of
from bench.data.image_files import is_image
from bench.data.layouts import data_files, folders, tables
from bench.data.layouts.proposal import Reading
from bench.data.layouts.weighing import strength_of_table
from bench.data.split import Refused, Split
from bench.data.tree import Folder

DEEPEST = 5
# Beside train/, a folder of fewer images than this share of its own is no class.
LEAST_CLASS_SHARE = 0.1


def readings_of_file(path: Path, options: ReadOptions) -> list[Reading]:
    kind = kind_of(path)
    if kind:
        return data_files.of_file(path, kind)
    if is_image(path) or not path.is_file():
        return []
    home = Folder(path.parent)
    is_apart = naming.holds_tables(home.name) and not home.images and not home.pictured
    return [tables.of_file(path, Folder(path.parent.parent) if is_apart else home, options)]


def readings_of_folder(folder: Folder, options: ReadOptions, depth: int = DEEPEST) -> list[Reading]:
    """Among equals, the one to prefer comes first: of doubtful ones, that whose error would help most."""
    by_folders = [*_of_training_folders(folder, options, depth), *folders.propose(folder, options)]
    by_tables, test_tables = _of_tables(folder, options, depth)
    by_files = []
    if options.labels_from is None:
        by_files = data_files.propose(folder, with_costly=not _has_good([*by_folders, *by_tables]))
    wrapped = []
    # A list in text or JSON often only goes with class folders that lie further in.
    spreadsheets = [reading for reading in by_tables if tables.is_spreadsheet(reading.train.place)]
    if not _has_good([*by_folders, *spreadsheets, *by_files]):
        wrapped = _of_wrapped_folders(folder, options, depth)

    for class_folders in strongest([*by_folders, *wrapped])[:1]:
        if class_folders.strength >= Strength.GOOD:
            by_tables = [_weighed(table, class_folders, class_folders in wrapped, options) for table in by_tables]
    by_folders = [_with_tests(reading, test_tables) for reading in (*wrapped, *by_folders)]
    sound = [reading for reading in by_folders if reading.strength]
    doubtful = [reading for reading in by_folders if not reading.strength]
    readings = _with_archives_last([*sound, *by_files, *by_tables, *doubtful])

    if any(reading.strength for reading in readings) or _has_training_entry(folder):
        return readings
    # With nothing else here, a test split is what the user means.
    alone = [Reading(split, Strength.POSSIBLE) for split in test_tables if _is_labelled(split)]
    return [*alone[:1], *readings]


def _of_tables(folder: Folder, options: ReadOptions, depth: int) -> tuple[list[Reading], list[Split]]:
    """The readings of its tables, and the tables that are named as test splits."""
    if options.labels_from is not None:
        return [], []
    readings, test_tables = tables.propose(folder, options)
    tests = [*test_tables, *_test_folders(folder, options, depth)] if readings else []
    return [_with_tests(reading, tests) for reading in readings], test_tables


def _has_good(readings: Sequence[Reading]) -> bool:
    return any(reading.strength >= Strength.GOOD for reading in readings)


def _with_archives_last(readings: Sequence[Reading]) -> list[Reading]:
    """An archive beside a set is what the set came in, and no other reading."""
    archives = [reading for reading in readings if kind_of(reading.train.place) in ("archive", "tar")]
    others = [reading for reading in readings if reading not in archives]
    return others if any(reading.strength for reading in others) else [*others, *archives]


def _is_labelled(split: Split) -> bool:
    return not isinstance(split, Refused) and tables.strength_of(split) > Strength.DOUBTFUL


def _has_training_entry(folder: Folder) -> bool:
    names = [inner.name for inner in folder.pictured] + [file.name for file in folder.other_files]
    return any(map(naming.is_train, names))


def _with_tests(reading: Reading, tests: Sequence[Split]) -> Reading:
    """With more splits to test on, after its own. One that shares files with its training split is none."""
    training_files = set(reading.train.files) if tests else set()
    added = [test for test in tests if _is_apart(test, training_files)]
    return dataclasses.replace(reading, tests=[*reading.tests, *added])


def _is_apart(test: Split, training_files: set[Path]) -> bool:
    """A few images that were listed twice by mistake don't count."""
    return test.place not in training_files and 2 * len(training_files.intersection(test.files)) < len(test.files)


def _weighed(table: Reading, class_folders: Reading, is_wrapped: bool, options: ReadOptions) -> Reading:
    """A spreadsheet that was put above its class folders, and agrees with them, gives the order of the images."""
    strength = strength_of_table(table, class_folders, options)
    agrees = bool(table.strength) and not strength
    leads = agrees and is_wrapped and tables.is_spreadsheet(table.train.place)
    return dataclasses.replace(table, strength=Strength.STRONG if leads else strength)


def _of_training_folders(folder: Folder, options: ReadOptions, depth: int) -> list[Reading]:
    """The readings of train/, with test/ and val/ as their test splits."""
    named = [inner for inner in folder.folders if naming.is_train(inner.name)]
    exact = [inner for inner in named if inner.name.lower() in naming.TRAIN_WORDS]
    readings = []
    for training in (exact or named) if depth else ():
        inside = strongest(readings_of_folder(training, options, depth - 1))
        tests = _test_folders(folder, options, depth, training.name) if inside else []
        for reading in inside:
            strength = _as_training_folder(reading, training, folder, options)
            # From here, only its path tells its class folders from those beside it.
            option = reading.option if len(inside) > 1 else None
            readings.append(dataclasses.replace(_with_tests(reading, tests), strength=strength, option=option))
    return readings


def _as_training_folder(reading: Reading, training: Folder, folder: Folder, options: ReadOptions) -> Strength:
    """How sure it is that this folder is a split, and not a class of trains beside those of boats and cars."""
    if reading.strength < Strength.GOOD:
        return reading.strength
    if naming.is_part(training.name):  # the parts together are the better reading
        return Strength.GOOD
    siblings = [inner for inner in folder.pictured if inner is not training]
    if any(naming.is_test(inner.name) and _have_same_classes(inner, training) for inner in siblings):
        return Strength.STRONG
    if naming.is_plain_split(training.name) and any(naming.is_plain_test(inner.name) for inner in siblings):
        return Strength.STRONG
    strangers = [inner for inner in siblings if _could_be_a_class_beside(inner, training)]
    if not strangers or not isinstance(reading.train, ClassFolders):
        return Strength.STRONG
    return Strength.GOOD if naming.is_plain_split(training.name) and not options.labels_from else Strength.POSSIBLE


def _have_same_classes(first: Folder, second: Folder) -> bool:
    shared = {inner.name for inner in first.pictured} & {inner.name for inner in second.pictured}
    return len(shared) > 1 and 2 * len(shared) >= len(first.pictured)


def _could_be_a_class_beside(sibling: Folder, training: Folder) -> bool:
    if naming.is_split(sibling.name) or naming.is_aside(sibling.name) or _have_same_classes(sibling, training):
        return False
    if naming.SPARE_WORDS.intersection(naming.words(sibling.name)) or naming.is_holder(sibling.name):
        return False
    holds_splits = any(naming.is_plain_split(inner.name) for inner in sibling.pictured)
    return not holds_splits and len(sibling.all_images) >= LEAST_CLASS_SHARE * len(training.all_images)


def _test_folders(folder: Folder, options: ReadOptions, depth: int, training_name: str = "train") -> list[Split]:
    """What could be read in test/, val/ and their like. bd_test comes before clean_test, as the test of bd_train."""
    by_name = {inner.name: inner for inner in folder.folders}
    tests = []
    for names in naming.held_out_names(by_name) if depth else ():
        for name in sorted(names, key=lambda name: naming.without_split(name) != naming.without_split(training_name)):
            inside = strongest(readings_of_folder(by_name[name], options, depth - 1))
            tests += [reading.train for reading in inside[:1]]
    return tests


def _of_wrapped_folders(folder: Folder, options: ReadOptions, depth: int) -> list[Reading]:
    """The readings of the folders in it. A test split is never the training set while there is a sign of another."""
    inner_folders = [inner for inner in folder.folders if not naming.is_train(inner.name)] if depth else []
    if _has_training_entry(folder):
        inner_folders = [inner for inner in inner_folders if not naming.is_test(inner.name)]
    readings = []
    for inner in inner_folders:
        is_second_choice = naming.is_test(inner.name) or naming.is_aside(inner.name)
        inside = strongest(readings_of_folder(inner, options, depth - 1))
        for reading in inside:
            strength = min(reading.strength, Strength.POSSIBLE if is_second_choice else Strength.GOOD)
            # Its own option wouldn't tell it from a set in the next folder.
            option = reading.option if len(inside) > 1 else None
            tests = [] if naming.is_test(inner.name) or not strength else _test_folders(folder, options, depth)
            readings.append(dataclasses.replace(_with_tests(reading, tests), strength=strength, option=option))
    return readings
