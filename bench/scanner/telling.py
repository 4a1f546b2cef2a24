"""What a scan says before it trains."""

from collections import Counter
from collections.abc import Callable

from bench.data.collection import Collection, class_order
from bench.data.description import Description
from bench.data.reading import Source
from bench.data.wording import in_the_verbs_words
from bench.util.progress import warn


def describe(source: Source | None, collection: Collection) -> Description:
    """Images that were given in Python have no source."""
    if source:
        return Description.of(source, collection)
    counts = Counter(collection.labels)
    class_counts = [(label, counts[label]) for label in class_order(counts)]
    return Description("images in memory", "all of them", collection.labelling.source, class_counts, left_out=[])


def tell_what_was_read(source: Source | None, collection: Collection, tell: Callable[[str], None]) -> None:
    description = describe(source, collection)
    _, height, width, _ = collection.images.shape
    classes = len(description.class_counts)
    tell(f"Read {len(collection.labels):,} images of {width}×{height} in {classes:,} classes.")
    for title, text in description.rows().items():
        tell(f"  {title + ':':<10}{text}")
    for note in collection.warnings():
        warn(in_the_verbs_words(note, "scan"))
