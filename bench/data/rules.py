"""The ordered rules that find the one reading of a path, or stop. docs/data.md prints them."""

from collections.abc import Sequence
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.array_files import READERS
from bench.data.class_folders import AS_FOLDERS, ClassFolders, check_companions, class_folders, folder_split
from bench.data.collection import Split
from bench.data.description import homes_of, places_of
from bench.data.image_files import is_image
from bench.data.path_tables import PathTable
from bench.data.stacks import splits_of_stacks
from bench.data.survey import Survey
from bench.data.tree import MOST_COVER_PICTURES, TABLE, Folder, kind_of, leaving_out, listed, paths_from, plain_name
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

KNOWN = "a folder of class folders, a table of paths and labels, or a file of arrays, unpacked: see docs/data.md"


def read_folder(root: Folder, options: ReadOptions) -> list[Split]:
    """The training split, and then the others. Rules 1 and 2 have marked the clutter and the splits in `root`."""
    survey = Survey(root.path, root, options)
    if not options.labels_from:  # which says that tables and arrays don't matter
        survey.add_folder(root)
    stacks = [stack for stack in survey.stacks if not naming.is_test(stack.split)]
    if stacks and (survey.tables or _class_folders_if_any(root, options)):
        file = stacks[0].files[0]
        ways = {"its image files": leaving_out(file, root.path), file.name: setting("path", file)}
        raise which(f"The training set in {root.path}", ways)
    if stacks or (survey.stacks and not root.all_images):
        splits = splits_of_stacks(survey.stacks, options)  # rule 3
    elif survey.tables:
        splits = _of_tables(root, survey.tables, options)  # rule 5
    elif root.all_images:
        splits = _of_class_folders(class_folders(root, options, root.path), root, options)  # rule 4
    elif survey.passed_over:
        raise survey.passed_over[0]
    else:
        what = "isn't a labelled image set" if root.files or root.folders else "is empty"
        raise BenchError(f"{root.path} {what}. Name {KNOWN}.")
    _check_other_files(splits[0], survey, root)  # rule 6
    if not options.image_folder:  # which says what images count
        _check_other_images(splits, root, options)
    return splits


def read_file(path: Path, options: ReadOptions) -> list[Split]:
    """A table or a data file that the user named. It is read as it is, whatever lies beside it."""
    if is_image(str(path)) or not path.is_file():
        raise BenchError(f"{path} isn't a labelled image set. Name {KNOWN}.")
    home = path.parent.parent if naming.has_word(path.parent.name, naming.TABLE_FOLDER_WORDS) else path.parent
    survey = Survey(path, home, options)
    survey.add_files([path], "")
    if survey.tables:
        return survey.tables[0].splits(lambda image: Path(image).parent.name)
    kind = kind_of(path)
    if kind in READERS and not any(stack.values for stack in survey.stacks):  # its other half may lie beside it
        beside = [file for file in listed(path.parent, depth=0).files if plain_name(file) != plain_name(path)]
        survey = Survey(path, home, options)
        survey.add_files([path, *(file for file in beside if kind_of(file) == kind)], "")
    stacks = [stack for stack in survey.stacks if path in stack.files]
    if not stacks:
        raise BenchError(f"Found no images in {path}. Name {KNOWN}.")
    return splits_of_stacks(stacks, options, is_named_file=True)


def _class_folders_if_any(root: Folder, options: ReadOptions) -> ClassFolders | None:
    try:
        found = class_folders(root, options, root.path)
    except BenchError:
        return None
    return found if len(found.classes) > 1 and not options.image_folder else None


def _of_class_folders(folders: ClassFolders, root: Folder, options: ReadOptions) -> list[Split]:
    if options.labels_from != "folders":
        check_companions(folders.label_of, root.path)
    return [folders.split(), *folders.tests]


def _of_tables(root: Folder, tables: Sequence[PathTable], options: ReadOptions) -> list[Split]:
    """The one training table, or the class folders where it only repeats them. Other tables give test splits."""
    folders = _class_folders_if_any(root, options)
    label_of = folders.label_of if folders else {}
    training = [table for table in tables if not naming.is_test(table.split)]
    tests = [table.splits(label_of.get)[0] for table in tables if naming.is_test(table.split)]
    if folders and not options.label_key:
        training = _agreeing(training, folders, root)
    if training:
        first, *rivals = [table for table in training if table.split == naming.TRAIN] or training
        if rivals:
            ways = {str(table.path.relative_to(root.path)): setting("path", table.path) for table in (first, *rivals)}
            raise which(f"The training set in {root.path}", ways)
        train, *own_tests = first.splits(label_of.get)
        tests = [*own_tests, *tests]
        if not folders or options.label_key or not _only_repeats(train, folders):
            tops = [top for folder in root.walk() if not naming.is_test(folder.split) for top in folder.pictured]
            test_folders = [folder_split(top, options) for top in tops if naming.is_test(top.split)]
            return _apart(train, [*tests, *test_folders], root)
    train, *own_tests = _of_class_folders(folders or class_folders(root, options, root.path), root, options)
    return _apart(train, [*own_tests, *tests], root)


