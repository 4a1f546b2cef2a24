"""Pickled batches, as CIFAR-10 and CIFAR-100 have them: dicts of arrays, loose or in their archive."""

import dataclasses
import pickle
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from bench.data import limits, naming
from bench.data.arrays import from_array
from bench.data.choice import NoLabels, Strength, choose_key
from bench.data.collection import Collection
from bench.data.formats.kinds import kind_of, open_plain
from bench.data.labels import Labels, label_text, labels_of_array
from bench.data.split import Request, Split
from bench.data.unpickling import load_arrays
from bench.util.errors import BenchError

CIFAR_VALUES = 3 * 32 * 32
CIFAR_LABELS = ("labels", "fine_labels")

Batch = dict[Any, Any]


class Batches(Split):
    """`paths` are the pickles of this split and those of class names, or else an archive that holds both splits."""

    format = "pickled batches"

    def __init__(self, paths: Sequence[Path], test_in_archive: bool = False) -> None:
        self.paths = paths
        self.test_in_archive = test_in_archive
        batches = [path for path in paths if not is_meta(path.name)] or paths
        self.place = batches[0]
        if test_in_archive:
            self.part = "its test batch"
        elif len(batches) > 1:
            self.part = f"{len(batches)} batches in all"

    @property
    def files(self) -> Sequence[Path]:
        return self.paths

    def read(self, request: Request) -> Collection:
        parts = [_by_text(part) for part in self._parts().values()]
        batches = [part for part in parts if _image_keys(part)]
        if not batches:
            error = NoLabels if request.train else BenchError
            raise error(f"{self.place} holds no CIFAR batches. If it is an archive of images, unpack it first.")
        first = batches[0]
        image_key = choose_key(first, _image_keys(first), request.options.image_key, "image_key", self.place)
        likely = {
            key: Strength.STRONG if key in CIFAR_LABELS else Strength.GOOD for key in first if naming.is_label(key)
        }
        likely.pop("batch_label", None)  # the batch's title
        label_key = choose_key(first, likely, request.options.label_key, "label_key", self.place)

        images = np.concatenate([batch[image_key] for batch in batches])
        if images.shape[1:] == (CIFAR_VALUES,) and request.options.layout is None:
            images = images.reshape(-1, 3, 32, 32)
        values = np.concatenate([batch[label_key] for batch in batches])
        texts, problems = labels_of_array(values, len(images), self.place)
        labels = Labels(texts, f"the entry {label_key!r}", problems, label_key, image_key=image_key)
        labels = dataclasses.replace(labels, names=_class_names(parts, label_key))
        return from_array(images, labels, request, self.place)

    def write_copy(self, collection: Collection, keep: np.ndarray, folder: Path) -> None:
        """As loose batches, also from an archive."""
        start = 0
        for name, part in self._parts().items():
            if _image_keys(_by_text(part)):
                count = len(_by_text(part)[str(collection.labelling.image_key)])
                part = {key: _cut(value, keep[start : start + count]) for key, value in part.items()}
                start += count
            (folder / name.removesuffix(".gz")).write_bytes(pickle.dumps(part, protocol=4))

    def _parts(self) -> dict[str, Batch]:
        """Each pickled dict, by the name of its file."""
        parts: dict[str, Any] = {}
        for path in self.paths:
            if kind_of(path) == "tar":
                parts |= dict(self._in_archive(path))
                continue
            limits.check_memory((path.stat().st_size,), 1, path)
            with open_plain(path) as file:
                parts[path.name] = load_arrays(file, path)
        return {name: parts[name] for name in sorted(parts, key=naming.natural) if isinstance(parts[name], dict)}

    def _in_archive(self, path: Path) -> Iterator[tuple[str, Any]]:
        with tarfile.open(path) as archive:
            for member in archive:
                name = PurePosixPath(member.name.replace("\\", "/")).name
                is_wanted = is_meta(name) or naming.is_test(name) == self.test_in_archive
                content = archive.extractfile(member) if member.isfile() and not naming.is_junk(name) else None
                if content and is_wanted and content.read(1) == b"\x80":
                    limits.check_memory((member.size,), 1, path)
                    content.seek(0)
                    yield name, load_arrays(content, path)


def is_meta(name: str) -> bool:
    """Whether a file of this name holds the class names."""
    return "meta" in name


def _by_text(batch: Batch) -> dict[str, Any]:
    return {label_text(key): value for key, value in batch.items()}


def _image_keys(batch: dict[str, Any]) -> dict[str, Strength]:
    likely = {}
    for key, value in batch.items():
        if key == "data":
            likely[key] = Strength.STRONG
        elif isinstance(value, np.ndarray) and value.ndim >= 3:
            likely[key] = Strength.GOOD
    return likely


def _class_names(parts: Sequence[dict[str, Any]], label_key: str) -> dict[str, str]:
    names_key = f"{label_key.removesuffix('s')}_names"
    names: Sequence[Any] = next((part[names_key] for part in parts if names_key in part), [])
    return {str(number): label_text(name) for number, name in enumerate(names)}


def _cut(value: Any, keep: np.ndarray) -> Any:
    if isinstance(value, np.ndarray) and value.shape[:1] == keep.shape:
        return value[keep]
    if isinstance(value, list) and len(value) == len(keep):
        return [item for item, stays in zip(value, keep, strict=True) if stays]
    return value
