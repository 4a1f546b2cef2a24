"""Every word that the rules know in the names of files, folders, arrays and columns."""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

# Too large to look through, and never a place for a set's images.
TOOL_FOLDERS = {".git", ".venv", ".tox", ".cache", "__pycache__", "__MACOSX", "bench-runs", "bench-scan"}
JUNK = {"thumbs.db", "desktop.ini", "@eadir", "$recycle.bin", "lost+found", "system volume information"}
TRAIN = "train"
TRAIN_WORDS = {"train", "training", "trainval", "trn"}
# In order of preference, where a data set has several.
TEST_WORDS = (
    *("test", "t10k", "testing", "tests", "tst"),
    *("validation", "valid", "val", "validate", "dev", "eval", "evaluation", "holdout", "heldout"),
)
SPLIT_WORDS = {*TRAIN_WORDS, *TEST_WORDS}
# With a number, these name one of the pieces that a set was cut into.
PART_WORDS = {"fold", "kfold", "cv", "shard", "part", "partition", "batch", "chunk", "split", "subset", "set", "volume"}
PICTURE_WORDS = {"image", "images", "img", "imgs", "jpegimages"}
IMAGE_WORDS = {*PICTURE_WORDS, "x", "data", "pixels"}
# Folders that hold a set or its images, whatever their classes are.
HOLDER_WORDS = {*PICTURE_WORDS, "data", "dataset", "datasets", "set", "files"}
MASK_WORDS = {"mask", "masks", "seg", "segmentation", "segmentations", "trimap", "trimaps", "gt", "annotations"}
# Folders of pictures that lie beside a set and aren't part of it.
ASIDE_WORDS = {
    *MASK_WORDS - {"seg"},
    *("sample", "samples", "examples", "docs", "assets", "figures", "plots", "preview", "previews", "thumbnails"),
    *("thumbs", "unlabeled", "unlabelled", "pred", "predict", "prediction", "predictions", "inference", "meta"),
}
# These may list every image, with its photographer where a table has the label.
DOCUMENT_WORDS = {"license", "licenses", "licence", "copying", "credits", "attribution", "attributions", "readme"}
CACHE_WORDS = {"cache", "caches", "cached"}
# What a program made from a set.
OUTPUT_WORDS = {
    *("log", "logs", "history", "metrics", "results", "predictions", "preds", "features", "embeddings", "stats"),
    *("mean", "std", "model", "weights", "checkpoint", "ckpt"),
}
LIST_WORDS = {"list", "lists", "id", "ids", "idx", "index", "indices", "splits"}
# A column with one of these words divides a set, and so does one with only those of the second kind.
DIVIDING_WORDS = {"split", "splits", "partition", "fold", "folds", "kfold"}
HEADING_WORDS = {*SPLIT_WORDS, "set", "subset", "usage", "phase"}
TABLE_FOLDER_WORDS = {"annotation", "annotations", "labels", "meta", "metadata", "csv", "lists", "splits"}
LABEL_WORDS = {"label", "labels", "class", "classes", "classid", "classname", "target", "targets", "category"}
# What particular fields call their classes.
FIELD_LABELS = {"dx", "diagnosis", "species", "breed", "emotion", "digit", "gt", "ground truth", "lbl", "lbls"}

# As in trainset, xtest and testimages.
_GLUED = re.compile(
    r"([xy]?)(training|train|testing|test|validation|valid|val)(set|data|dataset|images|labels|list|[xy])?"
)


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without its numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    found: list[str] = []
    for word in re.findall(r"t10k|[^\W\d_]+", spaced):
        glued = _GLUED.fullmatch(word)
        found += filter(None, glued.groups()) if glued else [word]
    return tuple(found)


def has_word(name: str, known: Iterable[str]) -> bool:
    return not set(words(name)).isdisjoint(known)


def has_only(name: str, known: set[str]) -> bool:
    return bool(words(name)) and set(words(name)) <= known


def ends_in(name: str, known: set[str]) -> bool:
    return not known.isdisjoint(words(name)[-1:])


def is_junk(name: str) -> bool:
    """Left by an operating system, an editor or ourselves."""
    return name.startswith(".") or name in TOOL_FOLDERS or name.lower() in JUNK


def is_document(file: Path) -> bool:
    return has_word(file.stem, DOCUMENT_WORDS) or has_word(file.name, CACHE_WORDS)


def split_of(name: str) -> str:
    """TRAIN, or the word that makes it a test split, or nothing."""
    if has_word(name, TRAIN_WORDS):
        return TRAIN
    return next((word for word in TEST_WORDS if word in words(name)), "")


def is_test(split: str) -> bool:
    return split not in ("", TRAIN)


def is_plain_split(name: str) -> bool:
    """True of train and test_images, and not of bullet_train or test_tube."""
    return bool(split_of(name)) and has_only(name, SPLIT_WORDS | HOLDER_WORDS | PART_WORDS)


def is_split_list(name: str) -> bool:
    """True of train_test_split, val_ids and folds, and not of train_config or class_indices."""
    dividers = SPLIT_WORDS | DIVIDING_WORDS
    return has_word(name, dividers) and has_only(name, dividers | LIST_WORDS | HOLDER_WORDS)


def is_split_heading(name: str) -> bool:
    """True of cv_fold, subset and is_valid, and not of blood_test or moon_phase."""
    is_plain = has_word(name, HEADING_WORDS) and has_only(name, HEADING_WORDS | {"is", "data", "id", "status", "image"})
    return is_plain or has_word(name, DIVIDING_WORDS)


def without_split(name: str) -> tuple[str, ...]:
    """What x_train and x_test have in common."""
    return tuple(word for word in words(name) if word not in SPLIT_WORDS)


def part_number(name: str) -> int | None:
    """Of fold_0, images_part_2 or images_001."""
    number = re.search(r"\d+$", name)
    return int(number[0]) if number and ends_in(name, PART_WORDS | PICTURE_WORDS | TRAIN_WORDS) else None


def count_up(numbers: Iterable[int | None]) -> bool:
    """Whether they run from 0 or 1 with no gap, as the pieces of a whole set do."""
    found = list(numbers)
    return set(found) in (set(range(len(found))), set(range(1, len(found) + 1)))


def is_aside(name: str) -> bool:
    """True of masks and train_masks. A numbered sample_1 or a blood_sample is more likely a class."""
    allowed = ASIDE_WORDS | HOLDER_WORDS | SPLIT_WORDS | {"seg", "single"}
    return has_word(name, ASIDE_WORDS) and has_only(name, allowed) and not re.search(r"\d", name)


def is_label(name: str) -> bool:
    return without_split(name) == ("y",) or has_word(name, LABEL_WORDS)


def is_field_label(name: str) -> bool:
    return " ".join(without_split(name)) in FIELD_LABELS


def why_not_classes(names: Sequence[str]) -> str | None:
    """What these names look like, if it isn't classes."""
    splits = [name for name in names if split_of(name)]
    parts = [name for name in names if part_number(name) is not None or name.lower().startswith("shard")]
    storage = [name for name in names if has_only(name, HOLDER_WORDS) or is_aside(name)]
    if len(parts) > 1 and 2 * len(parts) > len(names):
        return "folds or shards"
    # cats_train beside cats_test. Boats beside a train and a test may be just that.
    has_pairs = any(stem and count > 1 for stem, count in Counter(map(without_split, splits)).items())
    if has_pairs or len({*splits, *parts, *storage}) == len(names):
        return "splits" if splits else "places where files are kept"
    return None
