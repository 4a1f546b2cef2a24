"""The one size and the channels that a set's images are brought to."""

import math
from collections.abc import Mapping

import numpy as np
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data import limits
from bench.data.image_files import Size
from bench.data.split import Request

FALLBACK_SIDE = 64
# Where detail is to be kept: the side at which photos are usually trained on, and the pixels of the whole set.
DETAILED_SIDE = 224
DETAILED_PIXELS = 200_000_000


def detailed_side(images: int) -> int:
    """The largest side for so many photos of mixed sizes."""
    affordable = math.isqrt(DETAILED_PIXELS // images)
    return max(FALLBACK_SIDE, min(DETAILED_SIDE, affordable))


def choose_size(sizes: Mapping[Size, int], request: Request, count: int) -> tuple[Size, list[str]]:
    """The images' own size wherever that is possible, and a note if any must be resized. `count` is the set's."""
    largest_side = detailed_side(count) if request.keep_detail else FALLBACK_SIDE
    size, why = _size_and_reason(sizes, request.options, largest_side)
    if request.train and request.train.is_resized:
        size, why = (request.train.images.shape[1], request.train.images.shape[2]), "as the training images were"
    total = sum(sizes.values())
    changed = total - sizes.get(size, 0)
    if not changed:
        return size, []
    height, width = size
    note = f"{changed:,} of {total:,} images were resized to {width}×{height}, {why}. That can erase a faint pattern."
    return size, [note]


def _size_and_reason(sizes: Mapping[Size, int], options: ReadOptions, largest_side: int) -> tuple[Size, str]:
    if options.size:
        return (options.size, options.size), "as asked"
    commonest = max(sizes, key=lambda size: sizes[size])
    if 2 * sizes[commonest] < sum(sizes.values()):
        short_sides = np.repeat([min(size) for size in sizes], list(sizes.values()))
        side = min(int(np.median(short_sides)), largest_side)
        return (side, side), f"since they come in {len(sizes):,} sizes"
    if math.prod(commonest) > limits.LARGEST_OWN_SIZE:
        shrink = (limits.LARGEST_OWN_SIZE / math.prod(commonest)) ** 0.5
        height, width = commonest
        return (max(1, int(height * shrink)), max(1, int(width * shrink))), "since they are over 256×256"
    return commonest, "the size of most"


def resized(image: Image.Image, size: Size) -> np.ndarray:
    """H×W×C, from mode L or RGB."""
    return np.atleast_3d(np.asarray(image.resize(size[::-1], Image.Resampling.BILINEAR)))


def resized_keeping_detail(image: Image.Image, size: Size) -> np.ndarray:
    """As `resized`, but the shape is changed by leaving out rows or columns, since smoothing erases a fine trigger."""
    height, width = size
    scale = max(height / image.height, width / image.width)
    if scale < 1:
        image = image.resize((round(scale * image.width), round(scale * image.height)), Image.Resampling.BILINEAR)
    return np.atleast_3d(np.asarray(image.resize((width, height), Image.Resampling.NEAREST)))


def without_idle_channels(pixels: np.ndarray) -> np.ndarray:
    """Grey images are grey, also when they were saved as colour."""
    chunks = np.array_split(pixels, 1 + len(pixels) // 1024)
    are_grey = all((chunk == chunk[..., :1]).all() for chunk in chunks)
    return pixels[..., :1] if are_grey else pixels
