"""A table against class folders that hold the same images. What they say of those images is the evidence."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.choice import Strength
from bench.data.formats.folders import ClassFolders
from bench.data.formats.table import TableSplit
from bench.data.layouts.proposal import Reading

# Folders are mixed if, on average, their commonest label has less than this share.
PURE = 0.8


def strength_of_table(table: Reading, folders: Reading, options: ReadOptions) -> Strength:
    """Doubtful if it only repeats the folders, and as strong as they are if it contradicts them."""
    if not isinstance(table.train, TableSplit) or not isinstance(folders.train, ClassFolders) or not table.strength:
        return table.strength
    columns = table.train.table.columns
    if options.label_key in columns.values:
        return Strength.STRONG
    folder_of = dict(zip(folders.train.images, folders.train.labels, strict=True))
    in_folder = {row: folder_of[image] for row, image in enumerate(table.train.table.images) if image in folder_of}
    if not in_folder:  # it labels other images
        is_as_large = 2 * len(table.train.images) >= len(folder_of)
        return min(table.strength, Strength.GOOD if is_as_large else Strength.POSSIBLE)

    named = [key for key, strength in columns.likely.items() if strength >= Strength.GOOD]
    varied = [key for key, strength in columns.likely.items() if strength >= Strength.POSSIBLE]
    pairings = [_pairs(columns.grouping(key), in_folder) for key in named or varied]
    if any(map(_agree, pairings)):
        sets_test_images_apart = any(file in folder_of for test in table.tests for file in test.files)
        return Strength.STRONG if sets_test_images_apart else Strength.DOUBTFUL

    listed_folders = set(in_folder.values())
    in_listed_folders = sum(name in listed_folders for name in folders.train.labels)
    title = table.train.place.stem
    is_about_labels = bool(named) or naming.is_label(title) or (naming.is_train(title) and "split" not in title)
    is_about_one_class = len(listed_folders) == 1 and min(listed_folders).lower() in title.lower()
    if 2 * len(in_folder) < in_listed_folders or (is_about_one_class and len(set(folders.train.labels)) > 2):
        return Strength.POSSIBLE
    # It tells several classes apart within one folder, or within each of a series of folders.
    is_one_or_a_series = len({re.sub(r"\d+|^.$", "0", name) for name in listed_folders}) == 1
    if is_one_or_a_series and is_about_labels and all(_are_mixed(pairs, listed_folders) for pairs in pairings):
        return Strength.STRONG
    return folders.strength if is_about_labels or len(listed_folders) == 1 else Strength.POSSIBLE


def _pairs(labels: Sequence[str], in_folder: dict[int, str]) -> Counter[tuple[str, str]]:
    """How many images each folder has with each of the table's labels."""
    return Counter((folder, labels[row]) for row, folder in in_folder.items() if labels[row])


def _agree(pairs: Counter[tuple[str, str]]) -> bool:
    """Whether they differ only in what they call the classes."""
    return len(pairs) == len({folder for folder, _ in pairs}) == len({label for _, label in pairs})


def _are_mixed(pairs: Counter[tuple[str, str]], folders: set[str]) -> bool:
    """Not so if the table only divides each folder's class into finer ones."""
    commonest: dict[str, int] = defaultdict(int)
    for (folder, _), count in pairs.items():
        commonest[folder] = max(commonest[folder], count)
    is_finer = len(folders) > 1 and len(pairs) == len({label for _, label in pairs})
    return len(folders) == 1 or (not is_finer and sum(commonest.values()) < PURE * pairs.total())
