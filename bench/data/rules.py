"""The ordered rules that find the one reading of a path, or stop. docs/data.md prints them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.array_files import READERS
from bench.data.class_folders import (
    AS_FOLDERS,
    MOST_COVER_PICTURES,
    ClassFolders,
    check_companions,
    class_folders,
    folder_split,
)
from bench.data.class_folders import FORMAT as CLASS_FOLDERS
from bench.data.image_files import is_image
from bench.data.kinds import SPREADSHEET_SUFFIXES, TABLE, kind_of, plain_name
from bench.data.leftovers import grouped
from bench.data.path_tables import PathTable, split_of_file
from bench.data.split import NoLabels, Reading, Request, Split, best_first
from bench.data.stacks import reading_of
from bench.data.survey import Survey, area_below, survey_of
from bench.data.tree import Folder, Lister, leaving_out
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

KNOWN = "a folder of class folders, a table of paths and labels, or a file of arrays: docs/data.md shows each layout"
TABLE_FOLDER_WORDS = {"annotation", "annotations", "labels", "meta", "metadata", "csv", "csvs", "lists", "splits"}
# Such a file may be a model, so one that can't be read needn't be a part of the set.
MODEL_KINDS = ("torch tensors", "pickled batches")


def read_folder(root: Folder, options: ReadOptions) -> Reading:
    """Every image, array, list and table in it is read, is of another split, or is clutter. Otherwise this raises."""
    if options.labels_from:  # the user has said that tables and arrays don't matter
        reading = class_folders(root, options, root.path).reading()
        if options.labels_from == "subfolders":
            check_companions(reading.train.files, root.path)
        _check_images(root, reading, [], options)
        return reading

    survey = survey_of(root, options)
    unreadable_tests = _check_problems(survey, root)
    tables = [table for table in survey.tables if not _is_aside(table, root)]
    if survey.stacks and not tables and not _has_class_folders(root, options):
        reading = reading_of(survey.stacks, options)
    elif root.all_images or tables:
        reading = _of_image_files(root, tables, options)
        _check_no_stacks(reading, survey, root)
    else:
        raise next(iter(survey.problems.values()), None) or _nothing_in(root)
    _check_other_files(reading, survey, root)
    _check_images(root, reading, tables, options)
    return replace(reading, tests=[*reading.tests, *unreadable_tests])


def read_file(path: Path, options: ReadOptions) -> Reading:
    """A table or a data file that the user named. It is read as it is, whatever lies beside it."""
    if is_image(path) or not path.is_file():
        raise BenchError(f"{path} isn't a labelled image set. Name {KNOWN}.")
    survey = Survey(options)
    kind = kind_of(path) or TABLE
    area = area_below(path.parent.parent if naming.has_word(path.parent.name, TABLE_FOLDER_WORDS) else path.parent)
    if kind == TABLE:
        survey.add_table(path, split_of_file(path, ""), area, is_named=True)
    else:
        survey.add_data_files([path], "", area)
    if path in survey.problems:
        raise survey.problems[path]
    if survey.tables:
        return survey.tables[0].reading(lambda image: image.parent.name)
    if kind in READERS and len(READERS[kind](path)) == 1:  # its labels, or its images, lie beside it
        beside = Lister(path.parent, depth=0).tree().data_files
        beside = [file for file in beside if kind_of(file) == kind and plain_name(file) != plain_name(path)]
        survey = Survey(options)
        survey.add_data_files([path, *beside], "", area)
    stacks = [stack for stack in survey.stacks if path in stack.files]
    if not stacks:
        raise BenchError(f"Found no images in {path}. Name {KNOWN}.")
    return reading_of(stacks, options, is_named_file=True)


def _of_image_files(root: Folder, tables: Sequence[PathTable], options: ReadOptions) -> Reading:
    """The class folders, or the one training table. Every other table must agree with them."""
    test_tables = [table for table in tables if naming.is_test(table.split)]
    training = [table for table in tables if table not in test_tables]
    try:
        folders = class_folders(root, options, root.path)
    except BenchError:
        if not training and not _files_of(test_tables).issuperset(root.all_images):
            raise
        folders = None
        training = training or test_tables  # with nothing else here, a test split is what the user means
        test_tables = [table for table in test_tables if table not in training]
    if folders and training and (len(folders.classes) < 2 or options.image_folder):
        folders = None
    if folders and not options.label_key:
        _check_against_folders(training, folders, root)
        homes = {folder.path for _, folder in folders.classes}
        training = [table for table in training if homes.isdisjoint(table.path.parents)]  # those are notes on a class

    folder_label = (lambda image: folders.label_of.get(image, "")) if folders else None
    listed_tests = best_first(table.reading(folder_label).train for table in test_tables)
    table = _training_table(training, root) if training else None
    if folders and (table is None or _only_repeats(table, folders, options)):
        reading = folders.reading()
        check_companions(reading.train.files, root.path)
        tests = [*reading.tests, *(table.reading(folder_label).tests if table else ()), *listed_tests]
    else:
        assert table is not None
        reading = table.reading(folder_label)
        test_folders = best_first(folder_split(top, options) for top in _test_folders(root))
        tests = [*reading.tests, *listed_tests, *test_folders]
    return Reading(reading.train, _apart_from(reading.train, tests, root))


def _has_class_folders(root: Folder, options: ReadOptions) -> bool:
    try:
        return len(class_folders(root, options, root.path).classes) > 1
    except BenchError:
        return False


def _check_against_folders(tables: Sequence[PathTable], folders: ClassFolders, root: Folder) -> None:
    for table in tables:
        if not table.agrees_with(folders.label_of):
            names = some(dict.fromkeys(name for name, _ in folders.classes), 3)
            ways = {f"its folders ({names})": AS_FOLDERS}
            ways[f"{some(table.columns.candidates, 3)} in {table.path.name}"] = setting("path", table.path)
            raise which(f"The classes of {root.path}", ways)


def _training_table(tables: Sequence[PathTable], root: Folder) -> PathTable:
    """The one that is named for training, or the only one. Tables that say the same count as one."""
    leading = [table for table in tables if table.split == naming.TRAIN] or tables
    first = min(leading, key=lambda table: (not table.has_labels, not _is_spreadsheet(table)))
    rivals = [table for table in leading if table.training_files != first.training_files]
    if not rivals and first.has_labels and len(tables) > 1:
        label_of = first.label_of()
        rivals = [table for table in tables if table is not first and not table.agrees_with(label_of)]
    if rivals:
        ways = {table.path.relative_to(root.path).as_posix(): setting("path", table.path) for table in (first, *rivals)}
        raise which(f"The training set in {root.path}", ways)
    return first


def _only_repeats(table: PathTable, folders: ClassFolders, options: ReadOptions) -> bool:
    """A spreadsheet above a folder of class folders gives the images' order, and so is no mere repeat."""
    is_above = table.path.parent in folders.place.path.parents and not folders.place.split
    gives_the_order = is_above and _is_spreadsheet(table) and table.has_labels
    return table.training_files == folders.label_of.keys() and not gives_the_order and not options.label_key


