"""Which of the values that go with each image are its label, and which say what split it is in."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import NoLabels, Request
from bench.data.labels import Labels, cell_text, labels_of_values, tidy, unpadded
from bench.data.wording import setting, some, which
from bench.util.errors import BenchError

YES = {"1", "true", "yes"}
NO = {"0", "false", "no"}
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
        self.count = max(map(len, values.values()), default=0)
        self.distinct = {key: set(column) - {""} for key, column in self.texts.items()}
        self.flags = [key for key in values if all(text.lower() in YES | NO for text in self.distinct[key])]
        is_coordinate = "x" in map(str.lower, values)
        self.named = [key for key in values if naming.is_label(key) and not (is_coordinate and key.lower() == "y")]
        self.split_keys = self._without_twins([key for key in values if self._tells_splits(key)])
        # Labels have several values, which repeat.
        varied = [key for key in values if 1 < len(self.distinct[key]) < sum(map(bool, self.texts[key]))]
        self.varied = [key for key in varied if key not in self.split_keys and key.lower() not in ("width", "height")]

    def splits(self) -> dict[str, list[int]]:
        """The rows of each split, the training split first. Empty if no column tells them apart."""
        if not self.split_keys:
            return {}
        key = max(self.split_keys, key=lambda key: naming.TRAIN in {self._split_of(key, t) for t in self.distinct[key]})
        split_of = {text: self._split_of(key, text) for text in set(self.texts[key])}
        rows = defaultdict(list)
        for row, text in enumerate(self.texts[key]):
            rows[split_of[text]].append(row)
        if naming.TRAIN not in rows or ("" in rows and not self.options.train_split):
            raise BenchError(
                f"In {self.file}, {key!r} divides the images into {some(map(repr, sorted(split_of)), 10)}. Give each "
                f"value that trains, as in {setting('train_split', min(self.distinct[key]))}"
            )
        return {naming.TRAIN: rows.pop(naming.TRAIN), **rows}

    @cached_property
    def candidates(self) -> list[str]:
        """Those that could hold the labels, by the first rule that any column meets."""
        named = [key for key in self.named if self.distinct[key] and not key.startswith("coarse_label")]  # CIFAR-100
        fields = [key for key in self.varied if naming.is_field_label(key)]
        if self._one_hot and set(named or fields) <= set(self._one_hot):
            return [ONE_HOT]
        rules = ([key for key in named if key in self.varied], named, fields)
        return self._without_twins(next(filter(None, rules), self.varied))

    def labels(self, request: Request, rows: Sequence[int] | None) -> Labels:
        """`rows` are those of the split."""
        key = self._test_key(request.train.labelling) if request.train else self._label_key()
        labels = replace(self.labels_in(key), rows=rows)
        if request.train and {labels.texts[row] for row in labels.wanted} <= {"", "-1"}:
            raise NoLabels(f"{self.file} has no labels for its test split.")
        return labels

    def _label_key(self) -> str:
        if self.options.label_key:
            return key_named(self.options.label_key, list(self.values), "label_key", self.file)
        if not self.candidates:
            raise NoLabels(f"Found no labels in {self.file}. Name their column or array with the label_key option.")
        if len(self.candidates) > 1:
            raise which(f"In {self.file}, the labels", {key: setting("label_key", key) for key in self.candidates})
        return self.candidates[0]

    def labels_in(self, key: str) -> Labels:
        if key == ONE_HOT:
            texts, problems = labels_of_values(self._marked(self._one_hot))
            return Labels(texts, f"the {ONE_HOT} {some(self._one_hot)}", problems, key)
        values = [cell_text(value) if isinstance(value, str) else value for value in self.values[key]]
        texts, problems = labels_of_values(values)
        return Labels(texts, repr(key), problems, key, [other for other in self.values if other != key])

    def _test_key(self, of_training: Labels) -> str:
        """The training split's own column, or else the one that holds its classes and wasn't something else there."""
        if of_training.key in self.values:
            return str(of_training.key)
        classes = set(map(unpadded, set(of_training.texts)))
        for keys in (self.candidates, self.varied):
            texts = {key: self.labels_in(key).texts for key in keys if key not in of_training.other_keys}
            known = {key: sum(unpadded(text) in classes for text in texts[key]) for key in texts}
            fitting = [key for key in texts if 2 * known[key] > len(texts[key])]
            # With no header, the label follows the file's name.
            if len(fitting) == 1 or "column 2" in fitting:
                return fitting[0]
        raise NoLabels(f"{self.file} has no column with the training split's classes.")

    def _without_twins(self, keys: Sequence[str]) -> list[str]:
        """A class's number and its name are one choice, not two. The name stays."""
        by_grouping: dict[tuple[int, ...], str] = {}
        for key in sorted(keys, key=lambda key: self.texts[key][0].isdigit()):
            by_grouping.setdefault(grouping(self.texts[key]), key)
        return [key for key in keys if key in by_grouping.values()]

    @cached_property
    def _one_hot(self) -> list[str]:
        flags = [key for key in self.flags if key not in self.split_keys and len(set(self.texts[key])) > 1]
        marked = self._marked(flags)
        # A two-class `label` beside a rare flag can pass for one-hot.
        least_share = 1 if any(key.lower() in naming.LABEL_WORDS for key in flags) else ONE_HOT_SHARE
        is_one_hot = sum(len(keys) == 1 for keys in marked) >= least_share * len(marked)
        return flags if len(flags) > 1 and is_one_hot else []

    def _marked(self, flags: Sequence[str]) -> list[list[str]]:
        """For each row, the flags that are set."""
        rows = zip(*(self.texts[key] for key in flags), strict=True)
        return [[key for key, text in zip(flags, row, strict=True) if text.lower() in YES] for row in rows]

    def _tells_splits(self, key: str) -> bool:
        """By its heading or by its values. With no label column beside it, train alone may be a class."""
        is_asked_for = key.lower() == (self.options.label_key or "").lower()
        is_label = is_asked_for or naming.is_label(key) or naming.ends_in(key, {"y"})
        if is_label or len(set(self.texts[key])) < 2:
            return False
        if naming.is_split_heading(key):
            return bool(self.named) or key not in self.flags or key.lower() not in naming.SPLIT_WORDS
        splits = {naming.split_of(text) for text in self.distinct[key] if naming.is_plain_split(text)}
        has_training = naming.TRAIN in splits and (bool(self.named) or len(splits) > 1)
        return has_training or {"tr", "te"} <= set(map(str.lower, self.distinct[key]))

    def _split_of(self, key: str, text: str) -> str:
        if self.options.train_split:
            is_training = text in self.options.train_split
            return naming.TRAIN if is_training else naming.split_of(text).replace(naming.TRAIN, "")
        if text and key in self.flags and sum(word in naming.SPLIT_WORDS for word in naming.words(key)) == 1:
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
