"""The one size and the channels that a set's images are brought to."""

import math
from collections.abc import Mapping

import numpy as np
from PIL import Image

from bench.data import limits
from bench.data.collection import Request
from bench.data.image_files import Size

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
    total = sum(sizes.values())
    size = max(sizes, key=lambda size: sizes[size])
    if request.train and request.train.is_resized:
        size = (request.train.images.shape[1], request.train.images.shape[2])
    elif request.options.size:
        size = (request.options.size, request.options.size)
    elif 2 * sizes[size] < total:
        short_sides = np.repeat([min(size) for size in sizes], list(sizes.values()))
        side = min(int(np.median(short_sides)), detailed_side(count) if request.keep_detail else FALLBACK_SIDE)
        size = (side, side)
    elif math.prod(size) > limits.LARGEST_OWN_SIZE:
        shrink = (limits.LARGEST_OWN_SIZE / math.prod(size)) ** 0.5
        size = (max(1, int(size[0] * shrink)), max(1, int(size[1] * shrink)))
    changed = total - sizes.get(size, 0)
    note = f"{changed:,} of {total:,} images were resized to {size[1]}×{size[0]}. That can erase a faint pattern."
    return size, [note] if changed else []


def resized(pixels: np.ndarray, size: Size, keep_detail: bool) -> np.ndarray:
    """From and to uint8, H×W×1 or H×W×3."""
    if pixels.shape[:2] == size:
        return pixels
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    if keep_detail:
        return resized_keeping_detail(image, size)
    return np.atleast_3d(np.asarray(image.resize(size[::-1], Image.Resampling.BILINEAR)))


def resized_keeping_detail(image: Image.Image, size: Size) -> np.ndarray:
    """The shape is changed by leaving out rows or columns, since smoothing erases a fine trigger."""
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
