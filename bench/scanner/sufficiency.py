"""Whether a set is large enough to be scanned, and for a clean verdict to mean much."""

import statistics
from collections import Counter

from bench.data.collection import Collection
from bench.util.errors import BenchError

FEWEST_IMAGES = 100
# A rule of thumb. A defense needs dozens of poisons, and in a smaller set those would be a class of their own.
FEWEST_FOR_A_VERDICT = 1000
FEWEST_IN_A_USUAL_CLASS = 50
SMALL_CLASS = 30


def check_classes(collection: Collection) -> None:
    if len(set(collection.labels)) < 2:
        label = collection.names.get(collection.labels[0], collection.labels[0])
        raise BenchError(
            f"All images have the label {label!r}, from {collection.labelling.source}. "
            "A scan needs two classes or more: docs/data.md shows how to give them."
        )


def why_too_few(collection: Collection) -> str | None:
    images = len(collection.labels)
    if images < FEWEST_IMAGES:
        return f"There are only {images} readable images. A scan needs {FEWEST_IMAGES} or more."
    return None


def is_too_small_to_judge(collection: Collection) -> bool:
    usual_class = statistics.median(Counter(collection.labels).values())
    return len(collection.labels) < FEWEST_FOR_A_VERDICT or usual_class < FEWEST_IN_A_USUAL_CLASS


def small_class_notes(collection: Collection) -> list[str]:
    sizes = Counter(collection.labels).values()
    small = sum(size < SMALL_CLASS for size in sizes)
    if not small:
        return []
    return [f"{small:,} of {len(sizes):,} classes have under {SMALL_CLASS} images, too few to be examined well."]
