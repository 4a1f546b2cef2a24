"""One small set, saved in every format and in every form that people have it in, always reads the same."""

import gzip
import io
import pickle
import struct
import tarfile

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image
from test_bench.test_data.small_set import image_table, put, read, read_both

from bench.data.collection import class_order

RNG = np.random.default_rng(0)
# Few colours, so that a palette holds them exactly. The first of each class is grey.
IMAGES = RNG.integers(0, 256, (40, 3), dtype=np.uint8)[RNG.integers(0, 40, (9, 6, 8))]
IMAGES[::3] = IMAGES[::3, :, :, :1]
LABELS = np.repeat([0, 1, 2], 3)
NAMES = ["cat", "chien d'été", "鳥"]


def encoded(image, format="PNG", **options):
    buffer = io.BytesIO()
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(buffer, format, **options)
    return buffer.getvalue()


def assert_same(found, images=IMAGES):
    numbered = found.image_set(class_order(found.labels))
    assert np.array_equal(numbered.images.permute(0, 2, 3, 1), images)
    assert numbered.labels.tolist() == LABELS.tolist()
    assert (found.index.tolist(), list(found.skipped), list(found.notes)) == (list(range(9)), [], [])


def class_folders(root, encode=encoded, suffix=".png"):
    paths = [f"{NAMES[label]}/my image {index}{suffix}" for index, label in enumerate(LABELS)]
    for path, image in zip(paths, IMAGES, strict=True):
        put(root / path, encode(image))
    return paths


def is_grey(image):
    return (image == image[..., :1]).all()


def turned(image, format):
    exif = Image.Exif()
    exif[0x0112] = 6
    return encoded(np.rot90(image).copy(), format, exif=exif, lossless=True)


@pytest.mark.parametrize(
    ("suffix", "encode"),
    [
        (".png", encoded),
        (".PNG", encoded),
        ("", encoded),
        (".jpg", encoded),  # a PNG under a wrong name
        (".bmp", lambda image: encoded(image, "BMP")),
        (".png", lambda image: encoded(Image.fromarray(image).convert("RGBA"))),
        (".png", lambda image: encoded(Image.fromarray(image).quantize(64, dither=Image.Dither.NONE))),
        (".tif", lambda image: encoded(Image.fromarray(image).convert("CMYK"), "TIFF")),
        (".png", lambda image: encoded(image[..., 0] if is_grey(image) else image)),
        (".png", lambda image: encoded(image[..., 0].astype(np.uint16) * 257 if is_grey(image) else image)),
        (".png", lambda image: turned(image, "PNG")),
        (".webp", lambda image: turned(image, "WEBP")),
    ],
)
def test_class_folders(tmp_path, suffix, encode):
    paths = class_folders(tmp_path / "set", encode, suffix)
    found = read(tmp_path / "set")
    assert_same(found)
    assert (found.paths, class_order(found.labels)) == (paths, NAMES)


@pytest.mark.parametrize("inside", ["", "train", "archive/Train"])
def test_class_folders_among_litter(tmp_path, inside):
    root = tmp_path / "set" / inside
    class_folders(root)
    for litter in (".DS_Store", "cat/Thumbs.db", "cat/._my image 0.png", "cat/notes.txt", "README.md", "empty/.keep"):
        put(root / litter, b"\0\5\x16\7 litter")
    for copy in ("__MACOSX/cat/a.png", "cat/.ipynb_checkpoints/a.png"):
        put(root / copy, encoded(IMAGES[0]))
    assert_same(read(tmp_path / "set"))


def lines(header, row, ending="\n"):
    def make(paths):
        rows = [
            row.format(
                at=at,
                path=path,
                back=path.replace("/", "\\"),
                name=NAMES[label],
                number=label,
                hot=",".join(str(int(label == k)) for k in range(3)),
            )
            for at, (path, label) in enumerate(zip(paths, LABELS, strict=True))
        ]
        return header + ending.join(rows) + ending

    return make


PLAIN = lines("path,label\n", "{path},{name}")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN, "utf-8-sig"),
        (PLAIN, "utf-16"),
        (PLAIN, "utf-16-be"),
        (lines("", "{path},{name}"), "utf-8"),
        (lines("label\tfile\r\n", "{name}\t{back}", "\r\n"), "utf-16"),
        (lines("sep=;\nDatei;Klasse\n", '"{path}";"{name}"'), "utf-8"),
        (lines("My training set, second export\n\nimage, class\n", "{path}, {number}", "\n\n,\n"), "utf-8"),
        (lines(",filename,label\n", "{at},{path},{number}.0"), "utf-8"),
        (lines("id,file,label,class_name,split\n", "{at},./{path},{number},{name},train"), "utf-8"),
        (lines("path,label,note\0\n", "{path},{name},"), "utf-8"),
        (lines("file,a,b,c\n", "{path},{hot}"), "utf-8"),
    ],
)
def test_tables(tmp_path, text, encoding):
    assert_same(read(put(tmp_path / "labels.csv", text(class_folders(tmp_path)).encode(encoding))))


