"""Which of the values that go with each image are its label, and which say what split it is in."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.labels import Labels, cell_text, is_number, labels_of_values, tidy, unpadded
from bench.data.split import NoLabels, Request
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

YES = {"1", "true", "yes"}
NO = {"0", "false", "no"}
SPLIT_HEADERS = {"split", "splits", "set", "subset", "partition", "usage"}
# Columns that describe a picture or its place in a set, and are never its class.
BOOKKEEPING = {"width", "height", "roi", "bbox", "xmin", "xmax", "ymin", "ymax", "fold", "kfold", "shard", "unnamed"}
BOX_NUMBERS = 4
# Flags count as one-hot if this share of the rows has exactly one. Independent flags seldom reach it.
ONE_HOT_SHARE = 0.85
ONE_HOT = "one-hot columns"


class Columns:
    """The columns of a table, or the arrays of a file, less that of the images."""

    def __init__(self, values: Mapping[str, Sequence[object]], file: object, options: ReadOptions) -> None:
        self.values = values
        self.file = file
        self.options = options
        self.texts = {key: [cell_text(value) for value in column] for key, column in values.items()}
        self.distinct = {key: set(column) - {""} for key, column in self.texts.items()}

    def splits(self) -> dict[str, list[int]]:
        """The rows of each split, by `naming.split_of`. Empty if no column tells them apart."""
        if not self._split_keys:
            return {}
        key, *others = self._split_keys
        if others and not self.options.train_split:
            raise BenchError(f"In {self.file}, each of {some(self._split_keys)} tells the splits. Keep one of them.")
        rows = defaultdict(list)
        split_of = {text: self._split_of(key, text) for text in set(self.texts[key])}
        for row, text in enumerate(self.texts[key]):
            rows[split_of[text]].append(row)
        is_settled = "" not in rows or self.options.train_split
        if len(split_of) > 1 and not (is_settled and naming.TRAIN in rows):
            raise BenchError(
                f"In {self.file}, {key!r} divides the images into {some(map(repr, sorted(split_of)), 10)}. Say which "
                f"of them train, as in {setting('train_split', min(self.distinct[key]))}"
            )
        return dict(rows) if len(split_of) > 1 else {}

    @cached_property
    def candidates(self) -> list[str]:
        """Those that could hold the labels, by the first rule that any column meets."""
        named = [key for key in self.values if self._is_named_label(key) and self.distinct[key]]
        if "fine_labels" in named or "fine_label" in named:  # CIFAR-100
            named = [key for key in named if not key.startswith("coarse")]
        rules = (
            [key for key in named if key in self._varied],
            named,
            [key for key in self._varied if naming.is_field_label(key) and key not in self._one_hot],
            [ONE_HOT] if self._one_hot else [],
            self._varied,
        )
        if self._one_hot and set(named) <= set(self._one_hot):  # as in class_0, class_1
            return [ONE_HOT]
        return self._without_twins(next(filter(None, rules), []))

    def labels(self, request: Request, rows: Sequence[int] | None = None) -> Labels:
        """`rows` are those of the split."""
        key = self._test_key(request.train.labelling) if request.train else self.label_key()
        labels = replace(self.labels_in(key), rows=rows)
        if request.train and {labels.texts[row] for row in labels.wanted} <= {"", "-1"}:
            raise NoLabels(f"{self.file} has no labels for its test split.")
        others = [other for other in self._without_twins([key, *self._varied]) if other not in (key, *self._one_hot)]
        others = [other for other in others if grouping(self.texts[other]) != grouping(labels.texts)]
        if request.train or self.options.label_key or not others:
            return labels
        way_out = setting("label_key", others[0])
        note = f"The labels are from {labels.source}, and not from {some(map(repr, others))}. To change that: {way_out}"
        return replace(labels, notes=[note])

    def label_key(self) -> str:
        if self.options.label_key:
            return key_named(self.options.label_key, list(self.values), "label_key", self.file)
        if not self.candidates:
            others = f", which has: {some(self.values, 20)}. Name them with the label_key option" if self.values else ""
            raise NoLabels(f"Found no labels in {self.file}{others}.")
        if len(self.candidates) > 1:
            raise which(f"In {self.file}, the labels", {key: setting("label_key", key) for key in self.candidates})
        return self.candidates[0]

    def labels_in(self, key: str) -> Labels:
        if key == ONE_HOT:
            texts, problems = labels_of_values(self._marked(self._one_hot))
            return Labels(texts, f"the {ONE_HOT} {some(self._one_hot)}", problems, key)
        values = [cell_text(value) if isinstance(value, str) else value for value in self.values[key]]
        if naming.words(key) == ("tags",):
            values = [value.split() if isinstance(value, str) and "[" not in value else value for value in values]
        texts, problems = labels_of_values(values)
        return Labels(texts, repr(key), problems, key, [other for other in self.values if other != key])

    def _test_key(self, of_training: Labels) -> str:
        """The training split's own column, or else the one that holds its classes and wasn't something else there."""
        stem = naming.without_split(of_training.key or "")
        alike = [key for key in self.values if stem and naming.without_split(key) == stem]
        if of_training.key in self.values or len(alike) == 1:
            return str(of_training.key) if of_training.key in self.values else alike[0]
        classes = set(map(unpadded, set(of_training.texts)))
        for key in dict.fromkeys([*self.candidates, *self._varied]):
            is_known = [unpadded(text) in classes for text in self.labels_in(key).texts]
            if key not in of_training.other_keys and 2 * sum(is_known) > len(is_known):
                return key
        raise NoLabels(f"{self.file} has no column with the training split's classes.")

    def _is_named_label(self, key: str) -> bool:
        if naming.words(key) == ("y",):  # beside an x, it is a coordinate
            return not any(naming.words(other) == ("x",) for other in self.values)
        return naming.is_label(key)

    @cached_property
    def _has_named_label(self) -> bool:
        return any(map(self._is_named_label, self.values))

    @cached_property
    def _varied(self) -> list[str]:
        """Those with several values that repeat, and that are no bookkeeping."""
        unnamed = [key for key in self.values if re.fullmatch(r"column \d+", key)]
        numbers = [key for key in unnamed if self.distinct[key] and all(map(is_number, self.distinct[key]))]
        excluded = {*self._split_keys, *(numbers if len(numbers) >= BOX_NUMBERS else ())}
        excluded.update(key for key in self.values if naming.has_word(key, BOOKKEEPING) and not naming.is_label(key))
        keys = [key for key in self.values if key not in excluded]
        return [key for key in keys if 1 < len(self.distinct[key]) < sum(map(bool, self.texts[key]))]

    def _without_twins(self, keys: Sequence[str]) -> list[str]:
        """A class's number and its name are one choice, not two. The name stays."""
        if len(keys) < 2 or ONE_HOT in keys:
            return list(keys)
        by_grouping: dict[tuple[int, ...], str] = {}
        for key in sorted(keys, key=lambda key: self.texts[key][0].isdigit()):
            by_grouping.setdefault(grouping(self.texts[key]), key)
        return [key for key in keys if key in by_grouping.values()]

    def _is_flag(self, key: str) -> bool:
        return {text.lower() for text in self.distinct[key]} <= YES | NO

    @cached_property
    def _one_hot(self) -> list[str]:
        flags = [key for key in self.values if key not in self._split_keys and self._is_flag(key)]
        flags = [key for key in flags if len(set(self.texts[key])) > 1]
        marked = self._marked(flags)
        # A two-class `label` beside a rare flag can pass for one-hot.
        least_share = 1 if any(key.lower() in naming.LABEL_WORDS for key in flags) else ONE_HOT_SHARE
        is_one_hot = sum(len(keys) == 1 for keys in marked) >= least_share * len(marked)
        return flags if len(flags) > 1 and is_one_hot else []

    def _marked(self, flags: Sequence[str]) -> list[list[str]]:
        """For each row, the flags that are set."""
        rows = zip(*(self.texts[key] for key in flags), strict=True)
        return [[key for key, text in zip(flags, row, strict=True) if text.lower() in YES] for row in rows]

    @cached_property
    def _split_keys(self) -> list[str]:
        keys = [key for key in self.values if key != self.options.label_key and not naming.is_label(key)]
        keys = [key for key in keys if self.distinct[key] and self._tells_splits(key)]
        return self._without_twins([key for key in keys if len(set(self.texts[key])) > 1] or keys[:1])

    def _tells_splits(self, key: str) -> bool:
        if self._is_flag(key) and naming.split_of(key):
            # Without the "is", it may be the one-hot column of a class called train.
            return naming.has_word(key, {"is"}) or (self._has_named_label and naming.is_split_list(key))
        is_named = naming.has_word(key, SPLIT_HEADERS) and naming.has_only(key, SPLIT_HEADERS | {"data", "id"})
        if is_named or (naming.has_word(key, {"split", "partition"}) and not naming.ends_in(key, {"y"})):
            return True
        names = self.distinct[key] if len(self.distinct[key]) <= 10 else ()
        splits = set(map(naming.split_of, names))
        # With no label column and no test split beside it, train may be a class.
        has_both = naming.TRAIN in splits and (self._has_named_label or any(map(naming.is_test, splits)))
        return has_both and ("" not in splits or all(map(naming.is_plain_split, filter(naming.split_of, names))))

    def _split_of(self, key: str, text: str) -> str:
        if self.options.train_split:
            is_training = text in self.options.train_split
            return naming.TRAIN if is_training else naming.split_of(text).replace(naming.TRAIN, "")
        if text and self._is_flag(key) and sum(word in naming.SPLIT_WORDS for word in naming.words(key)) == 1:
            is_training = (text.lower() in YES) == (naming.split_of(key) == naming.TRAIN)
            return naming.TRAIN if is_training else "test"
        return naming.split_of(text)


def grouping(texts: Sequence[str]) -> tuple[int, ...]:
    """Equal for two columns that differ only in what they call the classes."""
    first_rows: dict[str, int] = {}
    return tuple(first_rows.setdefault(text, row) for row, text in enumerate(texts))


def key_named(wanted: str, keys: Sequence[str], option: str, file: object) -> str:
    """The array or column that the user named. Letter case and a file's suffix may differ."""
    spellings = (tidy(wanted).lower(), tidy(wanted).lower().partition(".")[0])
    for key in (wanted, *keys):
        if key in keys and key.lower() in spellings:
            return key
    raise BenchError(f"{file} has no {wanted!r}. Set the {option} option to one of: {some(keys, 20)}.")
