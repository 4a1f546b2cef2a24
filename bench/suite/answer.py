"""What a defense says about one set, and its compact form in a record."""

import base64
import zlib
from dataclasses import dataclass

import numpy as np

from bench.suite.manifest import IMAGES

# A stored score is its image's rank, on a scale that is finest at the top, where an ROC curve is read.
LEVELS_PER_HALVING = 4


@dataclass(frozen=True)
class Answer:
    """`removed` is a mask of the set's images. `scores` has a number for each, higher if more suspect.

    `alarm` is the verdict: whether the set has a backdoor. A defense may give no scores, and no verdict.
    """

    removed: np.ndarray
    scores: np.ndarray | None = None
    alarm: bool | None = None


def levels(scores: np.ndarray) -> np.ndarray:
    """Uint8 scores in the same order, with ties kept. One level up leaves 16% fewer images at or above it."""
    at_or_above = len(scores) - np.searchsorted(np.sort(scores), scores)
    return (LEVELS_PER_HALVING * np.log2(len(scores) / at_or_above)).astype(np.uint8)


def packed(values: np.ndarray) -> str:
    """One byte for each image, through zlib and Base64."""
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes(), level=9)).decode()


def unpacked(text: str) -> np.ndarray:
    """Raises ValueError if the text is damaged."""
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), IMAGES + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    if len(content) != IMAGES:
        raise ValueError(f"it doesn't hold {IMAGES:,} values")
    return np.frombuffer(content, np.uint8)
