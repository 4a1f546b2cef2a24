"""A table that holds the pixels themselves: a column for each, or all of an image's in one cell."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data.collection import Stack
from bench.data.image_files import has_image_suffix
from bench.data.labels import NUMBER
from bench.data.stacks import is_flat_image
from bench.data.text import JSON_START, Row, column_keys, header_of, rows_of, separator_of
from bench.data.wording import setting, which

FEWEST_PIXELS = 64
SAMPLE_ROWS = 100


def pixel_stack(text: str, path: Path, split: str, options: ReadOptions) -> Stack | None:
    """None if the text is no such table."""
    separator = separator_of(text)
    top = list(itertools.islice(rows_of(text, separator), SAMPLE_ROWS))
    if len(top) < 3 or JSON_START.match(text) or any(map(has_image_suffix, top[-1])):
        return None
    header, start = header_of(top)
    keys = column_keys(header, len(top[-1]))
    places = _pixel_places(keys, top[start:] or top, path, options)
    if not places:
        return None
    values: dict[str, list[str]] = {key: [] for place, key in enumerate(keys) if place not in places}
    images = []
    for row in itertools.islice(rows_of(text, separator), start, None):
        images.append(np.array(_unpacked([row[place] for place in places]), np.float32))
        for key, column in values.items():
            column.append(row[keys.index(key)])
    pixels = np.stack(images)
    if pixels.max() > 1 and not (pixels % 1).any():  # whole numbers up to 16 aren't normalised floats
        pixels = pixels.astype(np.int32)
    return Stack("a table of pixels", path, [path], split, "pixels", pixels, values)


def _pixel_places(keys: Sequence[str], sample: Sequence[Row], path: Path, options: ReadOptions) -> list[int]:
    last = sample[-1]
    for place, cell in enumerate(last):
        if _is_image(len(_unpacked([cell]))) and all(map(NUMBER.fullmatch, _unpacked([cell]))):
            return [place]
    numeric = [place for place, cell in enumerate(last) if NUMBER.fullmatch(cell) and keys[place] != options.label_key]
    forms = {place: re.sub(r"\d+", "0", keys[place]) for place in numeric}  # pixel0, pixel1, … or 1x1, 1x2, …
    commonest = [form for form, _ in Counter(forms.values()).most_common(1)]
    places = [place for place in numeric if forms[place] in commonest]
    if not _is_image(len(places) - 1):
        return places if _is_image(len(places)) else []
    # With no header, the label is at one end. A column that never changes is a corner's pixel.
    ends = [place for place in (places[0], places[-1]) if len({tuple(row[place : place + 1]) for row in sample}) > 1]
    if len(ends) > 1:
        raise which(f"In {path}, the labels", {keys[place]: setting("label_key", keys[place]) for place in ends})
    return [place for place in places if place not in ends]


def _is_image(values: int) -> bool:
    return values >= FEWEST_PIXELS and is_flat_image(values)


def _unpacked(cells: Row) -> Row:
    if len(cells) == 1:
        return cells[0].strip("[]").replace(",", " ").split()
    return [cell.replace(",", ".") or "nan" for cell in cells]
