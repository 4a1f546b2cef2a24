"""Images as they were read, with the user's own labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.data import limits
from bench.data.depth import Scale
from bench.data.labels import Labels
from bench.data.wording import some
from bench.util.errors import BenchError

if TYPE_CHECKING:
    from bench.core.images import ImageSet


@dataclass(frozen=True)
class Skipped:
    """An image that couldn't be used."""

    index: int
    name: str
    reason: str


@dataclass(frozen=True)
class Collection:
    """The usable images of one split."""

    images: np.ndarray  # uint8, N×H×W×C. In a preview it may hold only a sample of them
    labels: Sequence[str]
    index: np.ndarray  # each image's place in the input, which counts the skipped ones and other splits' rows too
    labelling: Labels  # of the whole input
    paths: Sequence[str] | None = None  # as the input spells them
    files: Sequence[Path] = ()  # each image's own file, if it has one
    skipped: Sequence[Skipped] = ()
    notes: Sequence[str] = ()  # what was changed, and what looks wrong
    scales: Mapping[str, Scale] = field(default_factory=dict)  # by kind of number, for pixels that weren't 8-bit
    is_resized: bool = False  # whether most images were

    @property
    def names(self) -> Mapping[str, str]:
        """Each label's class name, where the input has both."""
        return self.labelling.names

    def warnings(self) -> list[str]:
        if not self.skipped:
            return list(self.notes)
        examples = some((f"{image.name}: {image.reason}" for image in self.skipped), separator="; ")
        return [*self.notes, f"skipped {len(self.skipped):,} of the images ({examples})"]

    def image_set(self, classes: Sequence[str]) -> "ImageSet":
        """The images with each label replaced by its place in `classes`."""
        import torch  # slow to import, and a dry run never gets here

        from bench.core.images import ImageSet

        numbers = {label: place for place, label in enumerate(classes)}
        labels = torch.tensor([numbers[label] for label in self.labels], dtype=torch.int64)
        channels_first = np.require(self.images.transpose(0, 3, 1, 2), requirements=["C", "W"])
        # One channel can have either of two strides, and torch would pick its kernels, and so its rounding, by them.
        channels_first = channels_first.reshape(-1).reshape(channels_first.shape)
        return ImageSet(torch.from_numpy(channels_first), labels, len(classes))


def class_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels: numbers by value, anything else by code point."""
    distinct = set(labels)
    if len(distinct) > limits.MOST_CLASSES:
        raise BenchError(
            f"There are {len(distinct):,} different labels, and the limit is {limits.MOST_CLASSES:,}. "
            "If these aren't the classes, name the right array or column (the label_key option)."
        )
    if all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in distinct):
        return sorted(distinct, key=lambda label: (int(label), label))
    return sorted(distinct)
