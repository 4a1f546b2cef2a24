"""Readings in which a table gives the labels."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.choice import Strength
from bench.data.formats.file_finder import FileFinder
from bench.data.formats.kinds import kind_of
from bench.data.formats.pixel_table import PixelRows, PixelSplit, PixelTable
from bench.data.formats.sheet import read_sheet
from bench.data.formats.table import Table, TableSplit
from bench.data.formats.table_text import read_text
from bench.data.layouts.proposal import Reading, refusal
from bench.data.split import Refused, Split, damage_explained
from bench.data.tree import Folder
from bench.util.errors import BenchError

SURE_SUFFIXES = {".csv", ".tsv"}
# Most such files are something else, so one that isn't a table is no error.
OTHER_SUFFIXES = {".jsonl", ".ndjson", ".json", ".txt", ".tab", ".lst", ".list"}
# These may list every image, with its photographer where a table has the label.
DOCUMENTS = {"license", "licence", "copying", "credits", "attribution", "attributions", "readme"}
# More of one suffix in a folder are an annotation for each image, and a larger one is no list of labels.
MOST_OF_A_SUFFIX = 30
MOST_OTHER_BYTES = 100_000_000


def of_file(path: Path, area: Folder, options: ReadOptions) -> Reading:
    """The reading of one table, whose images are looked for in `area`."""
    try:
        with damage_explained(path, "a table"):
            train, *tests = _splits(path, area, options)
    except BenchError as error:
        return refusal(path, error)
    return Reading(train, strength_of(train), tests)


def _splits(path: Path, area: Folder, options: ReadOptions) -> Sequence[Split]:
    finder = FileFinder(path, area, options.image_folder)
    text, notes = read_text(path, encoding=options.encoding, file_names=finder.names_in_area)
    pixel_table = PixelTable.in_text(path, text)
    if pixel_table is None:
        return Table(path, read_sheet(text, path, finder, options.image_key), finder, notes).splits()
    content = PixelRows(pixel_table, options.label_key)
    by_name = content.columns.splits()
    if not by_name:
        return [PixelSplit(content, notes, None)]
    return [PixelSplit(content, notes, rows, f"the rows of {name}") for name, rows in by_name.items()]


def strength_of(split: Split) -> Strength:
    if not isinstance(split, TableSplit):
        return Strength.POSSIBLE  # rows of numbers may be features, too
    best_column = max(split.table.columns.likely.values(), default=Strength.DOUBTFUL)
    if not split.count or best_column == Strength.DOUBTFUL:
        return Strength.DOUBTFUL
    return min(best_column, Strength.GOOD)


def propose(folder: Folder, options: ReadOptions) -> tuple[list[Reading], list[Split]]:
    """A reading for each table that could be the training split, and the tables that are named as test splits."""
    readings = {}
    for path in _tables_in(folder):
        reading = of_file(path, folder, options)
        if is_spreadsheet(path) or _is_broken_list(reading) or _is_a_list_of_labels(reading):
            readings[path.relative_to(folder.path).as_posix()] = reading
    tests = [readings[name].train for names in naming.held_out_names(readings) for name in names]
    training = [reading for name, reading in readings.items() if not naming.is_test(name)]
    return _ranked_among_themselves(training), tests


def is_spreadsheet(path: Path) -> bool:
    return _suffix(path) in SURE_SUFFIXES


def _is_broken_list(reading: Reading) -> bool:
    return isinstance(reading.train, Refused) and _suffix(reading.train.place) == ".jsonl"


def _is_a_list_of_labels(reading: Reading) -> bool:
    """In the boxes of one image, a class's number can pass for a file's name, but it repeats."""
    if not isinstance(reading.train, TableSplit):
        return not isinstance(reading.train, Refused)
    return reading.strength > Strength.DOUBTFUL and 2 * len(set(reading.train.images)) > len(reading.train.images)


def _tables_in(folder: Folder) -> list[Path]:
    """Those in it, and those in a folder such as annotations/."""
    tables = []
    homes = [inner for inner in folder.folders if naming.holds_tables(inner.name) and not inner.pictured]
    for home in (folder, *homes):
        uses = Counter(map(_suffix, home.other_files))
        for path in home.other_files:
            suffix = _suffix(path)
            # A competition's sample submission has made-up labels.
            if uses[suffix] > MOST_OF_A_SUFFIX or "submission" in path.name.lower() or not path.is_file():
                continue
            if path.stem.lower() in DOCUMENTS and not is_spreadsheet(path):
                continue
            is_small_other = suffix in OTHER_SUFFIXES and path.stat().st_size <= MOST_OTHER_BYTES
            if (is_spreadsheet(path) or is_small_other) and kind_of(path) is None:
                tables.append(path)
    return tables


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _ranked_among_themselves(readings: list[Reading]) -> list[Reading]:
    """A table that is named for training outranks the others, and so does a full one those that list a few images."""
    named = [reading for reading in readings if naming.is_train(reading.train.place.name)]
    if any(reading.strength > Strength.DOUBTFUL for reading in named):
        rivals = named
    else:
        fullest = max((reading.train.count or 0 for reading in readings if reading.strength), default=0)
        rivals = [reading for reading in readings if 2 * (reading.train.count or 0) >= fullest]
    # The same list as a .txt or as JSON is no second choice.
    sure = [reading for reading in rivals if is_spreadsheet(reading.train.place)]
    best = max((reading.strength for reading in rivals), default=Strength.DOUBTFUL)
    if any(reading.strength == best for reading in sure):
        rivals = sure
    below_best = Strength(max(best - 1, 0))
    return [
        reading if reading in rivals else dataclasses.replace(reading, strength=min(reading.strength, below_best))
        for reading in readings
    ]
