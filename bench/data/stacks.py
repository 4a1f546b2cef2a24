"""Rule 3: images that a file holds itself, with the values that go with them. Shards of one series are read as one."""

import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.array_files import Arrays
from bench.data.collection import Collection, Request, Split, Stack
from bench.data.columns import Columns, key_named
from bench.data.decoding import Decoder
from bench.data.labels import label_text, values_of_array
from bench.data.wording import setting, which
from bench.util.errors import BenchError

# A shard's series, its number, how many there are, and any hash.
SHARD = re.compile(r"(.*?)(\d+)(?:-of-(\d+))?(?:-[0-9a-f]{8}.*)?")

Series = list[Stack]  # one file, or the shards of one split
MOST_CHANNELS = 4
MOST_IMAGE_ARRAYS = 20
CIFAR_VALUES = 3 * 32 * 32


def splits_of_stacks(stacks: Series, options: ReadOptions, is_named_file: bool = False) -> list[Split]:
    """Raises unless the stacks make one training split. With only test stacks, those are what was asked for."""
    meant = stacks
    if options.image_key:
        key = key_named(options.image_key, [stack.key for stack in stacks], "image_key", stacks[0].path)
        meant = [stack for stack in stacks if stack.key == key]
    train, *rivals = _series([stack for stack in meant if not naming.is_test(stack.split)] or meant)
    if rivals:
        raise _which_series([train, *rivals])
    tests = [stack for stack in stacks if naming.is_test(stack.split) and stack.split != train[0].split]
    tests.sort(key=lambda stack: naming.without_split(stack.key) != naming.without_split(train[0].key))
    splits = []
    for series in (train, *_series(tests)):
        if not is_named_file:
            _check_whole(series)
        first = series[0]
        values = {key: [value for stack in series for value in stack.values[key]] for key in first.values}
        columns = Columns(values, first.path, options)
        files = list(dict.fromkeys(file for stack in series for file in stack.files))
        part = f"{len(series)} shards in all" if len(series) > 1 else ""
        read = functools.partial(_read, series, columns)
        whole = Split(first.format, files[0], first.split, read, (), files, part, columns.count, len(series) > 1)
        by_rows = [
            replace(whole, name=name, read=functools.partial(read, rows=rows), part=f"the rows of {name}")
            for name, rows in (columns.splits() if series is train else {}).items()
        ]
        splits += by_rows or [whole]
    return splits


def _read(series: Series, columns: Columns, request: Request, rows: Sequence[int] | None = None) -> Collection:
    first = series[0]
    labels = columns.labels(request, rows)
    listed = first.class_names.get(str(labels.key)) or first.class_names.get("", ())
    names = {str(number): name for number, name in enumerate(listed)}
    if names and set(labels.texts) <= {*names, "", "-1"}:  # -1 is Hugging Face's mark for an unlabelled image
        labels = replace(labels, names=names, texts=["" if text == "-1" else text for text in labels.texts])
    are_arrays = isinstance(first.images, np.ndarray)
    parts: list[Any] = [stack.images for stack in series]
    for place, stack in enumerate(series if are_arrays else ()):
        parts[place] = channels_last(parts[place], max(map(len, stack.values.values())), request.options, stack.path)
    paths = [path for stack in series for path in stack.paths]
    stored = functools.partial(itertools.chain, *parts)
    return Decoder(stored, labels, request, first.path, paths if any(paths) else None, are_arrays).collection()


def _shard(stack: Stack) -> tuple[str, int, int | None] | None:
    """Its series, its number and their total. Without a total, only train-1, part_1, data_batch_1 and the like."""
    found = SHARD.fullmatch(stack.path.name.partition(".")[0])
    counted_things = naming.PART_WORDS | naming.SPLIT_WORDS | naming.IMAGE_WORDS
    if found is None or (found[1] and not found[3] and not naming.ends_in(found[1], counted_things)):
        return None
    return found[1], int(found[2]), int(found[3]) if found[3] else None