def _is_spreadsheet(table: PathTable) -> bool:
    return plain_name(table.path).suffix.lower() in SPREADSHEET_SUFFIXES


def _files_of(tables: Sequence[PathTable]) -> set[Path]:
    return {file for table in tables for file in table.files if file}


def _is_aside(table: PathTable, root: Folder) -> bool:
    """As Meta.csv is, which names the pictures of Meta/."""
    homes = {file.parent for file in table.files if file}
    are_asides = all(any(map(naming.is_aside, home.parts[len(root.path.parts) :])) for home in homes)
    return are_asides and naming.is_aside(table.path.stem)


def _test_folders(folder: Folder) -> list[Folder]:
    if naming.is_test(folder.split):
        return [folder]
    return [found for inner in folder.pictured for found in _test_folders(inner)]


def _apart_from(train: Split, tests: Sequence[Split], root: Folder) -> list[Split]:
    """A list of training images is no test split. Where nothing else says which images train, it is a stop."""
    training_files = set(train.files) - {train.place}
    apart = []
    for test in tests:
        images = set(test.files) - {test.place}
        if 2 * len(images & training_files) < len(images):
            apart.append(test)
        elif images and not train.name and test.format != CLASS_FOLDERS:
            raise _unexplained(test.place, "names a part of the images, and nothing lists the others", root)
    return apart


