"""Rule 5: a table that names image files gives their labels."""

import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection, NoLabels, Request, Split
from bench.data.columns import Columns, grouping, key_named
from bench.data.decoding import Decoder
from bench.data.image_files import has_image_suffix, is_image
from bench.data.labels import SEVERAL_LABELS, Labels, cell_text, unpadded
from bench.data.tree import Folder
from bench.data.wording import printable, setting, which

FORMAT = "a table of paths and labels"
Table = Mapping[str, Sequence[object]]
FolderLabel = Callable[[str], str | None]  # an image's class, for a list that has no labels


class Area:
    """The images in a folder, but for masks and the like, by how their paths end. It is listed only if asked."""

    def __init__(self, folder: Callable[[], Folder]) -> None:
        self.folder = folder
        self.indexes: dict[int, dict[str, list[str]]] = {}

    @functools.cached_property
    def home_of(self) -> dict[str, Folder]:
        return {image: folder for folder in self.folder().walk() if not folder.is_aside for image in folder.images}

    def ending_in(self, parts: Sequence[str]) -> list[str]:
        """The last part may lack its suffix."""
        if len(parts) not in self.indexes:
            index = self.indexes[len(parts)] = defaultdict(list)
            for image in self.home_of:
                *folders, name = image.split(os.sep)[-len(parts) :]  # noqa: PTH206, for speed
                for last in {name, name.rpartition(".")[0] or name}:
                    index[_key([*folders, last])].append(image)
        return self.indexes[len(parts)].get(_key(parts), [])


class FileFinder:
    """A cell is a path from `start`, or else the end of an image's path in `area`."""

    def __init__(self, table: Path, start: Path, area: Area) -> None:
        self.table = table
        self.start = start
        self.area = area
        self.matches = functools.cache(self._matches)  # since every class may have a 1.png

    def without_foreign_folders(self, cells: Sequence[str]) -> Sequence[str]:
        """If the table was made on another machine: less the first folders, which all its paths share."""
        if any(self.matches(cell, "") for cell in _spread(cells)):
            return cells
        shared = os.path.commonprefix([_parts(cell)[:-1] for cell in cells if cell] or [[]])  # noqa: RUF071
        is_of_tests = any(naming.is_plain_split(name) and naming.is_test(naming.split_of(name)) for name in shared[-1:])
        # The last folder stays if it is a test split's: test/1.png, where it is absent, isn't train/1.png.
        return ["/".join(_parts(cell)[len(shared) - is_of_tests :]) for cell in cells]

    def find(self, cell: str, split: str, other_cells: Iterable[str]) -> str | None:
        """Where several images fit, another cell of the row, such as the class, may name the folder."""
        found = self.matches(cell, split)
        if len(found) > 1:
            within = (self._in_split(self.area.ending_in([other, *_parts(cell)]), split) for other in other_cells)
            found = next(filter(None, within), found)
        if len(found) > 1:  # such as 1.png and 01.png
            found = [image for image in found if _parts(cell)[-1] in (Path(image).name, Path(image).stem)] or found
        if len(found) > 1:
            starts = {image: Path(image).parents[len(_parts(cell)) - 1] for image in found}
            ways = {image: setting("image_folder", start) for image, start in starts.items()}
            raise which(f"{self.table} doesn't spell out {cell}, which", ways)
        return found[0] if found else None

    def _matches(self, cell: str, split: str) -> list[str]:
        if not _parts(cell):
            return []
        path = os.path.normpath(os.path.join(self.start, cell.replace("\\", "/")))  # noqa: PTH118, for speed
        # Unlike Path.is_file, this takes text that can't be a name as no file.
        if os.path.isfile(path) and is_image(path):  # noqa: PTH113
            return [path]
        return self._in_split(self.area.ending_in(_parts(cell)), split)

    def _in_split(self, images: list[str], split: str) -> list[str]:
        """Those in the folder of the row's split, or else in one like it. A training row never means a test image."""
        splits = [self.area.home_of[image].split for image in images]
        own = [name for name in splits if name == (split or naming.TRAIN)]
        alike = [name for name in splits if naming.is_test(name) == naming.is_test(split)]
        wanted = set(own or alike or ([] if split == naming.TRAIN else splits))
        return [image for image, name in zip(images, splits, strict=True) if name in wanted]


