"""The check of sense that follows every reading, whatever the format."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from bench.core.data_spec import ReadOptions
from bench.data import naming
from bench.data.collection import Collection
from bench.data.labels import MAYBE_MISSING, SEVERAL_LABELS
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
    splits = [name for name in names if naming.is_split(name)]
    parts = [name for name in names if naming.is_part(name)]
    storage = [name for name in names if naming.is_holder(name) or naming.is_aside(name)]
    # train_images beside test_images. Boats beside a train and a test may be just that.
    stems = Counter(naming.without_split(name) for name in splits)
    has_paired_splits = any(stem and count > 1 for stem, count in stems.items()) and any(map(naming.is_test, splits))
    is_all_structure = len({*splits, *parts, *storage}) == len(names)
    if len(parts) > 1 and 2 * len(parts) > len(names):
        return "folds or shards"
    if splits and (has_paired_splits or is_all_structure) and len(names) <= FEW_CLASSES:
        return "splits"
    return "places where files are kept" if names and is_all_structure else None


def stop_at_nonsense(collection: Collection, options: ReadOptions, are_folders: bool, name: object) -> None:
    """Raises if the labels can hardly be the classes."""
    classes = sorted(set(collection.labels))
    likeness = why_not_classes(classes) if len(classes) > 1 else None
    is_asked_for = options.labels_from if are_folders else options.label_key
    if likeness and not is_asked_for:
        confirmation = (
            setting("labels_from", "folders") if are_folders else setting("label_key", collection.labelling.key)
        )
        way_out = "Name the folder or the table of the training set" if are_folders else "Name another column"
        raise BenchError(
            f"The classes of {name} would be {some(classes)}, which look like {likeness}. {way_out}. "
            f"If they really are the classes, say so with {confirmation}"
        )
    if len(classes) > FEW_CLASSES and len(collection.labels) < 2 * len(classes):
        way_out = (
            "Name a folder of class folders, or a table."
            if are_folders
            else "Name the classes with the label_key option."
        )
        raise BenchError(
            f"{len(collection.labels):,} images have {len(classes):,} different labels ({some(classes, 3)}), "
            f"from {collection.labelling.source}. {way_out}"
        )
    several = sum(image.reason == SEVERAL_LABELS for image in collection.skipped)
    if several > len(collection.labels):
        raise BenchError(f"{several:,} images of {name} have several labels. Give each image one class.")


def doubts(collection: Collection, unused_images: int) -> list[str]:
    """Warnings of what looks wrong and may be right. `unused_images` lie with the set and are in no split."""
    return [*_of_unused(collection, unused_images), *_of_pixels(collection), *_of_classes(collection)]


def _of_unused(collection: Collection, unused_images: int) -> list[str]:
    notes = []
    rows = len(collection.labels) + len(collection.skipped)
    if len(collection.skipped) >= LARGE_SHARE * rows:
        share = len(collection.skipped) / rows
        notes.append(f"A large share is unused: {share:.0%} of the {rows:,} images were skipped.")
    if unused_images >= LARGE_SHARE * (rows + unused_images):
        notes.append(f"A large share is unused: {unused_images:,} image files belong to no class and no other split.")
    repeated = len(collection.files) - len(set(collection.files))
    if repeated:
        notes.append(f"{counted(repeated, 'row')} name a file that an earlier row names too.")
    return notes


def _of_pixels(collection: Collection) -> list[str]:
    brightest = collection.images.max(axis=(1, 2, 3))
    blank = int((brightest - collection.images.min(axis=(1, 2, 3)) <= BLANK_LEVELS).sum())
    if blank >= BLANK_SHARE * len(brightest):
        return [
            f"{blank:,} of {len(brightest):,} images come out blank. Check the range of their pixels, and whether the "
            "picture lies in the alpha channel, which is dropped."
        ]
    if brightest.max() <= DARK_LEVEL:
        return [f"The images come out nearly blank: no pixel is brighter than {brightest.max()} of 255."]
    return []


def _of_classes(collection: Collection) -> list[str]:
    classes = sorted(set(collection.labels))
    notes = []
    by_letters = defaultdict(list)
    for name in classes:
        letters = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        by_letters[re.sub(r"(?<=.)[ _-]+", " ", letters)].append(name)
    # a and A are two classes of a set of letters.
    twins = next((names for letters, names in by_letters.items() if len(names) > 1 and len(letters) > 1), None)
    if twins:
        notes.append(f"The classes {' and '.join(map(repr, twins))} differ only in spelling, and were kept apart.")

    known = set(classes)
    joined = [name for name in classes if _is_list_of(name, known)]
    if joined:
        notes.append(f"Labels such as {joined[0]!r} look like lists of classes. Each was taken as a class of its own.")

    odd = [name for name in classes if name.lower() in MAYBE_MISSING or naming.is_aside(name) or naming.is_holder(name)]
    odd += [name for name in classes if naming.is_plain_test(name)]
    odd += ["-1"] if {"-1", "0"} <= known and "-2" not in known else []
    if odd and len(odd) < len(classes):
        notes.append(f"Taken as a class, though the name suggests otherwise: {some(map(repr, odd))}.")
    return notes


def _is_list_of(name: str, classes: set[str]) -> bool:
    pieces = re.split(r" ?[,;|] ?| ", name)
    return len(pieces) > 1 and set(pieces) <= classes
