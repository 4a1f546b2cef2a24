"""Labels as text, from the values that people store for them."""

import ast
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.data.wording import printable
from bench.util.errors import BenchError

NO_LABEL = "it has no label"
SEVERAL_LABELS = "it has several labels"

# How spreadsheets, R, pandas and databases write a missing value, in lower case.
NEVER_A_CLASS = {"#n/a", "#na", "#nv", "<na>", "\\n", "#value!", "#ref!", "#name?", "#div/0!", "#null!", "#num!"}
NEVER_A_NUMBER = {"na", "n/a", "n.a.", "nan", "null"}
# These are classes, with a warning: North America, a part with no defect, a minus sign.
MAYBE_MISSING = NEVER_A_NUMBER | {"none", "nil", "missing", "?", "-", "--", "–", "—", "."}
# A terminal's colour codes, and the control characters that aren't blanks.
CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f]")
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True)
class Labels:
    """A label for each row of an input, and how they were found."""

    texts: Sequence[str]
    source: str  # in words
    problems: Mapping[int, str] = field(default_factory=dict)  # why a row has no label
    key: str | None = None  # the column or array, if it is a single one
    other_keys: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # each label's class name, where the input has both
    notes: Sequence[str] = ()
    rows: Sequence[int] | None = None  # those of the split that is read, if the input holds others too

    @property
    def wanted(self) -> Sequence[int]:
        return range(len(self.texts)) if self.rows is None else self.rows

    def unlabelled(self) -> dict[int, str]:
        """The reason for each wanted row that has no label."""
        return {row: self.problems.get(row, NO_LABEL) for row in self.wanted if not self.texts[row]}


def tidy(text: str) -> str:
    """One spelling for texts that look the same: accents are composed, and any run of blanks is one plain space."""
    if not text.isprintable():
        text = CONTROLS.sub("", printable(text))
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(INVISIBLE)
    return " ".join(text.split())


def label_text(value: object) -> str:
    """One spelling for one label: 3, 3.0 and b"3" are all "3". A missing label is empty."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float):
        if np.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else str(value)
    return tidy(str(value))


def cell_text(value: object) -> str:
    """As `label_text`, for a table. 3.0 is how pandas writes the class 3 once a column has had a gap."""
    text = label_text(value)
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) if text.endswith("0") else text


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d+([.,]\d+)?", text))


def unpadded(label: str) -> str:
    """The folder 007 holds class 7."""
    return (label.lstrip("0") or "0") if label.isascii() and label.isdigit() else label


def labels_of_values(values: Sequence[object]) -> tuple[list[str], dict[int, str]]:
    """The label of each row, and the reasons for those that have none. A value may be a list, or a one-hot list."""
    listed = [_as_list(value) for value in values]
    if _are_one_hot(listed):
        listed = [[place for place, flag in enumerate(flags) if flag] for flags in listed]
    texts = []
    problems = {}
    for row, row_labels in enumerate(listed):
        distinct = set(map(label_text, row_labels))
        if len(distinct) > 1:
            problems[row] = SEVERAL_LABELS
        texts.append(distinct.pop() if len(distinct) == 1 else "")
    for_missing = _marks_of_missing(set(texts))
    for row, text in enumerate(texts):
        if text in for_missing:
            problems[row] = f"{NO_LABEL} ({text})"
            texts[row] = ""
    return texts, problems


def values_of_array(array: np.ndarray, count: int, name: object) -> list[object]:
    """Each image's value, from a vector, a column, a row, or a one-hot matrix that lies either way."""
    if array.size == max(array.shape, default=1):
        return array.reshape(-1).tolist()
    if array.ndim != 2 or not np.isin(array, (0, 1)).all():
        raise BenchError(
            f"The labels of {name} have shape {array.shape} and aren't one-hot. Give each image one class."
        )
    if len(array) != count and array.shape[1] == count:
        array = array.T
    return [np.flatnonzero(flags).tolist() for flags in array]


def _as_list(value: object) -> list[object]:
    if isinstance(value, np.ndarray):
        return value.reshape(-1).tolist()
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, str) and value.startswith("[") and value.endswith("]") and len(value) < 10_000:
        try:  # a list that was saved as text
            return list(ast.literal_eval(value))
        except (ValueError, SyntaxError, TypeError, RecursionError):
            return [value]
    return [value]


def _are_one_hot(listed: Sequence[list[object]]) -> bool:
    lengths = {len(values) for values in listed} - {0}
    if len(lengths) != 1 or lengths == {1}:
        return False
    return all(value in (0, 1) for values in listed for value in values)


def _marks_of_missing(labels: set[str]) -> set[str]:
    """The labels that stand for a missing value. NA and its like do so only among numbers."""
    classes = [label for label in labels if label and label.lower() not in NEVER_A_CLASS | NEVER_A_NUMBER]
    marks = NEVER_A_CLASS | NEVER_A_NUMBER if all(map(is_number, classes)) else NEVER_A_CLASS
    return {label for label in labels if label.lower() in marks}
