"""A clean copy is whole, or isn't offered."""

from pathlib import Path

import numpy as np
import pytest
from test_bench.test_data.small_set import NAMES, X, Y, assert_holds, pictures, put, read, save_split, table

from bench.cli import main
from bench.core.data_spec import ReadOptions
from bench.data.reading import locate
from bench.scanner.clean_copy import write_clean

REMOVE = np.isin(range(12), [1, 4, 11])


def cleaned(root):
    """Scanned at a smaller size, which the copy mustn't have."""
    source = locate(root, ReadOptions(size=4))
    write_clean(source, source.read_train(), REMOVE, root.with_name("clean"))
    return root.with_name("clean")


@pytest.mark.parametrize(
    "write",
    [lambda root: pictures(root, "fold{half}/{label}/{i}.png"), lambda root: save_split(root, "train", X, Y, "npz")],
)
def test_it_reads_back_as_the_set_less_the_suspects(tmp_path, write):
    write(tmp_path / "set")
    before = read(tmp_path / "set")
    assert_holds(read(cleaned(tmp_path / "set")), before.images[~REMOVE], np.array(before.labels)[~REMOVE])


def test_the_captions_of_the_kept_images_come_along(tmp_path):
    for path in pictures(tmp_path / "set", "{label}/{i}.png"):
        put((tmp_path / "set" / path).with_suffix(".txt"), "An insect.")
    copy = cleaned(tmp_path / "set")
    captions = {path.stem for path in copy.rglob("*.txt")}
    assert (len(captions), captions) == (9, {path.stem for path in copy.rglob("*.png")})


@pytest.mark.parametrize(
    "write",
    [
        lambda root: table(root / "data.csv", {"file": pictures(root, "{i}.png"), "label": NAMES, "age": range(12)}),
        lambda root: save_split(root, "train", X, Y, "hdf5"),
        lambda root: np.savez(root / "set.npz", x=X, y=Y, poison_indices=[1, 2]),
        lambda root: np.savez(root / "set.npz", x_train=X, y_train=Y, x_test=X, y_test=Y),
    ],
)
def test_what_a_copy_would_lose_or_leave_wrong_is_refused_before_the_scan(write, capsys):
    Path("set").mkdir()
    write(Path("set"))
    assert main(["scan", "set", "--write-clean", "clean"]) == 2
    assert "keep.csv" in capsys.readouterr().err
    assert not Path("clean").exists()