def _series(stacks: Iterable[Stack]) -> list[Series]:
    groups = defaultdict(list)
    for stack in stacks:
        shard = _shard(stack)
        series = (stack.path.parent, shard[0], shard[2]) if shard else stack.path
        groups[series, stack.format, stack.split, stack.key, frozenset(stack.values)].append(stack)
    return [sorted(group, key=lambda stack: _shard(stack) or ()) for group in groups.values()]


def _check_whole(series: Series) -> None:
    found = [shard for shard in map(_shard, series) if shard]
    total = found[0][2] if found else None
    is_whole = naming.count_up(number for _, number, _ in found) and total in (None, len(found))
    if not is_whole and (total or len(found) > 1):
        raise BenchError(f"The shards like {series[0].path} are no whole series. Fetch the rest, or name one file.")


def _which_series(rivals: Sequence[Series]) -> BenchError:
    ways = {}
    for first, *rest in rivals:
        others = [stack for rival in rivals if rival[0] is not first for stack in rival]
        if all(stack.key != first.key for stack in others):
            ways[first.key] = setting("image_key", first.key)
        elif all(stack.path.parent != first.path.parent for stack in others):
            ways[str(first.path)] = setting("path", first.path.parent)
        else:
            left_out = " ".join(setting("leave_out", f"*{stack.path.name}") for stack in others)
            ways[first.path.name] = left_out if rest else setting("path", first.path)
    return which(f"The training images in {rivals[0][0].path.parent}", ways)


def stacks_in(arrays: Arrays, files: Mapping[str, Path], kind: str, split: str, options: ReadOptions) -> list[Stack]:
    """Which of the arrays are images, and which go with them. `split` is that of their file or their folder."""
    by_split: dict[str, Arrays] = defaultdict(dict)
    for key, array in arrays.items():
        is_flag = naming.has_word(key, {"is"}) or naming.ends_in(key, {"split"})  # as in is_train
        by_split[(not is_flag and naming.split_of(key)) or split][key] = array
    stacks = []
    for name, group in by_split.items():
        keys = _image_keys(group, options)
        if len(keys) > MOST_IMAGE_ARRAYS:
            raise BenchError(f"{files[keys[0]].parent} holds an array for each image. Stack them, or save them as PNG.")
        for key in keys:
            images = group[key]
            others = {other: array for other, array in group.items() if other != key and not _is_deep(array)}
            values = _values(images, others, files[key])
            if kind == "pickled batches" and images.shape[1:] == (CIFAR_VALUES,) and not options.layout:
                images = images.reshape(-1, 3, 32, 32)
            own_files = list(dict.fromkeys(files[other] for other in (key, *others)))
            stacks.append(Stack(kind, files[key], own_files, name, key, images, values))
    unsplit = [stack for stack in stacks if not stack.split]
    row_lists = by_split.keys() - {"", *(stack.split for stack in stacks)}  # as train_idx and test_mask are
    if unsplit and row_lists and not options.image_key:
        raise BenchError(
            f"{min(by_split[min(row_lists)])} beside {unsplit[0].path} seems to pick a split from its images. Save the "
            f"training images by themselves, or read them all with the image_key option set to {unsplit[0].key}"
        )
    return stacks


def class_names_in(arrays: Arrays) -> dict[str, list[str]]:
    """By the key of the labels that they name, as `fine_label_names` names `fine_labels`. The key "" stands for any."""
    found = {}
    for key, array in arrays.items():
        is_for_any = key in ("classes", "class_names", "label_names", "target_names")
        if (is_for_any or key.endswith("label_names")) and array.dtype.kind in "SUO":
            names = list(map(label_text, array.ravel().tolist()))
            if len(set(names)) == len(names):  # or else it is a name for each image
                found["" if is_for_any else key.replace("_names", "s")] = names
    return found


def _is_deep(array: np.ndarray) -> bool:
    """Whether it has the axes of a stack of images. Labels are sometimes saved as N×1×1×1."""
    return array.ndim >= 3 and array.size > max(array.shape)