def _check_problems(survey: Survey, root: Folder) -> list[Split]:
    """Stops at a file that can't be read. A test split's file stops only what needs that split."""
    tests = []
    has_training_data = root.all_images or not all(naming.is_test(stack.split) for stack in survey.stacks)
    for path, error in survey.problems.items():
        folders = reversed(path.relative_to(root.path).parts[:-1])
        split = split_of_file(path, next(filter(None, map(naming.split_of, folders)), ""))
        kind = kind_of(path)
        may_be_a_model = kind in MODEL_KINDS and not split and naming.part_number(path.stem) is None
        if naming.is_test(split) and (kind != TABLE or isinstance(error, NoLabels)):
            tests.append(_unreadable(path, error, split))
        elif not has_training_data:
            raise error
        elif not may_be_a_model:
            raise BenchError(f"{error}\nIf that file is no part of the set, use {leaving_out(path, root.path)}")
    return tests


def _unreadable(path: Path, error: BenchError, name: str) -> Split:
    def read(request: Request) -> NoReturn:
        raise error

    return Split("an unreadable file", path, [path], read, name)


def _check_no_stacks(reading: Reading, survey: Survey, root: Folder) -> None:
    for stack in survey.stacks:
        if not naming.is_test(stack.split):
            ways = {"its image files": leaving_out(stack.files[0], root.path)}
            ways[stack.files[0].name] = setting("path", stack.files[0])
            raise which(f"The training set in {root.path}", ways)


def _check_other_files(reading: Reading, survey: Survey, root: Folder) -> None:
    """Stops at a list or an array that names no image, and yet seems to divide or to label them."""
    train = reading.train
    homes = {file.parent for file in train.files} if train.format == CLASS_FOLDERS else set()
    for table in survey.tables:
        if naming.is_split_list(table.path.stem) and not table.split:
            raise _unexplained(table.path, "seems to divide the images into splits, in a way that isn't read", root)
    in_stacks = {file for stack in survey.stacks for file in stack.files}
    for path, lengths in survey.lengths.items():
        if path in in_stacks or path in survey.problems:
            continue
        name = plain_name(path).stem
        if path.parent in homes and kind_of(path) != TABLE:
            raise _unexplained(path, "is an array in a class folder, where only image files are read", root)
        if naming.is_split_list(name) and train.name != naming.TRAIN:
            raise _unexplained(path, "seems to divide the images into splits, but names none of them", root)
        if train.count in lengths and (naming.is_label(name) or not train.name):
            raise _unexplained(path, "has a value for each image, but names none of them", root)


def _check_images(root: Folder, reading: Reading, tables: Sequence[PathTable], options: ReadOptions) -> None:
    """Stops at images that are in no split, and aren't masks, samples or a few pictures above the classes."""
    if options.image_folder:  # the user has said which images count
        return
    used = set(reading.train.files)
    homes = {file.parent for file in reading.train.files if file != reading.train.place}
    above = {root.path, *(parent for home in homes for parent in home.parents)} - homes
    known = used.union(*(test.files for test in reading.tests))
    known.update(_files_of([table for table in tables if table.rows or naming.is_test(table.split)]))
    strays = []
    for folder in root.walk():
        are_covers = (len(folder.images) <= MOST_COVER_PICTURES or options.labels_from) and folder.path in above
        if not (folder.is_aside or naming.is_test(folder.split) or are_covers):
            strays += [image for image in folder.images if image not in known]
    if not strays:
        return
    place, files = next(iter(grouped(strays, used, root.path).items()))
    if place not in homes | above:
        way_out = leaving_out(place, root.path)
    else:
        way_out = AS_FOLDERS if reading.train.format == CLASS_FOLDERS else setting("path", reading.train.place)
    raise BenchError(
        f"{len(strays):,} image files in {root.path} belong to no class and no test split, such as "
        f"{files[0].relative_to(root.path).as_posix()}. If they train, list all training images in a table of path "
        f"and label, and name that. If they don't, use {way_out}"
    )


def _unexplained(path: Path, why: str, root: Folder) -> BenchError:
    return BenchError(
        f"{path} {why}. List the training images in a table of path and label, and name that. If the file doesn't "
        f"matter, use {leaving_out(path, root.path)}"
    )


def _nothing_in(root: Folder) -> BenchError:
    names = [path.name for path in (*(inner.path for inner in root.folders), *root.tables, *root.data_files)]
    what = f"isn't a labelled image set: it has {some(names)}" if names else "is empty"
    return BenchError(f"{root.path} {what}. Name {KNOWN}.")
