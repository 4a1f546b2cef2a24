"""A split made of named arrays: which are the images and which the labels, in whatever format they lie."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bench.data import limits, naming
from bench.data.arrays import from_array, image_axis, is_flat_image
from bench.data.choice import NoLabels, Strength, choose_key
from bench.data.collection import Collection
from bench.data.columns import SPLIT_HEADERS, rows_by_split
from bench.data.formats.stored_array import ArrayFormat, Cut, StoredArray
from bench.data.labels import Labels, label_text, labels_of_array
from bench.data.split import Request, Split
from bench.data.wording import setting, some

NAME_KEYS = ("classes", "class_names", "label_names", "target_names", "names", "list_classes")

# The arrays of one file, or of files that hold one each, by the names that a user would give for them.
Bundle = Mapping[str, StoredArray]


def is_deep(array: StoredArray) -> bool:
    """Whether it has the axes of a stack of images. Labels are sometimes saved as N×1×1×1."""
    return len(array.shape) >= 3 and math.prod(array.shape) > max(array.shape)


def could_be_images(array: StoredArray) -> bool:
    is_flat = len(array.shape) == 2 and min(array.shape) > 1 and any(map(is_flat_image, array.shape))
    return is_deep(array) or is_flat


def likely_images(bundle: Bundle, keys: Sequence[str]) -> dict[str, Strength]:
    likely = {}
    for key in keys:
        is_named = bool(naming.IMAGE_WORDS.intersection(naming.words(key)))
        if is_deep(bundle[key]):
            likely[key] = Strength.STRONG if is_named else Strength.GOOD
        elif len(bundle[key].shape) == 2 and is_named and not naming.is_label(key):
            likely[key] = Strength.POSSIBLE
        elif could_be_images(bundle[key]) and not naming.is_label(key):
            likely[key] = Strength.DOUBTFUL
    return likely


def likely_labels(bundle: Bundle, keys: Sequence[str], image_key: str) -> dict[str, Strength]:
    """The arrays with a value for each image. One that is named like labels and is too short is still named."""
    shape = bundle[image_key].shape
    likely = {}
    for key in keys:
        if key == image_key or key in SPLIT_HEADERS or is_deep(bundle[key]) or not shape:
            continue
        is_named = naming.is_label(key) or naming.is_field_label(key)
        fits_last_axis = shape[-1] > 4 and shape[-1] in bundle[key].shape
        if shape[0] in bundle[key].shape:
            likely[key] = Strength.STRONG if is_named else Strength.POSSIBLE
        elif fits_last_axis:
            likely[key] = Strength.GOOD if is_named else Strength.DOUBTFUL
        elif is_named and key not in NAME_KEYS:
            likely[key] = Strength.DOUBTFUL
    return likely


class ArraySplit(Split):
    """`shards` are read one after the other. `keys` name those of their arrays that belong to this split."""

    def __init__(self, array_format: ArrayFormat, shards: Sequence[Bundle], keys: Sequence[str]) -> None:
        self.array_format = array_format
        self.format = array_format.name
        self.shards = shards
        self.keys = keys
        self.rows: Sequence[int] | None = None  # those of this split, if the arrays hold others too
        first = shards[0]
        likely = likely_images(first, keys)
        likeliest = max(likely, key=lambda key: likely[key], default=keys[0])
        self.place = first[likeliest].path
        self.is_labelled = bool(likely) and bool(likely_labels(first, keys, likeliest))
        self.has_stack = is_deep(first[likeliest])
        if self.has_stack:
            self.count = sum(shard[likeliest].shape[0] for shard in shards)
        if len(shards) > 1:
            self.part = f"{len(shards)} shards in all"
        elif any(first[key].path == self.place for key in first.keys() - set(keys) if is_deep(first[key])):
            self.part = f"the array {likeliest!r}"

    @property
    def files(self) -> Sequence[Path]:
        return list(dict.fromkeys(shard[key].path for shard in self.shards for key in self._keys_with_names()))

    def by_split_array(self) -> list["ArraySplit"]:
        """Itself, or its training rows and then its test rows, if an array tells each image's split."""
        bundle = self.shards[0]
        key = next((key for key in self.keys if key in SPLIT_HEADERS and bundle[key].shape == (self.count,)), None)
        if key is None:
            return [self]
        splits = []
        for name, rows in rows_by_split(list(map(label_text, bundle[key].load().tolist()))).items():
            split = ArraySplit(self.array_format, self.shards, self.keys)
            split.rows = rows
            split.count = len(rows)
            split.part = f"the rows of {name}"
            splits.append(split)
        return splits or [self]

    def read(self, request: Request) -> Collection:
        image_key = self._image_key(request)
        label_key = self._label_key(request, image_key)
        stacks = [shard[image_key] for shard in self.shards]
        for stack in stacks:
            limits.check_count(max(stack.shape, default=0), stack.path)
        limits.check_memory((sum(math.prod(stack.shape) for stack in stacks),), stacks[0].item_bytes, self.place)

        images = [stack.load() for stack in stacks]
        values = [shard[label_key].load() for shard in self.shards]
        if len(self.shards) > 1:
            values = [array.reshape(-1) if array.size == max(array.shape) else array for array in values]
            axis = image_axis(images[0].shape, len(values[0]))
            images = [np.concatenate(images, axis)]
            values = [np.concatenate(values)]
        texts, problems = labels_of_array(values[0], len(images[0]), self.place)
        labels = Labels(
            texts, f"the array {label_key!r}", problems, label_key, names=self._class_names(texts), rows=self.rows
        )
        if request.options.label_key is None and request.train is None:
            labels = dataclasses.replace(labels, notes=self._passed_over(image_key, label_key))
        collection = from_array(images[0], labels, request, self.place)
        return dataclasses.replace(collection, labelling=dataclasses.replace(labels, image_key=image_key))

    def write_copy(self, collection: Collection, keep: np.ndarray, folder: Path) -> None:
        """Every array of the split that has a value for each image is cut. The others stay whole."""
        image_key = str(collection.labelling.image_key)
        label_key = str(collection.labelling.key)
        along_last = image_axis(self._whole_shape(image_key), len(keep)) != 0
        start = 0
        for shard in self.shards:
            count = shard[image_key].shape[-1 if along_last else 0]
            axes: dict[Path, dict[str, int]] = {shard[key].path: {} for key in NAME_KEYS if key in shard}
            for key, array in shard.items():
                is_of_split = key in (*self.keys, image_key, label_key) or not naming.is_split(key)
                if is_of_split and count in array.shape:
                    axis = image_axis(array.shape, count)
                    if array.shape[axis] == count:
                        axes.setdefault(array.path, {})[array.key] = axis
            for path, axes_in_file in axes.items():
                self.array_format.write_copy(path, Cut(keep[start : start + count], axes_in_file), folder / path.name)
            start += count

    def _whole_shape(self, key: str) -> tuple[int, ...]:
        shapes = [shard[key].shape for shard in self.shards]
        return shapes[0] if len(shapes) == 1 else (sum(shape[0] for shape in shapes), *shapes[0][1:])

    def _image_key(self, request: Request) -> str:
        wanted = request.options.image_key
        if request.train:
            wanted = self._counterpart(request.train.labelling.image_key)
        likely = likely_images(self.shards[0], self.keys)
        if request.train and not likely:
            raise NoLabels(f"{self.place} holds no test images.")
        return choose_key(self.shards[0], likely, self._as_named_here(wanted), "image_key", self._home())

    def _label_key(self, request: Request, image_key: str) -> str:
        wanted = request.options.label_key
        if request.train:
            wanted = self._counterpart(request.train.labelling.key)
        keys = self.keys if image_key in self.keys else list(self.shards[0])
        likely = likely_labels(self.shards[0], keys, image_key)
        if request.train:  # an array of ids doesn't stand in for labels that were withheld
            likely = {key: strength for key, strength in likely.items() if naming.is_label(key) or len(keys) == 2}
            likely = {key: strength for key, strength in likely.items() if "ids" not in naming.words(key)}
        # Of x_clean and x_poisoned, each goes with the labels of its own name.
        own_words = set(naming.words(image_key)) - naming.IMAGE_WORDS
        partners = [key for key in likely if set(naming.words(key)) - naming.LABEL_WORDS - {"y"} == own_words]
        partners = [key for key in partners if likely[key] == Strength.STRONG]
        if len(partners) == 1 and len(likely_images(self.shards[0], keys)) > 1:
            likely = {partners[0]: Strength.STRONG}
        return choose_key(self.shards[0], likely, self._as_named_here(wanted), "label_key", self._home())

    def _home(self) -> Path:
        """What messages call it: its file, or the folder of its files."""
        paths = {array.path for array in self.shards[0].values()}
        return self.place if len(paths) == 1 else self.place.parent

    def _as_named_here(self, wanted: str | None) -> str | None:
        """A file of one array may be named without its suffix."""
        if wanted in self.shards[0]:
            return wanted
        return next((key for key, array in self.shards[0].items() if array.path.stem == wanted), wanted)

    def _counterpart(self, training_key: str | None) -> str | None:
        """The array that is to this split what `training_key` is to the training split."""
        if training_key is None or training_key in self.keys:
            return training_key
        alike = [key for key in self.keys if naming.without_split(key) == naming.without_split(training_key)]
        return alike[0] if len(alike) == 1 else None

    def _keys_with_names(self) -> list[str]:
        return [*self.keys, *(key for key in NAME_KEYS if key in self.shards[0])]

    def _class_names(self, labels: Sequence[str]) -> dict[str, str]:
        for key in NAME_KEYS:
            array = self.shards[0].get(key)
            if array and len(labels) not in array.shape:
                listed = [np.ravel(name)[0] if isinstance(name, np.ndarray) else name for name in array.load().ravel()]
                names = {str(number): label_text(name) for number, name in enumerate(listed)}
                return names if set(labels) - {""} <= set(names) else {}
        return {}

    def _passed_over(self, image_key: str, label_key: str) -> list[str]:
        notes = []
        bundle = self.shards[0]
        stacks = [key for key in self.keys if key != image_key and is_deep(bundle[key])]
        if stacks:
            way_out = setting("image_key", stacks[0])
            notes.append(
                f"The images are from {image_key!r}, and not {some(map(repr, stacks))}. To change that: {way_out}"
            )
        likely = likely_labels(bundle, self.keys, image_key)
        others = [key for key in likely if key != label_key and likely[key] > Strength.DOUBTFUL]
        others = [key for key in others if not {"id", "ids", "index", "indices"}.intersection(naming.words(key))]
        if others:
            way_out = setting("label_key", others[0])
            notes.append(
                f"The labels are from {label_key!r}, and not {some(map(repr, others))}. To change that: {way_out}"
            )
        return notes
