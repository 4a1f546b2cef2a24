"""Labels as text, from the values that people store for them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bench.data.wording import printable
from bench.util.errors import BenchError

SEVERAL_LABELS = "it has several labels"
LONGEST_SYMBOL = 2  # letters

# How spreadsheets, R, pandas and databases write a missing value, in lower case.
NEVER_A_CLASS = {"#n/a", "#na", "#nv", "<na>", "\\n", "#value!", "#ref!", "#name?", "#div/0!", "#null!", "#num!"}
NEVER_A_NUMBER = {"na", "n/a", "n.a.", "nan", "null"}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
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
    rows: Sequence[int] | None = None  # those of the split that is read, if the input holds others too

    @property
    def wanted(self) -> Sequence[int]:
        return range(len(self.texts)) if self.rows is None else self.rows

    def unlabelled(self) -> dict[int, str]:
        """The reason for each wanted row that has no label."""
        return {row: self.problems.get(row, "it has no label") for row in self.wanted if not self.texts[row]}


def tidy(text: str) -> str:
    """One spelling for texts that look the same: accents are composed, and any run of blanks is one plain space."""
    if not text.isprintable():
        text = CONTROLS.sub("", printable(text))
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(INVISIBLE)
    return " ".join(text.split())


def label_text(value: object) -> str:
    """One spelling for one label: 3, 3.0 and b"3" are all "3". A missing label is empty."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tidy(str(value))


def cell_text(value: object) -> str:
    """As `label_text`, for a table. 3.0 is how pandas writes the class 3 once a column has had a gap."""
    text = label_text(value)
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) if text.endswith("0") else text


def unpadded(label: str) -> str:
    """The folder 007 holds class 7."""
    return (label.lstrip("0") or "0") if label.isascii() and label.isdigit() else label


def labels_of_values(values: Sequence[object]) -> tuple[list[str], dict[int, str]]:
    """The label of each row, and the reasons for those that have none. A value may be a list."""
    listed = [set(map(label_text, _as_list(value))) for value in values]
    texts = [min(labels) if len(labels) == 1 else "" for labels in listed]
    problems = {row: SEVERAL_LABELS for row, labels in enumerate(listed) if len(labels) > 1}
    # NA and its like stand for a missing value only among numbers. Elsewhere it may be North America.
    words = {text.lower() for text in set(texts) if text and not NUMBER.fullmatch(text)}
    marks = NEVER_A_CLASS | NEVER_A_NUMBER if words <= NEVER_A_CLASS | NEVER_A_NUMBER else NEVER_A_CLASS
    return _in_one_case(["" if text.lower() in marks else text for text in texts]), problems


def _in_one_case(texts: list[str]) -> list[str]:
    """Cat and cat are one class, under the commoner spelling. Symbols are not: a and A, or Co and CO."""
    commonest: dict[str, str] = {}
    for text, _ in Counter(texts).most_common():
        if len(text) > LONGEST_SYMBOL:
            commonest.setdefault(text.casefold(), text)
    return [commonest.get(text.casefold(), text) for text in texts]


def values_of_array(array: np.ndarray, count: int, name: object) -> list[object]:
    """Each image's value, from a vector, a column, a row, or a one-hot matrix that lies either way."""
    if array.size == max(array.shape, default=1):
        return array.reshape(-1).tolist()
    if array.ndim != 2 or not np.isin(array, (0, 1)).all():
        raise BenchError(f"The labels of {name} have shape {array.shape} and aren't one-hot. Give one for each image.")
    if len(array) != count and array.shape[1] == count:
        array = array.T
    return [np.flatnonzero(flags).tolist() for flags in array]


def _as_list(value: object) -> Sequence[object]:
    if isinstance(value, np.ndarray):
        return value.reshape(-1).tolist()
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):  # a list that was saved as text
        return [item.strip(" '\"") for item in value[1:-1].split(",")]
    return value if isinstance(value, list | tuple) else [value]