def _agreeing(tables: Sequence[PathTable], folders: ClassFolders, root: Folder) -> list[PathTable]:
    """Stops at a table that disagrees with the class folders. One that lies in a class is only notes on that."""
    homes = {folder.path for _, folder in folders.classes}
    outside = [table for table in tables if homes.isdisjoint(table.path.parents)]
    for table in tables:
        if (table in outside or table.columns.named) and not table.agrees_with(folders.label_of):
            ways = {f"its folders ({some((name for name, _ in folders.classes), 3)})": AS_FOLDERS}
            ways[f"{some(table.columns.candidates, 3)} in {table.path.name}"] = setting("path", table.path)
            raise which(f"The classes of {root.path}", ways)
    return outside


def _only_repeats(table: Split, folders: ClassFolders) -> bool:
    """A spreadsheet above a folder of class folders gives the images' order, and so the data's hash."""
    is_above = table.place.parent in folders.place.path.parents and not folders.place.split
    gives_the_order = is_above and plain_name(table.place).suffix.lower() in (".csv", ".tsv")
    return set(table.images) == folders.label_of.keys() and not gives_the_order


def _apart(train: Split, tests: Sequence[Split], root: Folder) -> list[Split]:
    """A list of training images is no test split. Where nothing else says which images train, it stops."""
    splits = [train]
    training_images = set(train.images)
    for test in tests:
        if 2 * len(training_images.intersection(test.images)) < len(test.images):
            splits.append(test)
        elif test.images and test.files and not train.name:
            raise _unexplained(test.place, "names a part of the images, and nothing lists the others", root)
    return splits


def _check_other_files(train: Split, survey: Survey, root: Folder) -> None:
    """Stops at a list or an array that names no image, and yet seems to divide or to label them."""
    homes = homes_of(train.images if not train.files else ())
    in_stacks = {file for stack in survey.stacks for file in stack.files}
    for table in survey.tables:
        if naming.is_split_list(table.path.stem) and not table.split:
            raise _unexplained(table.path, "seems to divide the images into splits, in a way that isn't read", root)
    for path in sorted(survey.lengths.keys() - in_stacks):
        name = plain_name(path).stem
        if path.parent in homes and kind_of(path) != TABLE:
            raise _unexplained(path, "is an array in a class folder, where only image files are read", root)
        if naming.is_split_list(name) and train.name != naming.TRAIN:
            raise _unexplained(path, "seems to divide the images into splits, but names none of them", root)
        if train.count in survey.lengths[path] and (naming.is_label(name) or not train.name):
            raise _unexplained(path, "has a value for each image, but names none of them", root)


def _check_other_images(splits: Sequence[Split], root: Folder, options: ReadOptions) -> None:
    """Stops at images that are in no split, and aren't masks, samples or a few pictures above the classes."""
    train = splits[0]
    homes = set(homes_of(train.images))
    above = {root.path, *(parent for home in homes for parent in home.parents)} - homes
    known = {image for split in splits for image in split.images}
    strays = []
    for folder in root.walk():
        are_covers = (len(folder.images) <= MOST_COVER_PICTURES or options.labels_from) and folder.path in above
        if not (folder.is_aside or naming.is_test(folder.split) or are_covers):
            strays += [image for image in folder.images if image not in known]
    if not strays:
        return
    place, *_ = places_of(strays, train, root.path)
    if place not in homes | above:
        way_out = leaving_out(place, root.path)
    else:
        way_out = setting("path", train.place) if train.files else AS_FOLDERS
    raise BenchError(
        f"{len(strays):,} image files in {root.path} belong to no class and no test split, such as "
        f"{paths_from(root.path, strays)[0]}. If they train, list all training images in a table of path and label, "
        f"and name that. If they don't, use {way_out}"
    )


def _unexplained(path: Path, why: str, root: Folder) -> BenchError:
    return BenchError(
        f"{path} {why}. List the training images in a table of path and label, and name that. If the file doesn't "
        f"matter, use {leaving_out(path, root.path)}"
    )
