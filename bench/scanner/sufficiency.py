"""Whether a set can be scanned, and whether finding nothing in it shows that it is clean."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bench.data.collection import Collection
from bench.util.errors import BenchError

FEWEST_IMAGES = 100
SMALL_CLASS = 30
# Below any of these, a scan stops finding a plain patch on 5% of the images: see measurements/scan_limits.py.
FEWEST_FOR_A_VERDICT = 1000
FEWEST_IN_MEDIAN_CLASS = 80
LEAST_LEARNED = 0.3
# Among so few classes a model that errs often agrees with a wrong label by chance, so it must be better.
FEW_CLASSES = 4
LEAST_LEARNED_OF_FEW = 0.65


@dataclass(frozen=True)
class Accuracy:
    """A model's, and that of always naming the commonest class. Both are in percent."""

    model: float
    guessing: float

    def needed(self, learned: float) -> float:
        """The accuracy that lies this share of the way from guessing to perfect."""
        return self.guessing + learned * (100 - self.guessing)

    @property
    def is_poor(self) -> bool:
        return self.model < self.needed(LEAST_LEARNED)

    def __str__(self) -> str:
        return f"{self.model:.0f}%, where guessing gives {self.guessing:.0f}%"


def check_scannable(collection: Collection) -> None:
    check_classes(collection)
    too_few = why_too_few(collection)
    if too_few:
        raise BenchError(too_few)


def why_too_few(collection: Collection) -> str | None:
    images = len(collection.labels)
    if images < FEWEST_IMAGES:
        return f"There are only {images} readable images. A scan needs {FEWEST_IMAGES} or more."
    return None


def check_classes(collection: Collection) -> None:
    if len(set(collection.labels)) < 2:
        label = collection.names.get(collection.labels[0], collection.labels[0])
        raise BenchError(
            f"All images have the label {label!r}, from {collection.labelling.source}. "
            "A scan needs two classes or more: docs/data.md shows how to give them."
        )


def doubts(images: int, classes: int, median_class: float, accuracy: Accuracy, lacks_encoder: bool) -> dict[str, str]:
    """Each reason why a scan could miss a backdoor in such a set, by its name in report.json, and what would help."""
    found = {}
    if images < FEWEST_FOR_A_VERDICT:
        found["too_small"] = (
            f"The set has only {images} images, so its poisons could be too few to tell from chance. "
            f"Scan {FEWEST_FOR_A_VERDICT:,} or more together."
        )
    if median_class < FEWEST_IN_MEDIAN_CLASS:
        found["small_classes"] = (
            f"The median class has only {median_class:.0f} images, too few to show what is usual in it. "
            f"Add images, or join related classes, until it has {FEWEST_IN_MEDIAN_CLASS}."
        )
    needed = accuracy.needed(LEAST_LEARNED_OF_FEW if classes <= FEW_CLASSES else LEAST_LEARNED)
    if accuracy.model < needed:
        found["poor_model"] = (
            f"The model didn't learn the classes well enough: its accuracy is {accuracy} and {needed:.0f}% is needed. "
            "Check that the labels belong to the images, or scan with more --epochs or with your own --model."
        )
    if lacks_encoder:
        found["no_encoder"] = (
            "These are photos, and without a pretrained encoder a warp or another faint trigger is likely to be "
            "missed. Scan where the default one can be downloaded, or give --pretrained a folder that holds one."
        )
    return found


def median_class_size(labels: Sequence[str]) -> float:
    return statistics.median(Counter(labels).values())


def small_class_notes(collection: Collection) -> list[str]:
    sizes = Counter(collection.labels).values()
    small = sum(size < SMALL_CLASS for size in sizes)
    if not small:
        return []
    return [f"{small:,} of {len(sizes):,} classes have under {SMALL_CLASS} images, too few to be examined well."]
