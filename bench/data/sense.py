"""The check of sense that follows every reading, whatever the format."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection
from bench.data.labels import MAYBE_MISSING, SEVERAL_LABELS
from bench.data.split import Split
from bench.data.wording import setting, some
from bench.util.errors import BenchError
from bench.util.wording import counted

# A set of fewer classes may have one image of each: it is a toy.
FEW_CLASSES = 10
LARGE_SHARE = 0.1
BLANK_SHARE = 0.01
# An image is blank if its values lie within so many levels, and a set is dark if none is brighter than the second.
BLANK_LEVELS = 1
DARK_LEVEL = 15


def why_not_classes(names: Sequence[str]) -> str | None:
    """What these names look like, if it isn't classes."""
    splits = [name for name in names if naming.split_of(name)]
    parts = [name for name in names if naming.part_number(name) is not None or name.lower().startswith("shard")]
    storage = [name for name in names if naming.has_only(name, naming.HOLDER_WORDS) or naming.is_aside(name)]
    # train_images beside test_images. Boats beside a train and a test may be just that.
    stems = Counter(map(naming.without_split, splits))
    has_paired_splits = any(stem and count > 1 for stem, count in stems.items())
    is_all_structure = len({*splits, *parts, *storage}) == len(names)
    if len(parts) > 1 and 2 * len(parts) > len(names):
        return "folds or shards"
    if splits and (has_paired_splits or is_all_structure) and len(names) <= FEW_CLASSES:
        return "splits"
    return "places where files are kept" if is_all_structure else None


def stop_at_nonsense(collection: Collection, options: ReadOptions, split: Split) -> None:
    """Raises if the labels can hardly be the classes, or the parts hardly one set."""
    counts = Counter(collection.labels)
    total = len(collection.labels)
    if len(counts) > FEW_CLASSES and total < 2 * len(counts):
        raise BenchError(
            f"{total:,} images have {len(counts):,} different labels ({some(counts, 3)}), from "
            f"{collection.labelling.source}. Name a folder of class folders, or the classes with the label_key option."
        )
    if split.is_joined and 3 * len({hash(image.tobytes()) for image in collection.images}) < 2 * len(collection.images):
        raise BenchError(
            f"The parts of {split.place} repeat each other's images, so they are versions of one set. Name one of them."
        )
    if options.label_key or collection.labelling.key is None:
        return
    way_out = f"If {collection.labelling.source} is right, say so with {setting('label_key', collection.labelling.key)}"
    likeness = why_not_classes(sorted(counts)) if len(counts) > 1 else None
    if likeness:
        raise BenchError(f"The classes of {split.place} would be {some(counts)}, which look like {likeness}. {way_out}")
    several = sum(image.reason == SEVERAL_LABELS for image in collection.skipped)
    several += sum(count for name, count in counts.items() if _is_list_of(name, counts))
    if several > LARGE_SHARE * (total + len(collection.skipped)):
        raise BenchError(f"{several:,} images of {split.place} have several labels. Give each one class. {way_out}")


def doubts(collection: Collection) -> list[str]:
    """Warnings of what looks wrong and may be right."""
    notes = []
    repeated = len(collection.files) - len(set(collection.files))
    if repeated:
        notes.append(f"{counted(repeated, 'row')} name a file that an earlier row names too.")

    brightest = collection.images.max(axis=(1, 2, 3))
    blank = int((brightest - collection.images.min(axis=(1, 2, 3)) <= BLANK_LEVELS).sum())
    if blank >= BLANK_SHARE * len(brightest):
        notes.append(
            f"{blank:,} of {len(brightest):,} images come out blank. Check the range of their pixels, and whether the "
            "picture lies in the alpha channel, which is dropped."
        )
    elif brightest.max() <= DARK_LEVEL:
        notes.append(f"The images come out nearly blank: no pixel is brighter than {brightest.max()} of 255.")

    counts = Counter(collection.labels)
    by_letters = defaultdict(list)
    for name in sorted(counts):
        letters = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        by_letters[re.sub(r"(?<=.)[ _-]+", " ", letters)].append(name)
    # a and A are two classes of a set of letters.
    twins = next((names for letters, names in by_letters.items() if len(names) > 1 and len(letters) > 1), None)
    if twins:
        notes.append(f"The classes {' and '.join(map(repr, twins))} differ only in spelling, and were kept apart.")

    odd = [name for name in counts if name.lower() in MAYBE_MISSING or _is_list_of(name, counts)]
    odd += ["-1"] if "-1" in counts and "0" in counts and "-2" not in counts else []
    if odd:
        notes.append(f"Taken as a class, though the name suggests otherwise: {some(map(repr, odd))}.")
    return notes


def _is_list_of(name: str, classes: Counter[str]) -> bool:
    pieces = re.split(r" ?[,;|] ?| ", name)
    return len(pieces) > 1 and all(piece in classes or name.replace(" ", "").isdigit() for piece in pieces)
