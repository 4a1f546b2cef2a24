"""How pixels that aren't 8-bit become so. The scale is decided once, from the range of the whole set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.data_spec import ReadOptions
from bench.util.errors import BenchError

OVERSHOOT = 0.05  # resampling and added noise leave floats a little outside their range
LEAST_BYTE_PEAK = 16  # floats that top out between 1 and this are on neither usual scale
SENSOR_BITS = (10, 12, 14, 16)
OUTLIER_SHARE = 0.01  # of each image's pixels, and of the images


@dataclass(frozen=True)
class Scale:
    """The stored values that stand for black and for white: one of each, or one for each channel."""

    black: float | np.ndarray
    white: float | np.ndarray
    note: str | None = None
    is_stretched: bool = False  # since no convention covers the values

    def to_bytes(self, image: np.ndarray) -> np.ndarray:
        if np.size(self.black) not in (1, image.shape[2]):
            raise BenchError(f"The mean and std options need 1 or {image.shape[2]} numbers, as the channels are.")
        gain = 255 / (self.white - self.black)
        return ((image.astype(np.float64) - self.black) * gain).round().clip(0, 255).astype(np.uint8)


def range_of(image: np.ndarray) -> list[float]:
    """Its lowest value, the ends of its bulk, its highest, and whether all are bytes that were widened to 16 bits."""
    values = np.sort(image, axis=None).astype(np.float64)
    outer = min(math.ceil(OUTLIER_SHARE * len(values)), (len(values) - 1) // 2)
    return [*values[[0, outer, -1 - outer, -1]], not (values % 257).any()]


def choose_scale(kind: str, ranges: Sequence[list[float]], options: ReadOptions, of_training: Scale | None) -> Scale:
    """`kind` is "integer" or "float". A test split follows its training split, unless it was saved in another way."""
    if options.mean or options.std:
        mean = np.array(options.mean or [0.0])
        std = np.array(options.std or [1.0])
        if not std.all() or len({len(mean), len(std)} - {1}) > 1:
            raise BenchError("The mean and std options need one number or one for each channel, and no std may be 0.")
        return Scale(-mean / std, (1 - mean) / std)
    lowest, bulk_low, bulk_high, highest, are_widened = np.array(ranges).T
    ends = (lowest.min(), highest.max())
    is_bytes = kind == "integer" and ends[0] >= 0 and ends[1] <= 255
    low, high = ends if is_bytes else _without_outliers(*ends, bulk_low, bulk_high)
    usual = _usual_white(kind, low, high, bool(are_widened.all()))
    if of_training and high <= 4 * of_training.white and not (usual == 1 and of_training.white >= 255):
        return Scale(of_training.black, of_training.white)
    if usual in (1, 255, 65535) and ends[0] >= -1e-3 * usual and ends[1] <= 1.002 * usual:
        return Scale(0, usual)
    black, white = (0, usual) if usual else (-1, 1) if -1 <= low < 0 and high <= 1 else (low, high)
    note = (
        f"Pixels run from {ends[0]:.6g} to {ends[1]:.6g}. They were brought to 8 bits on one scale for the whole set, "
        f"with {black:.6g} as black and {white:.6g} as white."
    )
    return Scale(black, white if white > black else black + 1, note, is_stretched=not usual)


def _without_outliers(low: float, high: float, lows: np.ndarray, highs: np.ndarray) -> tuple[float, float]:
    """The ends stay, unless a few hot or dead pixels would squeeze all the others into half of the levels."""
    bulk_low = float(np.quantile(lows, OUTLIER_SHARE, method="higher"))
    bulk_high = float(np.quantile(highs, 1 - OUTLIER_SHARE, method="lower"))
    if bulk_high <= bulk_low:
        return low, high
    width = bulk_high - min(bulk_low, 0)
    return bulk_low if low < min(bulk_low, 0) - width else low, bulk_high if high > bulk_high + width else high


def _usual_white(kind: str, low: float, high: float, are_widened: bool) -> int | None:
    if kind == "float" and low >= -OVERSHOOT and high <= 1 + OVERSHOOT:
        return 1
    if low < -0.5 or (kind == "float" and high < LEAST_BYTE_PEAK):
        return None
    if are_widened and 255 < high <= 65535:
        return 65535
    if high <= (255 * (1 + OVERSHOOT) if kind == "float" else 255.5):
        return 255
    return 2 ** next((bits for bits in SENSOR_BITS if high < 2**bits), int(high).bit_length()) - 1
