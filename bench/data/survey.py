"""Opens the tables and data files under a path, and sorts them by what they hold."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.array_files import READERS, Arrays, pickles_in_archive
from bench.data.array_stacks import is_deep, single_key, stacks_in
from bench.data.file_finder import Area, FileFinder, spread
from bench.data.image_files import LFS_ADVICE
from bench.data.kinds import FEWEST_IMAGE_NAMES, TABLE, kind_of, mentions_images, plain_name
from bench.data.path_tables import PathTable, image_column, split_of_file
from bench.data.pixel_tables import pixel_stack
from bench.data.split import NoLabels, damage_explained
from bench.data.stacks import Stack
from bench.data.text import JSON_START, read_text, tables_in
from bench.data.tree import Folder, Lister
from bench.util.errors import BenchError

SEARCH_DEPTH = 5
ADVICE = {
    "pointer": f"{LFS_ADVICE}.",
    "workbook": "it is a workbook. Save its sheet as CSV.",
    "archive": "it is an archive. Unpack it, and name the folder.",
}


class Survey:
    """What the files hold, and the error of each that can't be read."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.tables: list[PathTable] = []
        self.stacks: list[Stack] = []
        self.problems: dict[Path, BenchError] = {}
        # Files that name no images, with the lengths of their lists.
        self.lengths: dict[Path, set[int]] = {}

    def add_table(self, path: Path, split: str, area: Area, is_named: bool = False) -> None:
        """`is_named` says that the user named it, and so takes it for a table."""
        finder = self._finder(path, area)
        try:
            with damage_explained(path, TABLE):
                text = read_text(path, self.options.encoding)
                stack = None if JSON_START.match(text) else pixel_stack(text, path, split, self.options)
                ways = [] if stack else tables_in(text, path)
        except BenchError as error:
            if is_named or _names_files(path.read_text("latin-1").replace("\0", ""), finder):
                self.problems[path] = error
            return  # class names and notes needn't be tables, nor Unicode
        if stack:
            self.stacks.append(stack)
            return
        self._add_rows(ways, split, finder, is_named)
        if path in self.lengths and (is_named or mentions_images(text)):
            self.problems[path] = NoLabels(
                f"{path} has no column of image paths that lead to files. If its images lie elsewhere, say where with "
                "the image_folder option."
            )

    def add_data_files(self, paths: Sequence[Path], folder_split: str, area: Area) -> None:
        """The files of one folder. Those of one array each stand together."""
        files: list[tuple[Path, str, str, Arrays]] = []  # each with its kind, and its name within an archive
        named = set(paths)
        for path in paths:
            if path.suffix == ".gz" and path.with_suffix("") in named:  # torchvision keeps both
                continue
            kind = str(kind_of(path))
            try:
                with damage_explained(path, kind):
                    files += self._arrays_in(path, kind, split_of_file(path, folder_split), area)
            except BenchError as error:
                self.problems[path] = error

        singles: dict[str, Arrays] = {}
        class_names = {key: array for *_, arrays in files for key, array in arrays.items() if key.endswith("_names")}
        for path, kind, member, arrays in files:
            if any(key.endswith((".weight", ".bias")) for key in arrays):  # a model
                continue
            lengths = [math.prod(array.shape) for array in arrays.values() if math.prod(array.shape) in array.shape]
            self.lengths[path] = {*lengths, sum(lengths)}  # lists for each split add up
            if len(arrays) == 1 and not member:
                singles.setdefault(kind, {})[single_key(path)] = next(iter(arrays.values()))
            else:
                split = split_of_file(path / member, folder_split)
                self.stacks += stacks_in(arrays, kind, split, self.options, member, class_names)
        for kind, arrays in singles.items():
            if len(arrays) > 2 and all(is_deep(array) and not naming.split_of(key) for key, array in arrays.items()):
                advice = "Stack them into one array beside their labels, or save them as PNG or TIFF."
                raise BenchError(f"{paths[0].parent} holds an array for each image. {advice}")
            self.stacks += stacks_in(arrays, kind, folder_split, self.options, "", class_names)

    def _arrays_in(self, path: Path, kind: str, split: str, area: Area) -> list[tuple[Path, str, str, Arrays]]:
        if kind in ADVICE:
            raise BenchError(f"Can't read {path}: {ADVICE[kind]}")
        if kind == "tar":
            return [(path, "pickled batches", name, arrays) for name, arrays in pickles_in_archive(path).items()]
        if kind in READERS:
            return [(path, kind, "", READERS[kind](path))]
        from bench.data.columnar import ColumnarFile  # pyarrow is slow to import

        file = ColumnarFile(path, kind)
        stacks = file.stacks(split)
        self.stacks += stacks
        if not stacks:
            self._add_rows([file.values()], split, self._finder(path, area), is_named=False)
        return []

    def _add_rows(self, ways: Sequence[Mapping[str, Any]], split: str, finder: FileFinder, is_named: bool) -> None:
        for table in ways:
            key = image_column(table, finder, self.options)
            if key is not None and (is_named or _is_sure(table[key], finder)):
                self.tables.append(PathTable(table, key, split, finder, self.options))
                return
        self.lengths[finder.table] = {len(cells) for table in ways for cells in table.values()}

    def _finder(self, path: Path, area: Area) -> FileFinder:
        asked = self.options.image_folder
        if asked is None:
            return FileFinder(path, path.parent, area)
        for start in (path.parent, path.parent.parent, Path.cwd()):
            if (start / asked).is_dir():
                folder = Path(os.path.normpath(start / asked))
                return FileFinder(path, folder, area_below(folder))
        raise BenchError(f"There is no folder {asked} beside {path}. Check the image_folder option.")


