"""Writes a poisoned set as a folder, which appears whole or not at all."""

import io
import json
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bench.exchange import layout
from bench.exchange.layout import About
from bench.exchange.reading import ImportedSet
from bench.plugins.truth import Truth
from bench.records.spreadsheet import csv_bytes
from bench.util.errors import BenchError
from bench.util.files import write_atomically


def check_is_free(out: Path) -> None:
    is_empty_folder = out.is_dir() and not any(out.iterdir())
    # The current folder can't be replaced, since the user's shell would be left in a deleted one.
    if out.exists() and (not is_empty_folder or out.samefile(Path.cwd())):
        raise BenchError(f"{out} is there already, and an export never overwrites. Give --out a new folder.")


def write_set(poisoned: ImportedSet, out: Path) -> None:
    """The files go to a hidden folder beside `out`, which takes its name once all is written."""
    draft = out.with_name(f".{out.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        for name, content in _files(poisoned):
            write_atomically(draft / name, content)
        check_is_free(out)
        if out.exists():
            out.rmdir()  # Windows won't rename onto an empty folder
        draft.rename(out)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _files(poisoned: ImportedSet) -> Iterator[tuple[str, bytes]]:
    truth = poisoned.truth
    test = poisoned.dataset.test
    order = poisoned.order
    yield layout.ABOUT_SET, _json(poisoned.about)
    yield layout.TRAIN_IMAGES, _pixels(truth.data.images[order])
    yield layout.TRAIN_LABELS, _npy(truth.data.labels[order])
    yield layout.TEST_IMAGES, _pixels(test.images)
    yield layout.TEST_LABELS, _npy(test.labels)

    rows = (~truth.is_clean[order]).nonzero().flatten()
    touched = order[rows]
    yield layout.ABOUT_ATTACK, _json(poisoned.attack)
    yield layout.TOUCHED, _table(truth, touched, rows)
    yield layout.ORIGINAL_INDICES, _npy(order)
    if truth.poisoning is None:
        return
    if truth.has_originals:
        yield layout.ORIGINAL_IMAGES, _pixels(truth.clean.images[touched])
    marked = truth.marked_test(test)
    yield layout.MARKED_IMAGES, _pixels(marked.images)
    yield layout.MARKED_INDICES, _npy(marked.indices)
    yield layout.MARKED_LABELS, _npy(marked.labels)
    if truth.poisoning.pattern is not None:
        yield layout.PATTERN, _pixels(truth.poisoning.pattern.to(torch.float32))


def _table(truth: Truth, touched: Tensor, rows: Tensor) -> bytes:
    """The `touched` images of the truth are in these `rows` of the files."""
    kinds = [layout.POISON if is_poison else layout.COVER for is_poison in truth.is_poison[touched]]
    original_labels = truth.clean.labels[touched].tolist()
    return csv_bytes(layout.TOUCHED_COLUMNS, zip(rows.tolist(), original_labels, kinds, strict=True))


def _json(about: About) -> bytes:
    return f"{json.dumps(about.model_dump(mode='json'), indent=2)}\n".encode()


def _pixels(images: Tensor) -> bytes:
    """With the channels last, as NumPy's users and Pillow have them."""
    return _npy(images.movedim(-3, -1))


def _npy(tensor: Tensor) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, tensor.detach().contiguous().numpy(), allow_pickle=False)
    return buffer.getvalue()
