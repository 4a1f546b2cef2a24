"""`bench.scan`: the scan for arrays, torch Datasets and paths."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib
from torch import Tensor
from torch.utils.data import IterableDataset

from bench.core.data_spec import ReadOptions
from bench.core.hardware import choose_compute
from bench.core.settings import validated
from bench.data.memory import from_memory
from bench.data.reading import locate
from bench.scanner.defense_choice import choose_defense
from bench.scanner.result import ScanResult
from bench.scanner.scanning import ScanOptions, run_scan
from bench.scanner.telling import tell_what_was_read
from bench.util.errors import BenchError
from bench.util.progress import progress_bar, say

WHAT_IT_TAKES = "Give bench.scan images and their labels, a Dataset of (image, label) pairs, or a path."


def scan(
    data: Any,
    labels: Any = None,
    *,
    defense: str | None = None,
    plugins: Sequence[str | os.PathLike[str]] = (),
    pretrained: str | None = None,
    epochs: int | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    **read_options: Any,
) -> ScanResult:
    """Checks a training set for a backdoor, as `bench scan` does, and writes nothing.

    `data` is a torch Dataset of (image, label) pairs or a path. With `labels` it is the images: an array, a tensor, or
    a list of PIL images, arrays or tensors. The keywords are the command's options, such as `size`, `mean` and `std`.
    """
    plugin = choose_defense(defense, [Path(path).resolve() for path in plugins])
    compute = choose_compute(device, threads=threads or joblib.cpu_count())
    options = ScanOptions(plugin=plugin, compute=compute, seed=seed, epochs=epochs, pretrained=pretrained)
    reading = validated(ReadOptions, read_options, "")

    source = None
    if isinstance(data, str | os.PathLike):
        if labels is not None:
            raise BenchError(f"A path brings its own labels. {WHAT_IT_TAKES}")
        source = locate(Path(data).expanduser(), reading)
        collection = source.read_train(keep_detail=True)
        source = source.released()
    else:
        if labels is None:
            data, labels = _images_and_labels(data, reading)
        collection = from_memory(_without_tensors(data), _without_tensors(labels), reading)
    tell_what_was_read(source, collection, say)
    return ScanResult(run_scan(collection, options), source)


def _without_tensors(value: Any) -> Any:
    """With NumPy's arrays in their place, also in a list."""
    if isinstance(value, list | tuple):
        return [_without_tensors(item) for item in value]
    if not isinstance(value, Tensor):
        return value
    # NumPy has no bfloat16.
    return (value.float() if value.is_floating_point() else value).numpy(force=True)


def _images_and_labels(dataset: Any, reading: ReadOptions) -> tuple[list[Any], list[Any]]:
    images = []
    labels = []
    for item in _items(dataset):
        if isinstance(item, Mapping):
            keys = reading.image_key or "image", reading.label_key or "label"
            if not all(key in item for key in keys):
                raise BenchError(f"The items have the keys {list(item)}. Name two, as image_key and label_key.")
            item = [item[key] for key in keys]
        if not isinstance(item, tuple | list) or len(item) < 2:
            raise BenchError(f"The items aren't pairs of an image and a label. {WHAT_IT_TAKES}")
        images.append(item[0])
        labels.append(item[1])
    return images, labels


def _items(dataset: Any) -> Iterator[Any]:
    if isinstance(dataset, IterableDataset):
        yield from dataset
    elif hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__"):
        # By index, since a Dataset need not raise IndexError at its end.
        with progress_bar("Reading the images", len(dataset)) as show:
            for index in range(len(dataset)):
                yield dataset[index]
                show(index + 1)
    else:
        raise BenchError(f"A {type(dataset).__name__} can't be scanned. {WHAT_IT_TAKES}")
