"""A table or a list that names image files."""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection
from bench.data.columns import Columns, grouping, key_named
from bench.data.decoding import decode_all
from bench.data.file_finder import FileFinder, spread
from bench.data.image_files import has_image_suffix
from bench.data.kinds import plain_name
from bench.data.labels import SEVERAL_LABELS, Labels
from bench.data.split import NoLabels, Reading, Request, Split, best_first
from bench.data.wording import printable, setting, which

FORMAT = "a table of paths and labels"
FolderLabel = Callable[[Path], str]  # an image's class, for a list that has no labels


class PathTable:
    """`split` is the one that the table's name or its folder's says. `files` holds each row's image, if it is there."""

    def __init__(
        self, table: Mapping[str, Sequence[object]], key: str, split: str, finder: FileFinder, options: ReadOptions
    ) -> None:
        self.path = finder.table
        self.paths = [printable(str(cell or "").replace("\\", "/")) for cell in table[key]]
        self.columns = Columns({other: table[other] for other in table if other != key}, self.path, options)
        self.rows = self.columns.splits()
        self.split = naming.TRAIN if self.rows else split
        split_of_row = {row: name for name, rows in self.rows.items() for row in rows}
        splits = [split_of_row.get(row, split) for row in range(len(self.paths))]
        cells = finder.without_foreign_folders([str(cell or "") for cell in table[key]])
        self.files = finder.find(cells, list(self.columns.texts.values()), splits)
        if not self.split:
            self.rows = _rows_by_folder(self.files, self.path.parent)
            self.split = naming.TRAIN if self.rows else ""

    @functools.cached_property
    def training_files(self) -> set[Path]:
        return set(self._files_of(self.rows.get(naming.TRAIN)))

    @property
    def has_labels(self) -> bool:
        return bool(self.columns.candidates or self.columns.options.label_key)

    def label_of(self) -> dict[Path, str]:
        texts = self.columns.labels_in(self.columns.label_key()).texts
        return {file: text for file, text in zip(self.files, texts, strict=True) if file and text}

    def agrees_with(self, label_of: Mapping[Path, str]) -> bool:
        """Whether it has no labels, or a column that puts the images that both know into the same classes."""
        for key in self.columns.candidates:
            texts = self.columns.labels_in(key).texts
            rows = [row for row, file in enumerate(self.files) if file in label_of and texts[row]]
            own = [texts[row] for row in rows]
            other = [label_of[file] for file in self._files_of(rows)]
            are_swapped = own != other and set(own) == set(other)
            if grouping(own) == grouping(other) and not are_swapped:
                return True
        return not self.columns.candidates

    def reading(self, folder_label: FolderLabel | None) -> Reading:
        splits = {}
        all_rows: Mapping[str, Sequence[int] | None] = {self.split: None}
        for name, rows in (self.rows or all_rows).items():
            read = functools.partial(self._read, rows, folder_label)
            part = f"the rows of {name or 'other splits'}" if rows else ""
            files = [self.path, *self._files_of(rows)]
            splits[name] = Split(FORMAT, self.path, files, read, name, part, len(self.files))
        train = splits.pop(self.split)
        return Reading(train, best_first(split for split in splits.values() if split.name))

    def _files_of(self, rows: Sequence[int] | None) -> list[Path]:
        return list(filter(None, self.files if rows is None else (self.files[row] for row in rows)))

    def _read(self, rows: Sequence[int] | None, folder_label: FolderLabel | None, request: Request) -> Collection:
        if folder_label and not self.has_labels:
            labels = Labels([folder_label(file) if file else "?" for file in self.files], "the folders", rows=rows)
            if len({labels.texts[row] for row in labels.wanted} - {"?"}) < 2 or labels.unlabelled():
                raise NoLabels(f"{self.path} has no labels, and not all its images lie in class folders. Add a column.")
        else:
            labels = _with_one_label_each(self.columns.labels(request, rows), self.files)
        collection = decode_all(lambda: self.files, labels, self.paths, request, self.path)
        return replace(collection, files=self._files_of(collection.index.tolist()))


def split_of_file(path: Path, folder_split: str) -> str:
    name = plain_name(path).stem
    return "test" if naming.has_word(name, {"submission"}) else naming.split_of(name) or folder_split


def image_column(table: Mapping[str, Sequence[object]], finder: FileFinder, options: ReadOptions) -> str | None:
    """The column that names images, if there is one. Names with a suffix come before bare ids."""
    texts = {key: [str(cell or "") for cell in cells] for key, cells in table.items() if not naming.is_label(key)}
    if options.image_key and options.image_key.lower() in map(str.lower, table):
        return key_named(options.image_key, list(table), "image_key", finder.table)
    with_suffix = [key for key, cells in texts.items() if any(map(has_image_suffix, spread(cells)))]
    for keys in (with_suffix, [key for key in texts if key not in with_suffix]):
        found = {key: list(map(finder.matches, spread(finder.without_foreign_folders(texts[key])))) for key in keys}
        # Numeric labels can pass for ids too, but they repeat.
        named = {key: len(set(texts[key])) * sum(map(bool, found[key])) for key in keys}
        fitting = [key for key in keys if named[key] and 2 * named[key] > max(named.values())]
        if fitting:
            return _one_column(fitting, found, finder.table)
    return None


def _one_column(keys: list[str], found: Mapping[str, list[list[Path]]], path: Path) -> str:
    """Row numbers and masks are no second choice, and nor is a column that names the same files."""
    unlikely = {"unnamed", "column", *naming.MASK_WORDS}
    keys = [key for key in keys if not naming.has_word(key, unlikely)] or keys
    best = min(keys, key=lambda key: max(map(len, found[key])))
    rivals = [best]
    for key in keys:
        pairs = zip(found[best], found[key], strict=True)
        if any(own and other and set(own).isdisjoint(other) for own, other in pairs):
            rivals.append(key)
    if len(rivals) > 1:
        raise which(f"In {path}, the images", {key: setting("image_key", key) for key in rivals})
    return best


def _rows_by_folder(files: Sequence[Path | None], home: Path) -> dict[str, list[int]]:
    """The rows of each split, if all the images lie in folders such as train/ and test/."""
    rows = defaultdict(list)
    depth = len(home.parts)
    for row, file in enumerate(files):
        folders = file.parts[depth - 1 : -1] if file else (naming.TRAIN,)  # so that a missing file is reported
        names = [naming.split_of(name) for name in folders if name != home.name and naming.is_plain_split(name)]
        rows[names[0] if names else ""].append(row)
    has_training_images = any(files[row] for row in rows.get(naming.TRAIN, ()))
    return dict(rows) if len(rows) > 1 and has_training_images and "" not in rows else {}


def _with_one_label_each(labels: Labels, files: Sequence[Path | None]) -> Labels:
    """A table may have a row for each of an image's labels."""
    labels_of = defaultdict(set)
    for row in labels.wanted:
        if files[row] and labels.texts[row]:
            labels_of[files[row]].add(labels.texts[row])
    several = {row: SEVERAL_LABELS for row in labels.wanted if len(labels_of.get(files[row], ())) > 1}
    texts = ["" if row in several else text for row, text in enumerate(labels.texts)]
    return replace(labels, texts=texts, problems={**labels.problems, **several})
