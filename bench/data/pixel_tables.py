"""A table that holds the pixels themselves: a column for each, or all of an image's in one cell."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import limits
from bench.data.arrays import is_flat_image
from bench.data.image_files import has_image_suffix
from bench.data.stacks import Stack
from bench.data.text import Row, column_keys, header_of, rows_of, separator_of
from bench.data.wording import setting, which

FEWEST_PIXELS = 64
FEWEST_ROWS = 3
SAMPLE_ROWS = 100
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


def pixel_stack(text: str, path: Path, split: str, options: ReadOptions) -> Stack | None:
    """None if the text is no such table."""
    separator = separator_of(text)
    top = list(itertools.islice(rows_of(text, separator), SAMPLE_ROWS))
    if len(top) < FEWEST_ROWS or len(separator.join(top[-1])) < FEWEST_PIXELS or any(map(has_image_suffix, top[-1])):
        return None
    header, start = header_of(top)
    keys = column_keys(header, len(top[-1]))
    places = _pixel_places(keys, top[start:] or top, path, options)
    if not places:
        return None

    def body() -> Iterator[Row]:
        return (row for row in itertools.islice(rows_of(text, separator), start, None) if row != header)

    def values() -> dict[str, list[str]]:
        others = sorted(set(range(len(keys))) - set(places))
        rows = [[row[place] if place < len(row) else "" for place in others] for row in body()]
        return {keys[place]: [row[column] for row in rows] for column, place in enumerate(others)}

    def images() -> np.ndarray:
        """N×D. A row that is too short or holds text is not finite, and so is skipped."""
        width = len(_cells(top[-1], places))
        limits.check_memory((text.count("\n"), width), 4, path)
        pixels = np.stack([_numbers(_cells(row, places), width) for row in body()])
        # Whole numbers up to 16, as scikit-learn's digits have, aren't normalised floats.
        are_levels = np.isfinite(pixels).all() and pixels.max() > 1 and not (pixels % 1).any()
        return pixels.astype(np.int32) if are_levels else pixels

    return Stack("a table of pixels", path, [path], split, "pixels", values, images)


def _pixel_places(keys: Sequence[str], sample: Sequence[Row], path: Path, options: ReadOptions) -> list[int]:
    last = sample[-1]
    for place in range(len(last)):
        packed = _cells(last, [place])
        if _is_image(len(packed)) and all(map(NUMBER.fullmatch, packed)):
            return [place]
    numeric = [place for place, cell in enumerate(last) if NUMBER.fullmatch(cell) and keys[place] != options.label_key]
    forms = {place: re.sub(r"\d+", "0", keys[place]) for place in numeric}  # pixel0, pixel1, … or 1x1, 1x2, …
    commonest = max(Counter(forms.values()).items(), key=lambda counted: counted[1], default=("", 0))[0]
    places = [place for place in numeric if forms[place] == commonest]
    if _is_image(len(places)) or not _is_image(len(places) - 1):
        return places if _is_image(len(places)) else []
    # With no header, the label is at one end. A column that never changes is a corner's pixel.
    rows = [row for row in sample if len(row) == len(last)]
    ends = [place for place in (places[0], places[-1]) if len({row[place] for row in rows}) > 1]
    if len(ends) > 1:
        raise which(f"In {path}, the labels", {keys[place]: setting("label_key", keys[place]) for place in ends})
    return [place for place in places if place not in ends]


def _is_image(values: int) -> bool:
    return values >= FEWEST_PIXELS and is_flat_image(values)


def _cells(row: Row, places: Sequence[int]) -> list[str]:
    cells = [row[place] for place in places if place < len(row)]
    return cells[0].strip("[]").replace(",", " ").split() if len(cells) == 1 else cells


def _numbers(cells: Sequence[str], width: int) -> np.ndarray:
    if len(cells) != width:
        return np.full(width, np.nan, np.float32)
    try:
        return np.array(cells, np.float32)
    except ValueError:  # decimal commas, or text
        return np.array([cell.replace(",", ".") if NUMBER.fullmatch(cell) else "nan" for cell in cells], np.float32)
