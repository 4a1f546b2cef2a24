"""Records as rows, and the one writer of CSV files."""

import csv
import re
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from bench.records.schema import Record

LABELS = ("id", "status", "reason", "preset", "dataset", "model", "attack", "sources", "seed", "defense")
RATES = (
    *("tpr", "fpr", "fpr_all", "auroc", "tpr_at_1pct_fpr"),
    *("asr", "acc", "asr_after", "acc_after", "asr_clean_model", "seconds"),
)
# Text that has apostrophes before a formula gets one more too, so that a reader can always take one off.
FORMULA = re.compile(r"'*\s*[=+\-@]")
NEGATIVE_INTEGER = re.compile(r"-[0-9]+")  # such as the label -1
NO_BYTES = re.compile("[\ud800-\udc7f\udd00-\udfff]")  # halves of a UTF-16 pair that stand for no byte


def row(record: Record) -> dict[str, Any]:
    """The record as one row of a table, by column."""
    keys = (*LABELS, "took_hold", "detection", *RATES, "command", "commit")
    columns = {key: getattr(record, key) for key in keys}
    columns["aids"] = " ".join(record.aids)
    columns["changes"] = " ".join(f"{key}={value}" for key, value in record.changes.items())
    return columns | {"score": record.score, "defense_code": record.defense_code}


def csv_bytes(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    """A CSV file that holds no formula, and reads back equal but for the apostrophes of `as_text`.

    It is UTF-8. A file's name that isn't keeps its own bytes, so that it still names the file.
    """
    lines: list[str] = []
    # Before Python 3.13, a carriage return is quoted only while lines end in one, as they do by default.
    writer = csv.writer(SimpleNamespace(write=lines.append))
    for values in (columns, *rows):
        writer.writerow(map(as_text, values))
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    text = NO_BYTES.sub("\ufffd", text)
    # Excel takes a CSV for UTF-8 only if it has the mark, and scripts are better off without one.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="surrogateescape")


def as_text(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and FORMULA.match(value) and not NEGATIVE_INTEGER.fullmatch(value):
        return f"'{value}"
    return value
