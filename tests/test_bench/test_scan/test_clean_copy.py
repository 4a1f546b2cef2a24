"""A clean copy keeps its format, and reads back as the set less the suspects."""

import json
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
from test_bench.test_data.small_set import (
    FORMATS,
    NAMES,
    TEST_NAMES,
    X,
    Y,
    held_out_pictures,
    labelled,
    pictures,
    put,
    read,
    save_split,
    table,
)

from bench.core.data_spec import ReadOptions
from bench.data.reading import locate
from bench.scanner.clean_copy import write_clean

REMOVE = np.isin(range(12), [1, 4, 11])


def cleaned(root):
    """Scanned at a smaller size, which the copy mustn't have."""
    source = locate(root, ReadOptions(size=4))
    write_clean(source, source.read_train(), REMOVE, root.with_name("clean"))
    return root.with_name("clean")


def assert_is_the_rest(root):
    copy = cleaned(root)
    before = read(root)
    after = read(copy)
    assert labelled(after.images, after.labels) == labelled(before.images[~REMOVE], np.array(before.labels)[~REMOVE])
    assert after.names == before.names
    assert locate(copy, ReadOptions()).train.format == locate(root, ReadOptions()).train.format


@pytest.mark.parametrize("format", FORMATS)
def test_of_arrays(tmp_path, format):
    save_split(tmp_path / "set", "train", X, Y, format)
    assert_is_the_rest(tmp_path / "set")


def folds(root):
    pictures(root, "fold{half}/{label}/{i}.png")


def table_with_a_split_column(root):
    paths = held_out_pictures(root, "img/b{i}.png") + pictures(root, "img/a{i}.png")
    table(root / "data.csv", {"file": paths, "label": TEST_NAMES + NAMES, "split": ["test"] * 6 + ["train"] * 12})


def json_lines(root):
    rows = zip(pictures(root, "{i}.png"), NAMES, strict=True)
    put(root / "metadata.jsonl", "".join(json.dumps({"file_name": file, "label": name}) + "\n" for file, name in rows))


def pixel_table(root):
    columns = {f"pixel{place}": column for place, column in enumerate(X[..., 0].reshape(12, -1).T)}
    table(root / "train.csv", {"label": Y, **columns}, ";")


def cifar_archive(root):
    rows = X.repeat(4, 1).repeat(4, 2).transpose(0, 3, 1, 2).reshape(12, -1)
    parts = {
        "data_batch_1": {b"data": rows[:5], b"labels": Y[:5].tolist()},
        "data_batch_2": {b"data": rows[5:], b"labels": Y[5:].tolist()},
        "batches.meta": {b"label_names": NAMES[:3]},
    }
    root.mkdir()
    with tarfile.open(root / "cifar.tar.gz", "w:gz") as archive:
        for name, content in parts.items():
            archive.add(put(root.with_name(name), pickle.dumps(content)), f"cifar/{name}")


@pytest.mark.parametrize("write", [folds, table_with_a_split_column, json_lines, pixel_table, cifar_archive])
def test_of_other_layouts(tmp_path, write):
    write(tmp_path / "set")
    assert_is_the_rest(tmp_path / "set")


def test_an_npz_keeps_exactly_its_arrays_whatever_they_are_called(tmp_path):
    np.savez("set.npz", x_train=X, y_train=Y, x_test=X, y_test=Y, ids=np.arange(12))
    with zipfile.ZipFile("set.npz", "a") as archive:
        for name in ("file", "allow_pickle"):  # np.savez's own keywords
            archive.writestr(f"{name}.npy", archive.read("ids.npy"))
    with np.load(cleaned(tmp_path / "set.npz") / "set.npz") as copy:
        lengths = {key: len(copy[key]) for key in copy}
    assert lengths == {"x_train": 9, "y_train": 9, "x_test": 12, "y_test": 12, "ids": 9, "file": 9, "allow_pickle": 9}
