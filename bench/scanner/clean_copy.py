"""A copy of the scanned images without the suspects. Pixels are copied as they were stored, and never resized."""

import itertools
import shutil
import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from bench.data.array_files import READERS
from bench.data.collection import Collection
from bench.data.reading import Source
from bench.data.stacks import image_axis
from bench.util.errors import BenchError


def check_offered(source: Source) -> None:
    """Other formats may hold columns, attributes or indices that a copy would lose or leave wrong."""
    train = source.train
    is_plain_npz = train.format == "npz" and len(train.files) == 1 and len(READERS["npz"](train.place)) == 2
    if not source.has_class_folders and not is_plain_npz:
        raise BenchError(
            "--write-clean copies only class folders, and an .npz of nothing but images and labels. Scan without it: "
            "keep.csv lists the index and the path of every image to keep."
        )


def write_clean(source: Source, collection: Collection, remove: np.ndarray, folder: Path) -> None:
    """Images that couldn't be read weren't checked, so they stay out too. The folder appears whole or not at all."""
    check_offered(source)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch:
        draft = Path(scratch) / "draft"
        draft.mkdir()
        if source.has_class_folders:
            _copy_files(source, list(itertools.compress(collection.files, ~remove)), draft)
        else:
            _copy_arrays(source.train.place, collection.index[~remove], len(collection.labelling.texts), draft)
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)


def _copy_files(source: Source, images: list[str], draft: Path) -> None:
    """Each image brings along the files of its own name, such as its caption."""
    assert source.root is not None
    beside = defaultdict(list)
    for folder in source.root.walk():
        for file in folder.files:
            if file.suffix.lower() in (".txt", ".json", ".xml"):
                beside[file.with_suffix("")].append(file)
    for image in map(Path, images):
        for file in (image, *beside[image.with_suffix("")]):
            copy = draft / file.relative_to(source.train.place)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)


def _copy_arrays(path: Path, keep: np.ndarray, count: int, draft: Path) -> None:
    """Not by np.savez, which takes the arrays' names and its own options as one set of keywords."""
    with zipfile.ZipFile(draft / path.with_suffix(".npz").name, "w") as archive:
        for key, stored in READERS["npz"](path).items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, stored.take(keep, image_axis(stored.shape, count)))