@pytest.mark.parametrize(
    "arrays",
    [
        {"images": IMAGES, "labels": LABELS},
        {"x_train": IMAGES.transpose(0, 3, 1, 2), "y_train": LABELS + 1, "x_test": IMAGES[:4], "y_test": LABELS[:4]},
        {"X": IMAGES / 255, "Y": np.eye(3)[LABELS]},
        {"data": IMAGES.astype(np.float32), "targets": np.array([2, 10, 11])[LABELS][:, None]},
        {"train_images": (IMAGES / 255).astype(np.float16), "train_labels": np.array(NAMES)[LABELS]},
        {"arr_0": IMAGES.astype(np.int64), "arr_1": np.array(NAMES, dtype=object)[LABELS]},
        {"imgs": IMAGES.astype(np.uint16) * 257, "label": LABELS.astype(float), "ids": np.arange(9)},
        {"x": np.concatenate([IMAGES, np.full_like(IMAGES[..., :1], 255)], 3), "y": LABELS.astype("S")},
    ],
)
def test_npz(tmp_path, arrays):
    with (tmp_path / "set.bin").open("wb") as file:
        np.savez_compressed(file, **arrays)
    assert_same(read(tmp_path / "set.bin"))


def test_normalised_floats_read_the_same_once_their_mean_and_std_are_given(tmp_path):
    mean, std = (0.4, 0.5, 0.6), (0.2, 0.25, 0.3)
    np.savez("set.npz", x=(IMAGES / 255 - mean) / std, y=LABELS)
    assert_same(read(tmp_path / "set.npz", mean=mean, std=std))


def test_hugging_faces_shards_are_one_set_with_its_class_names(tmp_path):
    for number, rows in enumerate((slice(4), slice(4, 9))):
        pq.write_table(image_table(IMAGES[rows], LABELS[rows]), f"train-0000{number}-of-00002.parquet")
    assert_same(found := read(tmp_path))
    assert found.names == {"0": "ant", "1": "bee", "2": "wasp"}


def idx(array):
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.astype(np.uint8).tobytes()


@pytest.mark.parametrize("forms", [[""], [".gz"], ["", ".gz"]])
def test_idx_and_grey_arrays(tmp_path, forms):
    grey = IMAGES[..., :1]
    for form in forms:
        for name, array in {
            "train-images": grey[..., 0],
            "train-labels": LABELS,
            "t10k-images": grey[:4, ..., 0],
            "t10k-labels": LABELS[:4],
        }.items():
            path = put(tmp_path / f"root/MNIST/raw/{name}-ubyte{form}", (gzip.compress if form else bytes)(idx(array)))
    np.savez("grey.npz", x=grey[..., 0], y=LABELS)
    np.savez("thrice.npz", x=grey.repeat(3, 3), y=LABELS)
    for path in ("root", f"root/MNIST/raw/train-images-ubyte{forms[0]}", "grey.npz", "thrice.npz"):
        assert_same(read(tmp_path / path), grey)


@pytest.mark.parametrize("hundred", [False, True])
def test_cifar_batches_loose_and_in_their_archive(tmp_path, hundred):
    images = RNG.integers(0, 256, (9, 32, 32, 3), dtype=np.uint8)
    key = b"fine_label" if hundred else b"label"

    def batch(rows):
        coarse = {b"coarse_labels": [0] * len(LABELS[rows])} if hundred else {}
        return {
            b"data": images[rows].transpose(0, 3, 1, 2).reshape(-1, 3072),
            key + b"s": LABELS[rows].tolist(),
            **coarse,
        }

    files = (
        {"train": batch(slice(9)), "test": batch(slice(2))}
        if hundred
        else {"data_batch_1": batch(slice(5)), "data_batch_2": batch(slice(5, 9)), "test_batch": batch(slice(2))}
    )
    files["meta" if hundred else "batches.meta"] = {key + b"_names": [name.encode() for name in NAMES]}
    for name, content in files.items():
        put(tmp_path / "root/cifar-python" / name, pickle.dumps(content, protocol=2))
    with tarfile.open(tmp_path / "cifar.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "root/cifar-python", "cifar-python")
    put(tmp_path / "root/cifar.tar.gz", (tmp_path / "cifar.tar.gz").read_bytes())  # as torchvision leaves it
    for path in ("root", "cifar.tar.gz"):
        assert_same(found := read(tmp_path / path), images)
        assert found.names["1"] == NAMES[1]
        assert np.array_equal(read_both(tmp_path / path)[1].images, images[:2])
