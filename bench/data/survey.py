"""Opens the files under a path that aren't images, and sorts them by what they hold. Rule 1 ends here."""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import limits, naming, tree
from bench.data.array_files import READERS, Arrays, pickles_in_archive
from bench.data.collection import Stack
from bench.data.path_tables import Area, FileFinder, PathTable, Table, image_column, is_about_images
from bench.data.pixel_tables import pixel_stack
from bench.data.stacks import class_names_in, stacks_in
from bench.data.text import read_text, tables_in
from bench.data.tree import TABLE, Folder, kind_of, mentions_images, plain_name
from bench.data.wording import damage_explained
from bench.util.errors import BenchError

SEARCH_DEPTH = 5


class Survey:
    """`root` is what the user named. Tables' images are looked for in `home`, or with image_folder in that."""

    def __init__(self, root: Path, home: Folder | Path, options: ReadOptions) -> None:
        self.root = root
        self.options = options
        self.start = _image_folder(root, options.image_folder) if options.image_folder else None
        place = self.start or home
        self.area = Area(lambda: place if isinstance(place, Folder) else tree.listed(place, depth=SEARCH_DEPTH))
        self.found: list[tuple[Table, str, str, FileFinder]] = []  # each with its column of images and its split
        self.stacks: list[Stack] = []
        self.lengths: dict[Path, set[int]] = {}  # of the lists in each file that names no images
        self.passed_over: list[BenchError] = []  # of notes and models, which matter only if there is nothing else
        self.class_names: dict[str, list[str]] = {}  # shared by the stacks, since CIFAR has them in a file of their own
        self.loaded_bytes = 0

    @functools.cached_property
    def tables(self) -> list[PathTable]:
        return [PathTable(*found, self.options) for found in self.found]

    def add_folder(self, root: Folder) -> None:
        stems = {image.rpartition(os.sep)[2].rpartition(".")[0] for image in root.all_images}
        archives = []
        for folder in root.walk():
            packed = {path.with_name(f"{path.name}.gz") for path in folder.files}  # torchvision keeps both
            files = [path for path in folder.files if path not in packed and not _is_clutter(path, stems)]
            own_archives = {path for path in files if kind_of(path) in ("archive", "tar")}
            archives += sorted(own_archives)
            self.add_files([path for path in files if path not in own_archives], folder.split)
        if not self.stacks and not stems:  # beside a set, an archive is only what it came in
            self.add_files(archives, "")

    def add_files(self, paths: Sequence[Path], folder_split: str) -> None:
        """The files of one folder. Those of one array each stand together."""
        singles: dict[str, Arrays] = defaultdict(dict)
        files = {}
        for path in paths:
            name = plain_name(path).stem
            kind = kind_of(path) or (TABLE if path == self.root else "")
            split = "test" if "submission" in naming.words(name) else naming.split_of(name) or folder_split
            try:
                with damage_explained(path, kind):
                    arrays = self._open(path, kind, split)
            except BenchError as error:
                self._stop_or_pass_over(error, path, kind, split)
                continue
            if not arrays or any(key.endswith((".weight", ".bias")) for key in arrays):  # a model's
                continue
            self.loaded_bytes += sum(array.nbytes for array in arrays.values())
            limits.check_memory((self.loaded_bytes,), 1, self.root)
            lengths = [array.size for array in arrays.values() if array.size in array.shape]
            self.lengths[path] = {*lengths, sum(lengths)}  # lists for each split add up
            if len(arrays) == 1:
                self.class_names |= class_names_in(arrays)
                key = path.name if name in files else name
                (singles[kind][key],) = arrays.values()
                files[key] = path
            else:
                self.stacks += self._stacks_in(arrays, dict.fromkeys(arrays, path), kind, split)
        for kind, arrays in singles.items():
            self.stacks += self._stacks_in(arrays, files, kind, folder_split)

    def _stacks_in(self, arrays: Arrays, files: Mapping[str, Path], kind: str, split: str) -> list[Stack]:
        self.class_names |= class_names_in(arrays)
        stacks = stacks_in(arrays, files, kind, split, self.options)
        return [replace(stack, class_names=self.class_names) for stack in stacks]

    def _open(self, path: Path, kind: str, split: str) -> Arrays:
        """Returns a file of arrays, and adds any other."""
        if kind in READERS:
            return READERS[kind](path)
        if kind in tree.UNREAD:
            raise BenchError(f"Can't read {path}: {tree.UNREAD[kind]}.")
        if kind == TABLE:
            text = read_text(path, self.options.encoding)
            stack = pixel_stack(text, path, split, self.options)
            if stack:
                self.stacks.append(stack)
            elif not self._add_table(path, tables_in(text, path), split):
                may_be_withheld = naming.is_test(split)
                if path == self.root or (mentions_images(text) and not may_be_withheld):
                    raise BenchError(f"{path} has no column of image paths that exist. Try the image_folder option.")
        elif kind == "tar":
            for name, arrays in pickles_in_archive(path):
                own_split = naming.split_of(name) or split
                stacks = self._stacks_in(arrays, dict.fromkeys(arrays, path), "pickled batches", own_split)
                self.stacks += [replace(stack, path=path / name) for stack in stacks]
        elif kind:
            from bench.data.columnar import read_columnar  # pyarrow is slow to import

            stacks, values = read_columnar(path, kind, split)
            self.stacks += stacks
            if not stacks:
                self._add_table(path, [values], split)
        return {}

    def _add_table(self, path: Path, ways: Sequence[Table], split: str) -> bool:
        """Whether it names images."""
        finder = FileFinder(path, self.start or path.parent, self.area)
        is_meant = path == self.root or naming.split_of(path.stem) or naming.is_test(split)
        for table in ways:
            key = image_column(table, finder, self.options)
            if key and (is_meant or is_about_images(table[key], finder)):
                self.found.append((table, key, split, finder))
                return True
        self.lengths[path] = {len(cells) for table in ways for cells in table.values()}
        return False

    def _stop_or_pass_over(self, error: BenchError, path: Path, kind: str, split: str) -> None:
        """A file that can't be read may be a model, or notes that needn't be a table, nor Unicode."""
        if path == self.root:
            raise error
        is_of_the_set = kind not in ("torch tensors", "pickled batches") or split or naming.part_number(path.stem)
        if kind == TABLE and self.area.home_of:
            text = path.read_text(encoding="latin-1").replace("\0", "")
            cells = {*re.findall(r"[\w-]+", text), *re.findall(r"\w[\w -]*", text)}  # an id may hold a space
            ids = [cell for cell in cells if self.area.ending_in([cell])]
            are_many = len(ids) >= max(tree.FEWEST_IMAGE_NAMES, len(self.area.home_of) / 10)
            is_of_the_set = are_many or mentions_images(text)
        elif kind == TABLE:
            is_of_the_set = plain_name(path).suffix.lower() in (".csv", ".tsv") and split
        if is_of_the_set:
            way_out = tree.leaving_out(path, self.root if self.root.is_dir() else path.parent)
            raise BenchError(f"{error}\nIf that file is no part of the set, use {way_out}") from error
        self.passed_over.append(error)


def _image_folder(root: Path, asked: str) -> Path:
    home = root if root.is_dir() else root.parent
    for start in (home, home.parent, Path.cwd()):
        if (start / asked).is_dir():
            return Path(os.path.normpath(start / asked))
    raise BenchError(f"There is no folder {asked} in {home}. Check the image_folder option.")


def _is_clutter(path: Path, image_stems: set[str]) -> bool:
    """Beside image files, so are their captions and boxes, and what a program made from them."""
    name = plain_name(path).stem
    is_caption = name in image_stems and not naming.is_label(name) and name.lower() not in naming.SPLIT_WORDS
    return naming.is_document(path) or is_caption or (bool(image_stems) and naming.ends_in(name, naming.OUTPUT_WORDS))