class PathTable:
    """`split` is the one that the table's name or its folder's says. `images` holds each row's file, if it is there."""

    def __init__(self, table: Table, key: str, split: str, finder: FileFinder, options: ReadOptions) -> None:
        self.path = finder.table
        self.paths = [printable(cell.replace("\\", "/")) for cell in _texts(table[key])]
        self.columns = Columns({other: table[other] for other in table if other != key}, self.path, options)
        self.has_labels = bool(self.columns.candidates or options.label_key)
        self.rows = self.columns.splits()
        split_of_row = {row: name for name, rows in self.rows.items() for row in rows}
        self.images = [
            finder.find(cell, split_of_row.get(row, split), (column[row] for column in self.columns.texts.values()))
            for row, cell in enumerate(finder.without_foreign_folders(_texts(table[key])))
        ]
        if not self.rows and not split:
            self.rows = _rows_by_folder(self.images, self.path.parent)
        self.split = naming.TRAIN if self.rows else split

    def agrees_with(self, label_of: Mapping[str, str]) -> bool:
        """Whether it has no labels, or a column that puts the images that both know into the same classes."""
        for key in self.columns.candidates:
            texts = self.columns.labels_in(key).texts
            rows = [row for row, image in enumerate(self.images) if image in label_of and texts[row]]
            own = [texts[row] for row in rows]
            other = [label_of[image] for image in self._images_of(rows)]
            are_swapped = own != other and set(own) == set(other)
            if grouping(own) == grouping(other) and not are_swapped:
                return True
        return not self.columns.candidates

    def splits(self, folder_label: FolderLabel) -> list[Split]:
        splits = []
        for name, rows in (self.rows or {self.split: list(range(len(self.images)))}).items():
            read = functools.partial(self._read, rows, folder_label)
            part = f"the rows of {name or 'other splits'}" if self.rows else ""
            splits.append(Split(FORMAT, self.path, name, read, self._images_of(rows), [self.path], part, len(rows)))
        return sorted(splits, key=lambda split: split.name != self.split)

    def _images_of(self, rows: Sequence[int]) -> list[str]:
        return list(filter(None, (self.images[row] for row in rows)))

    def _read(self, rows: Sequence[int], folder_label: FolderLabel, request: Request) -> Collection:
        if self.has_labels:
            labels = _with_one_label_each(self.columns.labels(request, rows), self.images)
        else:
            # A row whose file is missing is skipped for that reason, whatever its label.
            texts = [(folder_label(image) or "") if image else "?" for image in self.images]
            labels = Labels(texts, "the folders' names", rows=rows)
            if len({texts[row] for row in rows} - {"?"}) < 2 or labels.unlabelled():
                raise NoLabels(f"{self.path} has no labels, and not all its images lie in class folders. Add a column.")
        collection = Decoder(lambda: self.images, labels, request, self.path, self.paths).collection()
        return replace(collection, files=self._images_of(collection.index.tolist()))


def image_column(table: Table, finder: FileFinder, options: ReadOptions) -> str | None:
    """The column that names images, if there is one. Names with a suffix come before bare ids."""
    if options.image_key and options.image_key.lower() in map(str.lower, table):
        return key_named(options.image_key, list(table), "image_key", finder.table)
    texts = {key: _texts(cells) for key, cells in table.items() if not naming.is_label(key)}
    texts = {key: cells for key, cells in texts.items() if not naming.has_word(key, naming.MASK_WORDS)}
    with_suffix = [key for key, cells in texts.items() if any(map(has_image_suffix, _spread(cells)))]
    for keys in (with_suffix, [key for key in texts if key not in with_suffix]):
        samples = {key: _spread(finder.without_foreign_folders(texts[key])) for key in keys}
        found = {key: [finder.matches(cell, "") for cell in sample] for key, sample in samples.items()}
        # Numeric labels can pass for ids too, but they repeat. So can row numbers, but they have no heading.
        named = {key: len(set(texts[key])) * sum(map(bool, found[key])) for key in keys}
        fitting = [key for key in keys if named[key] and 2 * named[key] > max(named.values())]
        fitting = [key for key in fitting if not naming.has_word(key, {"unnamed", "column"})] or fitting
        if any(found[key] != found[fitting[0]] for key in fitting):
            raise which(f"In {finder.table}, the images", {key: setting("image_key", key) for key in fitting})
        if fitting:
            return fitting[0]
    return None


def is_about_images(cells: Sequence[object], finder: FileFinder) -> bool:
    """Class numbers and names can pass for a few images' ids. They count only in a list of most images."""
    homes = finder.area.home_of.values()
    classes = {home.name for home in homes}
    found = [cell for cell in _spread(finder.without_foreign_folders(_texts(cells))) if finder.matches(cell, "")]
    is_long = 2 * len(cells) > sum(not naming.is_test(home.split) for home in homes)
    return is_long or any(not cell.isdigit() and cell not in classes for cell in found)


def _spread(cells: Sequence[str]) -> Sequence[str]:
    """A sample from all over, since the first files may be the ones that are gone."""
    return cells[:: 1 + len(cells) // 200]


def _parts(cell: str) -> list[str]:
    return [part for part in cell.replace("\\", "/").split("/") if part not in ("", ".")]


def _key(parts: Sequence[str]) -> str:
    """What is left of a path after a trip through a spreadsheet and another file system."""
    return "/".join(unpadded(cell_text(part)) for part in parts).casefold()


def _texts(cells: Sequence[object]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells]


def _rows_by_folder(images: Sequence[str | None], home: Path) -> dict[str, list[int]]:
    """The rows of each split, if all the images lie in folders such as train/ and test/."""

    @functools.cache
    def split_of(folder: str) -> str:
        names = [name for name in Path(folder).parts[len(home.parts) - 1 :] if name != home.name]
        return next((naming.split_of(name) for name in names if naming.is_plain_split(name)), "")

    rows = defaultdict(list)
    for row, image in enumerate(images):  # a missing file goes with the training split, which reports it
        rows[split_of(image.rpartition(os.sep)[0]) if image else naming.TRAIN].append(row)
    has_training_images = any(images[row] for row in rows.get(naming.TRAIN, ()))
    return dict(rows) if len(rows) > 1 and has_training_images and "" not in rows else {}


def _with_one_label_each(labels: Labels, images: Sequence[str | None]) -> Labels:
    """A table may have a row for each of an image's labels."""
    rows = [row for row in labels.wanted if images[row] and labels.texts[row]]
    last_label = {images[row]: labels.texts[row] for row in rows}
    torn = {images[row] for row in rows if labels.texts[row] != last_label[images[row]]}
    several = {row: SEVERAL_LABELS for row in rows if images[row] in torn}
    texts = ["" if row in several else text for row, text in enumerate(labels.texts)]
    return replace(labels, texts=texts, problems={**labels.problems, **several})
