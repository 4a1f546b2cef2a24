"""A table's text, rows and columns, as spreadsheets and scripts on any system write them."""

import csv
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.data import naming
from bench.data.image_files import has_image_suffix
from bench.data.labels import NUMBER, tidy
from bench.data.tree import plain_bytes
from bench.util.errors import BenchError

SEPARATORS = "\t;|,"  # among equals the first wins, since a class's name may well hold a comma
JSON_START = re.compile(r'\s*(\{\s*"|\[\s*["\[{])')
PATH_AND_REST = re.compile(r"(.+?\.[A-Za-z]{3,4})(?:\s+(.*))?|(\S+)\s*(.*)")
HEADER_WORDS = {"file", "filename", "filepath", "path", "name", "id", "image", "img", "label", "class"}
TOP_ROWS = 20  # the header is among these
SAMPLE_ROWS = 1000
MOST_JSON_KEYS = 200

Row = list[str]
Table = dict[str, list[str]]  # each column's cells, by its name

csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))  # a cell may hold all of an image's pixels


def read_text(path: Path, encoding: str | None = None) -> str:
    """In any form of Unicode, or in this code page. Lines that start with "# " are dropped."""
    content = plain_bytes(path, growth=8)
    try:
        text = content.decode(encoding or json.detect_encoding(content))
    except LookupError:
        raise BenchError(f"There is no encoding named {encoding!r}. Try cp1252, latin-1 or shift_jis.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise BenchError(f"Line {line} of {path} isn't Unicode. Give the encoding option, such as cp1252.") from error
    text = re.sub(r"\r\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    return re.sub(r"(?m)^# .*", "", text)


def rows_of(text: str, separator: str) -> Iterator[Row]:
    """The rows that aren't empty, with their cells stripped."""
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
        row = [cell.strip().strip("\u200b\u200e\u200f") for cell in cells]
        if any(row):
            yield row


def separator_of(text: str) -> str:
    """The one that divides most rows. If none divides over half of them, it is the space."""
    top = "".join(itertools.islice(io.StringIO(text[:2_000_000]), 200))
    divided = {separator: sum(len(row) > 1 for row in rows_of(top, separator)) for separator in SEPARATORS}
    best = max(divided, key=lambda separator: divided[separator])
    return best if 2 * divided[best] > len(list(rows_of(top, best))) else " "


def tables_in(text: str, path: Path) -> list[Table]:
    """The ways to read the text as a table, the likeliest first. Only a list that spaces divide has two."""
    if JSON_START.match(text):
        return [_json_table(text)]
    separator = separator_of(text)
    rows = list(rows_of(text, separator))
    header, start = header_of(rows)
    body = [row for row in rows[start:] if row != header]
    if separator != " " or not body:
        return [_by_column(header, body, path)] if body else []
    # A path or a class's name may hold spaces itself. Then the class is the rest of the line.
    matches = (PATH_AND_REST.fullmatch(" ".join(row)) for row in body)
    pairs = _by_column(header[:2], [list(filter(None, match.groups())) for match in matches if match], path)
    if len(set(map(len, body))) > 1:
        return [pairs]
    ends = {row[-1] for row in body}
    are_numbers = all(NUMBER.fullmatch(cell) for cell in body[-1][1:])
    has_columns = len(header) == len(body[0]) or are_numbers or all(map(naming.is_plain_split, ends))
    columns = _by_column(header, body, path)
    return [columns, pairs] if has_columns else [pairs, columns]


def header_of(rows: Sequence[Row]) -> tuple[Row, int]:
    """The header, which is empty if there is none, and the place of the first row of data. Titles may come first."""
    sample = rows[:SAMPLE_ROWS]
    top = list(itertools.takewhile(lambda row: not any(map(has_image_suffix, row)), rows[:TOP_ROWS]))
    # A title fills one cell. So may a header, if pandas left its index unnamed.
    wide = [row for row in top if len(sample[-1]) == 1 or sum(map(bool, row)) > 1 or not row[0]]
    named = [row for row in wide if _names_columns(row, sample)]
    start = next((place for place, row in enumerate(top) if _recurs(row, sample)), len(top))
    headers = named or [row for row in top[:start] if row in wide and len(row) == len(sample[-1])]
    return (headers[-1], top.index(headers[-1]) + 1) if headers else ([], start)


def column_keys(header: Row, width: int) -> list[str]:
    """A distinct name for each column."""
    named = [tidy(cell) for cell in header] + [""] * (width - len(header))
    keys = [name or f"column {place + 1}" for place, name in enumerate(named)]
    uses = Counter(keys)
    return [f"{key} (column {place + 1})" if uses[key] > 1 else key for place, key in enumerate(keys)]


def _names_columns(row: Row, sample: Sequence[Row]) -> bool:
    """Whether it holds a word such as "label" that is no value of its column, or counts 0, 1, 2 as pandas does."""
    numbers = [cell for cell in row if cell.isdigit()]
    if len(numbers) > 1 and numbers == [str(number) for number in range(len(numbers))]:
        return len(numbers) > TOP_ROWS or any(map(has_image_suffix, sample[-1]))
    named = [cell if naming.has_only(cell, HEADER_WORDS) and not re.search(r"\d", cell) else "" for cell in row]
    others = [other for other in sample if other != row]
    return any(named) and len(row) >= len(sample[-1]) - 1 and not _recurs(named, others)


def _recurs(row: Row, sample: Sequence[Row]) -> bool:
    """Whether one of its cells comes again in its column, give or take the digits. A header's never do."""
    pairs = (pair for other in sample if other != row for pair in zip(row, other, strict=False))
    return any(own and re.sub(r"\d+", "0", own) == re.sub(r"\d+", "0", cell) for own, cell in pairs)


def _by_column(header: Row, body: Sequence[Row], path: Path) -> Table:
    ((usual_width, _),) = Counter(map(len, body[:SAMPLE_ROWS])).most_common(1)
    width = max(len(header), usual_width)
    for row in body:
        if any(row[width:]):
            raise BenchError(f"A row of {path} has over {width} fields: {', '.join(row)!r}. Quote such a field.")
    keys = column_keys(header, width)
    return {key: [row[place] if place < len(row) else "" for row in body] for place, key in enumerate(keys)}


def _json_table(text: str) -> Table:
    """From JSON Lines, a list of records, or a mapping from file to label."""
    try:
        document = json.loads(text)
    except ValueError:
        document = [json.loads(line.rstrip(", ")) for line in text.split("\n") if line.strip()]
    if isinstance(document, dict):
        document = [{"file": file, "label": label} for file, label in document.items()]
    records = [item if isinstance(item, dict) else {"file": item} for item in document]
    keys = list(dict.fromkeys(key for record in records for key in record))[:MOST_JSON_KEYS]
    return {key: ["" if row.get(key) is None else str(row[key]).strip() for row in records] for key in keys}
