"""Files that are damaged, ambiguous, too large or hostile."""

import gzip
import os
import pickle
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from PIL import Image
from test_bench.test_data.small_set import read

from bench import BenchError

PIXELS = np.random.default_rng(0).integers(0, 256, (4, 6, 6, 3), dtype=np.uint8)


def picture(path, size=(6, 6)):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(PIXELS[0]).resize(size).save(path)
    return path


def test_unreadable_images_are_named_and_the_others_keep_their_indices(tmp_path):
    paths = [picture(tmp_path / f"set/{name}.png") for name in ("a/0", "a/1", "a/2", "b/3", "b/4")]
    paths[1].write_bytes(b"")
    paths[3].write_bytes(paths[3].read_bytes()[:70])
    found = read(tmp_path / "set")
    assert (found.index.tolist(), found.paths) == ([0, 2, 4], ["a/0.png", "a/2.png", "b/4.png"])
    assert [(each.index, each.name) for each in found.skipped] == [(1, "a/1.png"), (3, "b/3.png")]

    (tmp_path / "set.csv").write_text("set/a/gone.png,x\nset/a/0.png,x\nset/a/2.png,\nset/b/4.png,y\n")
    found = read(tmp_path / "set.csv")
    assert found.index.tolist() == [1, 3]
    assert [each.reason for each in found.skipped] == ["the file is missing", "it has no label"]


@pytest.mark.parametrize(
    ("sizes", "options", "size", "note"),
    [
        ([(20, 10)] * 3, {}, (10, 20), None),
        ([(256, 256)] * 3, {}, (256, 256), None),
        ([(20, 10), (20, 10), (9, 9)], {}, (10, 20), "1 of 3 images were resized to 20×10"),
        ([(20, 10), (30, 30), (50, 40)], {}, (30, 30), "resized to 30×30"),
        ([(1024, 256)] * 3, {}, (128, 512), "resized to 512×128"),
        ([(20, 10)] * 3, {"size": 8}, (8, 8), "resized to 8×8"),
    ],
)
def test_images_keep_their_size_where_they_can_and_a_note_says_where_not(tmp_path, sizes, options, size, note):
    for number, each in enumerate(sizes):
        picture(tmp_path / f"set/{number}/a.png", each)
    found = read(tmp_path / "set", **options)
    assert found.images.shape[1:3] == size
    assert [note in each for each in found.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("arrays", "message", "options"),
    [
        ({"x": PIXELS / 127.5 - 1, "y": range(4)}, "look normalised.*mean and std", {"mean": [0.5], "std": [0.5]}),
        (
            {"x": PIXELS, "label": [0, 1, 0, 1], "target": [1, 1, 0, 0]},
            "label or target.*label_key",
            {"label_key": "label"},
        ),
        ({"x": PIXELS[:, :3], "y": range(4)}, "nhwc or nchw", {"layout": "nhwc"}),
        ({"a": PIXELS, "b": PIXELS, "y": range(4)}, "a or b.*image_key", {"image_key": "a"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path, arrays, message, options):
    np.savez("set.npz", **arrays)
    with pytest.raises(BenchError, match=message):
        read(tmp_path / "set.npz")
    assert np.array_equal(read(tmp_path / "set.npz", **options).images[:, :3], PIXELS[:, :3])


def test_a_pickle_cannot_run_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    (tmp_path / "data_batch_1").write_bytes(pickle.dumps({"data": Payload()}))
    np.savez("set.npz", x=PIXELS, y=np.array([Payload()] * 4))
    for name in ("data_batch_1", "set.npz"):
        with pytest.raises(BenchError, match="mkdir, which could run code"):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def png_bomb(folder, side):
    content = bytearray(picture(folder / "b/bomb.png").read_bytes())
    content[16:24] = struct.pack(">II", side, side)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (folder / "b/bomb.png").write_bytes(content)
    picture(folder / "a/fine.png")


def false_idx(folder, *shape, pack=bytes):
    (folder / "images").write_bytes(pack(struct.pack(">4I", 0x803, *shape) + bytes(100)))
    (folder / "labels").write_bytes(struct.pack(">2I", 0x801, 1) + bytes(1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda folder: png_bomb(folder, 12_000), "bomb.png declares 12,000×12,000 pixels"),
        (lambda folder: png_bomb(folder, 90_000), "bomb.png declares more pixels"),
        (lambda folder: false_idx(folder, 2**31, 28, 28), "size 100.*Is it whole"),
        (lambda folder: false_idx(folder, 200_000, 28, 28, pack=gzip.compress), "size 100.*Is it whole"),
        (lambda folder: None, "is empty"),
        (lambda folder: (folder / "set.npz").write_bytes(b"PK\3\4 cut short"), "Is it whole"),
        (lambda folder: (folder / "set.parquet").write_bytes(b"PAR1 cut short"), "Is it whole"),
        (lambda folder: (folder / "set.csv").write_text("a.png,1\n" * 9), "no column of image paths"),
        (lambda folder: picture(folder / "alone.png"), "isn't a labelled image set"),
    ],
)
def test_what_cannot_be_read_is_refused_before_memory_is_spent(tmp_path, make, message):
    make(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(BenchError, match=message):
            read(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