def area_below(folder: Path) -> Area:
    return Area(Lister(folder, depth=SEARCH_DEPTH).tree)


def survey_of(root: Folder, options: ReadOptions) -> Survey:
    survey = Survey(options)
    image_names = {name for image in root.all_images for name in (image.name, image.stem)}
    archives = []

    def visit(folder: Folder, area: Area) -> None:
        # A table's images lie in its own folder, or else in the nearest above it that has any.
        if any(inner.images and not inner.is_aside for inner in folder.walk()):
            area = Area(lambda: folder)
        for path in folder.tables:
            is_caption = path.stem in image_names and not _is_about_the_set(path)
            if not is_caption and not _is_output(path):
                survey.add_table(path, split_of_file(path, folder.split), area)
        data_files = []
        for path in folder.data_files:
            is_annotation = folder.is_aside and not _is_about_the_set(path)
            if kind_of(path) in ("archive", "tar"):
                archives.append(path)
            elif not image_names or not (is_annotation or _is_output(path)):
                data_files.append(path)
        survey.add_data_files(data_files, folder.split, area)
        for inner in folder.folders:
            visit(inner, area)

    whole_area = Area(lambda: root)
    visit(root, whole_area)
    if not survey.stacks and not image_names:  # beside a set, an archive is only what it came in
        survey.add_data_files(archives, "", whole_area)
    return survey


def _is_about_the_set(path: Path) -> bool:
    """True of train and labels, and not of train_0042."""
    return bool(naming.split_of(path.stem) or naming.is_label(path.stem)) and not re.search(r"\d{2}$", path.stem)


def _is_output(path: Path) -> bool:
    return naming.ends_in(plain_name(path).stem, naming.OUTPUT_WORDS)


def _names_files(text: str, finder: FileFinder) -> bool:
    """Whether a text that is no sound table names files or ids, as far as its plain letters show."""
    ids = {word for word in re.findall(r"[\w-]+", text) if finder.area.ending_in((word,))}
    return mentions_images(text) or len(ids) >= max(FEWEST_IMAGE_NAMES, len(finder.area.home_of) / 10)


def _is_sure(cells: Sequence[object], finder: FileFinder) -> bool:
    """Class names and line numbers can pass for the names of a few images. A table of ids names many."""
    sample = spread([str(cell or "") for cell in cells])
    if any("." in cell or "/" in cell for cell in sample if finder.matches(cell) and not cell[-1].isdigit()):
        return True
    is_found = 2 * sum(bool(finder.matches(cell)) for cell in sample) >= len(sample)
    class_names = {folder.name for folder in finder.area.home_of.values()}
    are_words = not any(cell.isdigit() or cell in class_names for cell in sample)
    images = sum(not naming.is_test(home.split) and not home.is_aside for home in finder.area.home_of.values())
    is_long = 2 * len(cells) > images
    return (is_found and (are_words or bool(split_of_file(finder.table, "")))) or is_long