def _image_keys(arrays: Arrays, options: ReadOptions) -> list[str]:
    """The arrays of three or more axes, but for masks and weights. If there is none, those of flat images."""
    unlikely = naming.MASK_WORDS | naming.OUTPUT_WORDS - {"features"} | {"weight"}
    keys = [key for key in arrays if not naming.has_word(key, unlikely) or key == options.image_key]
    deep = [key for key in keys if _is_deep(arrays[key]) and not naming.has_word(key, naming.LABEL_WORDS)]
    matrices = [key for key in keys if arrays[key].ndim == 2 == arrays[key].squeeze().ndim]
    matrices = [key for key in matrices if not naming.is_label(key)]
    named = [key for key in matrices if naming.has_word(key, naming.IMAGE_WORDS)]
    return deep or named or [key for key in matrices if len(arrays) > 1 and any(map(is_flat_image, arrays[key].shape))]


def _values(images: np.ndarray, others: Arrays, path: Path) -> dict[str, list[object]]:
    """The arrays with a value for each image, and one-hot labels."""
    named = [key for key in others if naming.is_label(key) and not naming.ends_in(key, {"classes", "names"})]
    lengths = {length for key in named or others for length in others[key].shape}
    is_last = len(images) not in lengths and images.shape[-1] in lengths and images.shape[-1] > MOST_CHANNELS
    count = images.shape[-1] if is_last else len(images)
    keys = [key for key, array in others.items() if array.size == count or key in named or len(others) == 1]
    values = {key: values_of_array(others[key], count, path) for key in keys if count in others[key].shape}
    if named and values.keys().isdisjoint(named):
        raise BenchError(f"{path} holds {count:,} images, but {named[0]} doesn't have one label for each.")
    return values


def image_axis(shape: tuple[int, ...], count: int) -> int:
    """The axis along which `count` images lie: the first, or the last as MATLAB has it."""
    if len(shape) < 2 or shape[-1] != count:
        return 0
    has_channels_third = len(shape) == 4 and shape[2] <= MOST_CHANNELS < min(shape[1], shape[3])
    return len(shape) - 1 if shape[0] != count or has_channels_third else 0


def is_flat_image(values: int) -> bool:
    """Whether so many values make a square image, grey or in colour."""
    return values in (math.isqrt(values) ** 2, 3 * math.isqrt(values // 3) ** 2)


def channels_last(images: np.ndarray, count: int, options: ReadOptions, name: object) -> np.ndarray:
    """N×H×W×C with 1 or 3 channels, for `count` labels."""
    if images.dtype.kind not in "buif" or not images.size:
        raise BenchError(f"{name} holds no pixels. Save its images as one array of numbers.")
    axis = image_axis(images.shape, count)
    images = np.moveaxis(images, axis, 0)
    if len(images) != count:
        raise BenchError(f"{name} holds {len(images):,} images but {count:,} labels. There must be one for each.")
    unclear = BenchError(f"The channels of {name} could come last or first. Set the layout option to nhwc or nchw.")
    side = math.isqrt(images[0].size)
    if images.ndim == 2 and side * side == images.shape[1]:
        images = images.reshape(-1, side, side)
    elif images.ndim == 2 and is_flat_image(images.shape[1]):
        if options.layout is None:
            raise unclear
        side = math.isqrt(images.shape[1] // 3)
        images = images.reshape((-1, 3, side, side) if options.layout == "nchw" else (-1, side, side, 3))
    if images.ndim == 3:
        return images[..., None]
    if images.ndim != 4 or min(images.shape[1], images.shape[3]) > MOST_CHANNELS:
        raise BenchError(f"{name} has the shape {images.shape}. Volumes and videos aren't read. Save N×H×W×C images.")
    channels = {"nhwc": images.shape[3], "nchw": images.shape[1]}
    asked = options.layout or ("nhwc" if axis else None)
    fitting = [layout for layout, number in channels.items() if number <= MOST_CHANNELS and asked in (None, layout)]
    if len(fitting) != 1:
        raise unclear
    if fitting == ["nchw"]:
        images = images.transpose(0, 2, 3, 1)
    return images[..., : 1 if images.shape[3] < 3 else 3]  # less any alpha channel
