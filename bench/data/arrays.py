"""Arrays of images, in the shapes and types that people save them in."""

import math

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.data import depth, limits
from bench.data.collection import Collection, Skipped
from bench.data.image_files import as_image
from bench.data.labels import Labels
from bench.data.sizing import choose_size, resized, without_idle_channels
from bench.data.split import Request
from bench.util.errors import BenchError

CHUNK_VALUES = 1 << 22
MOST_CHANNELS = 4

Shape = tuple[int, ...]


def from_array(images: np.ndarray, labels: Labels, request: Request, name: object) -> Collection:
    """`images` holds one image for each label."""
    axis = image_axis(images.shape, len(labels.texts))
    images = channels_last(np.moveaxis(images, axis, 0), request.options, name, are_last=axis != 0)
    if len(images) != len(labels.texts):
        raise BenchError(
            f"{name} holds {len(images):,} images but {len(labels.texts):,} labels. There must be one for each."
        )
    if not images.size:
        raise BenchError(f"{name} holds no images.")
    limits.check_pixels(images.shape[1], images.shape[2], name)

    problems = labels.unlabelled() | _not_finite(images, labels)
    rows = [row for row in labels.wanted if row not in problems]
    if not rows:
        reasons = " or ".join(sorted(set(problems.values()))[:3])
        raise BenchError(f"{name} holds no image with a label and finite pixels. For each, {reasons}.")
    pixels, scales = _to_bytes(images if len(rows) == len(images) else images[rows], request, name)
    pixels, size_notes = _at_one_size(pixels, request, name)
    return Collection(
        images=without_idle_channels(pixels),
        labels=[labels.texts[row] for row in rows],
        index=np.array(rows),
        labelling=labels,
        skipped=[Skipped(row, f"image {row}", reason) for row, reason in sorted(problems.items())],
        notes=[*labels.notes, *size_notes, *(scale.note for scale in scales.values() if scale.note)],
        scales=scales,
        is_resized=bool(size_notes),
    )


def image_axis(shape: Shape, count: int) -> int:
    """The axis along which `count` images lie: the first, or the last as MATLAB has it."""
    if len(shape) < 2 or shape[-1] != count:
        return 0
    has_channels_third = len(shape) == 4 and shape[2] <= MOST_CHANNELS < min(shape[1], shape[3])
    return len(shape) - 1 if shape[0] != count or has_channels_third else 0


def square_side(values: int) -> int | None:
    """The side of a square image of so many pixels."""
    side = math.isqrt(values)
    return side if side * side == values else None


def is_flat_image(values: int) -> bool:
    """Whether so many values make a square image, grey or in colour."""
    return bool(square_side(values) or (values % 3 == 0 and square_side(values // 3)))


def channels_last(images: np.ndarray, options: ReadOptions, name: object, are_last: bool = False) -> np.ndarray:
    """N×H×W×C with 1 or 3 channels. `are_last` tells that the way they were stored leaves no doubt."""
    if images.dtype.kind not in "buif":
        raise BenchError(f"The images of {name} are of type {images.dtype}. Save them as one array of numbers.")
    if images.ndim == 2 and is_flat_image(images.shape[1]):
        images = _unflattened(images, options, name)
    if images.ndim == 3:
        return images[..., None]
    if images.ndim == 5 or (images.ndim == 4 and min(images.shape[1], images.shape[3]) > MOST_CHANNELS):
        raise BenchError(
            f"The images of {name} have shape {images.shape}. Volumes, videos and images of over {MOST_CHANNELS} "
            "channels aren't supported. Save flat grey or RGB images, such as one slice of each."
        )
    if images.ndim != 4:
        raise BenchError(f"The images of {name} have shape {images.shape}. Save them as N×H×W, N×H×W×C or N×C×H×W.")

    channels = {"nhwc": images.shape[3], "nchw": images.shape[1]}
    asked = options.layout or ("nhwc" if are_last else None)
    fitting = [layout for layout, count in channels.items() if count <= MOST_CHANNELS and asked in (None, layout)]
    if len(fitting) != 1:
        raise BenchError(
            f"The images of {name} have shape {images.shape}, and it isn't clear which axis holds 1 to 4 channels. "
            "Set the layout option to nhwc or nchw."
        )
    if fitting == ["nchw"]:
        images = images.transpose(0, 2, 3, 1)
    return images[..., : 1 if images.shape[3] < 3 else 3]  # less any alpha channel


def _unflattened(rows: np.ndarray, options: ReadOptions, name: object) -> np.ndarray:
    side = square_side(rows.shape[1])
    if side:
        return rows.reshape(len(rows), side, side)
    side = math.isqrt(rows.shape[1] // 3)
    if options.layout == "nchw":
        return rows.reshape(len(rows), 3, side, side)
    if options.layout == "nhwc":
        return rows.reshape(len(rows), side, side, 3)
    raise BenchError(
        f"Each image of {name} is a row of {rows.shape[1]:,} values, which would make {side}×{side} in colour. Set "
        "the layout option to nchw if all the red values come first, or to nhwc if they go pixel by pixel."
    )


def _not_finite(images: np.ndarray, labels: Labels) -> dict[int, str]:
    if images.dtype.kind != "f":
        return {}
    is_finite = np.concatenate([np.isfinite(chunk).all((1, 2, 3)) for chunk in _chunks(images)])
    return {row: "its pixels aren't finite" for row in labels.wanted if not is_finite[row]}


def _to_bytes(images: np.ndarray, request: Request, name: object) -> tuple[np.ndarray, dict[str, depth.Scale]]:
    if images.dtype == np.uint8:
        return images, {}
    extent = depth.Extent()
    for chunk in _chunks(images):
        extent.include(chunk)
    kind = depth.number_kind(images.dtype)
    of_training = request.train.scales.get(kind) if request.train else None
    scale = depth.usual_scale(kind, extent, request.options, of_training)
    # Floats in an array were most likely normalised channel by channel, which stretching wouldn't undo.
    if scale is None and kind == "float":
        raise BenchError(
            f"The pixels of {name} run from {extent.ends[0]:.3g} to {extent.ends[1]:.3g}, so they look normalised. "
            "Give the mean and std options that were used (0.5 and 0.5 for −1 to 1)."
        )
    scale = scale or depth.stretching(extent)
    return np.concatenate([scale.to_bytes(chunk) for chunk in _chunks(images)]), {kind: scale}


def _at_one_size(pixels: np.ndarray, request: Request, name: object) -> tuple[np.ndarray, list[str]]:
    count, height, width, channels = pixels.shape
    size, notes = choose_size({(height, width): count}, request, count)
    if size == (height, width):
        return pixels, notes
    limits.check_memory((count, *size, channels), 1, name, limits.READ_SMALLER)
    return np.stack([resized(as_image(image), size) for image in pixels]), notes


def _chunks(images: np.ndarray) -> list[np.ndarray]:
    return np.array_split(images, min(len(images), math.ceil(images.size / CHUNK_VALUES)))
