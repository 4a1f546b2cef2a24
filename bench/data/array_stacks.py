"""Which of a file's arrays are images, and which go with them."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.array_files import Arrays, StoredArray
from bench.data.arrays import MOST_CHANNELS, is_flat_image
from bench.data.labels import label_text, values_of_array
from bench.data.stacks import Stack
from bench.util.errors import BenchError

NAME_KEYS = ("classes", "class_names", "label_names", "target_names", "names", "list_classes")
CIFAR_VALUES = 3 * 32 * 32


def is_deep(array: StoredArray) -> bool:
    """Whether it has the axes of a stack of images. Labels are sometimes saved as N×1×1×1."""
    return len(array.shape) >= 3 and math.prod(array.shape) > max(array.shape)


def stacks_in(arrays: Arrays, kind: str, split: str, options: ReadOptions, member: str, beside: Arrays) -> list[Stack]:
    """`split` is the file's own, and `member` its name in an archive. Class names may lie `beside` it."""
    by_split: dict[str, Arrays] = defaultdict(dict)
    for key, array in arrays.items():
        is_flag = naming.has_word(key, {"is"}) or naming.ends_in(key, {"split"})  # as in is_train
        by_split[(not is_flag and naming.split_of(key)) or split][key] = array
    stacks = []
    for name, group in by_split.items():
        for key in _image_keys(group, options):
            images = group[key]
            others = {other: array for other, array in group.items() if other != key and not is_deep(array)}
            stack = Stack(
                format=kind,
                path=images.path / member,
                files=list(dict.fromkeys(array.path for array in (images, *others.values()))),
                split=name,
                key=key,
                values=functools.partial(_values, images, others, options),
                images=functools.partial(_images, images, kind == "pickled batches" and not options.layout),
                names=functools.partial(_class_names, beside | arrays, max(images.shape)),
                stored_bytes=math.prod(images.shape) * images.item_bytes,
            )
            stacks.append(stack)
    if not options.image_key:
        _check_no_row_lists(by_split, stacks)
    return stacks


def _image_keys(arrays: Arrays, options: ReadOptions) -> list[str]:
    """The arrays of three or more axes, but for masks and weights. If there is none, those of flat images."""
    unlikely = naming.MASK_WORDS | naming.OUTPUT_WORDS - {"features"} | {"weight"}
    keys = [key for key in arrays if key == options.image_key or not naming.has_word(key, unlikely)]
    deep = [key for key in keys if is_deep(arrays[key]) and not naming.has_word(key, naming.LABEL_WORDS)]
    matrices = [key for key in keys if len(arrays[key].shape) == 2 and min(arrays[key].shape) > 1]
    matrices = [key for key in matrices if not naming.is_label(key)]
    named = [key for key in matrices if naming.has_word(key, naming.IMAGE_WORDS)]
    flat = [key for key in matrices if any(map(is_flat_image, arrays[key].shape))]
    return deep or named or (flat if len(arrays) > 1 else [])


def _check_no_row_lists(by_split: dict[str, Arrays], stacks: Sequence[Stack]) -> None:
    """Beside images of no split, train_idx or test_mask says that not all of them train."""
    unsplit = [stack for stack in stacks if not stack.split]
    with_images = {"", *(stack.split for stack in stacks)}
    lists = [key for name, group in by_split.items() if name not in with_images for key in group]
    if unsplit and lists:
        raise BenchError(
            f"{lists[0]} beside {unsplit[0].path} seems to pick a split from its images. Save the training images by "
            f"themselves, or read them all with the image_key option set to {unsplit[0].key}"
        )


def _values(images: StoredArray, others: Arrays, options: ReadOptions) -> dict[str, list[object]]:
    """The arrays with a value for each image, and one-hot labels."""
    named = {key: array for key, array in others.items() if _is_label(key, options) and key not in NAME_KEYS}
    lengths = {length for array in (named or others).values() for length in array.shape}
    is_last = images.shape[0] not in lengths and images.shape[-1] in lengths and images.shape[-1] > MOST_CHANNELS
    count = images.shape[-1] if is_last else images.shape[0]
    values = {}
    for key, array in others.items():
        is_vector = math.prod(array.shape) == count
        if count in array.shape and (is_vector or key in named or len(others) == 1):
            values[key] = values_of_array(array.load(), count, array.path)
    if named and values.keys().isdisjoint(named):
        images.load()  # a false header is the likelier cause, and has its own message
        length = max(next(iter(named.values())).shape, default=1)
        raise BenchError(f"{images.path} holds {count:,} images but {length:,} labels. There must be one for each.")
    return values


def _is_label(key: str, options: ReadOptions) -> bool:
    return naming.is_label(key) or naming.is_field_label(key) or key == options.label_key


def _images(array: StoredArray, may_be_cifar: bool) -> np.ndarray:
    images = array.load()
    return images.reshape(-1, 3, 32, 32) if may_be_cifar and images.shape[1:] == (CIFAR_VALUES,) else images


def _class_names(arrays: Arrays, count: int, label_key: str) -> list[str]:
    for key in (f"{label_key.removesuffix('s')}_names", *NAME_KEYS):
        if key in arrays and key != label_key and count not in arrays[key].shape:
            names = arrays[key].load().ravel()
            return [label_text(np.ravel(name)[0] if isinstance(name, np.ndarray) else name) for name in names]
    return []


def single_key(path: Path) -> str:
    """What a file of one array is called among those beside it."""
    name = path.name.removesuffix(".gz")
    return name.rpartition(".")[0] if Path(name).suffix[1:].isalnum() else name
