"""How pixels that aren't 8-bit become so. The scale is decided once, from the range of the whole set."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.util.errors import BenchError

# Resampling and added noise leave floats a little outside 0 to 1.
OVERSHOOT = 0.05
# Floats that top out between 1 and this are on neither usual scale.
LEAST_BYTE_PEAK = 16
# What cameras and scanners store in 16 bits.
SENSOR_BITS = (10, 12, 14, 16)
# So many of each image's pixels, and of the images, may lie far outside the range of the rest.
OUTLIER_SHARE = 0.01


class Extent:
    """The range of a set's values."""

    def __init__(self) -> None:
        self.ranges: list[np.ndarray] = []  # for each image: its lowest value, the ends of its bulk, and its highest
        self.are_widened_bytes = True  # 8-bit levels times 257, as conversion to 16 bits makes them

    def include(self, images: np.ndarray) -> None:
        values = images.reshape(len(images), -1).astype(np.float64)
        outer = min(math.ceil(OUTLIER_SHARE * values.shape[1]), (values.shape[1] - 1) // 2)
        places = [0, outer, -1 - outer, -1]
        self.ranges.append(np.partition(values, places)[:, places])
        if self.are_widened_bytes:
            self.are_widened_bytes = not (values % 257).any()

    @cached_property
    def ends(self) -> tuple[float, float]:
        ranges = np.concatenate(self.ranges)
        return float(ranges[:, 0].min()), float(ranges[:, 3].max())

    def without_outliers(self) -> tuple[float, float]:
        """Its ends, unless a few hot or dead pixels would squeeze all the others into half of the levels."""
        ranges = np.concatenate(self.ranges)
        bulk_low = float(np.quantile(ranges[:, 1], OUTLIER_SHARE, method="higher"))
        bulk_high = float(np.quantile(ranges[:, 2], 1 - OUTLIER_SHARE, method="lower"))
        low, high = self.ends
        if bulk_high <= bulk_low:
            return low, high
        width = bulk_high - min(bulk_low, 0)
        return bulk_low if low < min(bulk_low, 0) - width else low, bulk_high if high > bulk_high + width else high


@dataclass(frozen=True)
class Scale:
    """The stored values that stand for black and for white: one of each, or one for each channel."""

    black: tuple[float, ...]
    white: tuple[float, ...]
    note: str | None = None

    def to_bytes(self, values: np.ndarray) -> np.ndarray:
        """`values` have their channels last."""
        if len(self.black) not in (1, values.shape[-1]):
            raise BenchError(
                f"The mean and std options need one number, or one for each of {values.shape[-1]} channels."
            )
        black = np.array(self.black)
        gain = 255 / (np.array(self.white) - black)
        return ((values - black) * gain).round().clip(0, 255).astype(np.uint8)


def number_kind(dtype: np.dtype) -> str:
    return "float" if dtype.kind in "fb" else "integer"


def usual_scale(kind: str, extent: Extent, options: ReadOptions, of_training: Scale | None) -> Scale | None:
    """The scale that the options give or that a convention suggests. A test split follows its training split."""
    if options.mean or options.std:
        return _unnormalising(options.mean or (0.0,), options.std or (1.0,))
    own = _conventional(kind, extent)
    if of_training is None:
        return own
    # Splits that were saved in two different ways each keep their own.
    is_far_brighter = extent.without_outliers()[1] > 4 * of_training.white[0]
    is_alone_in_unit_range = own is not None and own.white == (1,) and of_training.white[0] >= 255
    return own if is_far_brighter or is_alone_in_unit_range else Scale(of_training.black, of_training.white)


def stretching(extent: Extent) -> Scale:
    """For values that no convention covers: from −1 to 1 if they fit, or else from the lowest to the highest."""
    low, high = extent.without_outliers()
    if -1 <= low < 0 and high <= 1:
        return _noted(-1, 1, extent)
    return _noted(low, high if high > low else low + 1, extent)


def _unnormalising(mean: tuple[float, ...], std: tuple[float, ...]) -> Scale:
    if not all(std) or (len(mean) != len(std) and 1 not in (len(mean), len(std))):
        raise BenchError("The mean and std options need one number or one for each channel, and no std may be 0.")
    means, stds = np.broadcast_arrays(mean, std)
    return Scale(tuple(-means / stds), tuple((1 - means) / stds))


def _conventional(kind: str, extent: Extent) -> Scale | None:
    is_bytes = kind == "integer" and extent.ends[0] >= 0 and extent.ends[1] <= 255
    low, high = extent.ends if is_bytes else extent.without_outliers()
    if kind == "float" and low >= -OVERSHOOT and high <= 1 + OVERSHOOT:
        is_clipped = extent.ends[0] < -1e-3 or extent.ends[1] > 1.001
        return _noted(0, 1, extent) if is_clipped else Scale((0,), (1,))
    if low < -0.5 or (kind == "float" and high < LEAST_BYTE_PEAK):
        return None
    if high <= 255.5:
        return Scale((0,), (255,)) if extent.ends[1] <= 255.5 else _noted(0, 255, extent)
    if extent.are_widened_bytes and high <= 65535:
        return Scale((0,), (65535,))
    if kind == "float" and high <= 255 * (1 + OVERSHOOT):
        return _noted(0, 255, extent)
    bits = next((bits for bits in SENSOR_BITS if high < 2**bits), int(high).bit_length())
    return _noted(0, 2**bits - 1, extent)


def _noted(black: float, white: float, extent: Extent) -> Scale:
    low, high = extent.ends
    note = (
        f"Pixels run from {low:.6g} to {high:.6g}. They were brought to 8 bits on one scale for the "
        f"whole set, with {black:.6g} as black and {white:.6g} as white."
    )
    return Scale((black,), (white,), note)
