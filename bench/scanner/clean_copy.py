"""A copy of the scanned images without the suspects. Pixels are copied as they were stored, and never resized."""

import tempfile
from pathlib import Path

import numpy as np

from bench.data.collection import Collection
from bench.data.reading import Source


def write_clean(source: Source, collection: Collection, remove: np.ndarray, folder: Path) -> None:
    """Images that couldn't be read weren't checked, so they stay out too. The folder appears whole or not at all."""
    keep = np.zeros(len(collection.labelling.texts), dtype=bool)
    keep[collection.index[~remove]] = True
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch:
        draft = Path(scratch) / "draft"
        draft.mkdir()
        source.train.write_copy(collection, keep, draft)
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
