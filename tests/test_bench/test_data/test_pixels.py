"""Pixel depth, rotation, and the image formats that need a library of their own."""

import io
import os
import struct
import sys
import zlib

import numpy as np
import pytest
from PIL import Image
from test_bench.test_data.small_set import (
    NAMES,
    X,
    Y,
    assert_holds,
    encoded,
    pictures,
    put,
    read,
    read_both,
    save_split,
)

from bench import BenchError
from bench.core.data_spec import ReadOptions
from bench.data import decoding
from bench.data.memory import from_memory
from bench.data.reading import locate

# The first class is dark, so that a scale of each image's own would show.
GREY = X[..., 0] // np.where(Y == 0, 8, 1).astype(np.uint8)[:, None, None]


def save(root, contents, suffix):
    for number, (content, name) in enumerate(zip(contents, NAMES, strict=True)):
        put(root / name / f"{number:02}{suffix}", content)
    return root


def in_order(collection):
    return collection.images[np.argsort([path.rpartition("/")[2] for path in collection.paths])].astype(int)


@pytest.mark.parametrize(
    ("stored", "has_note"),
    [
        (GREY.astype(np.uint16), False),
        (GREY.astype(np.uint16) * 257, False),
        (GREY.astype(np.uint16) * 16, True),
        (GREY.astype(np.uint16) * 64, True),
        (GREY.astype(np.int32) * 4, True),
        (GREY.astype(np.int32) << 16, True),
        (GREY.astype(np.int32) * 8 - 1000, True),
        (GREY.astype(np.float32), False),
        (GREY.astype(np.float32) / 255, False),
        (GREY.astype(np.float32) / 127.5 - 1, True),
        (GREY.astype(np.float32) / 50, True),
    ],
)
def test_one_scale_serves_the_whole_set(tmp_path, stored, has_note):
    found = read(save(tmp_path, [encoded(image, "TIFF") for image in stored], ".tif"))
    assert np.abs(in_order(found)[..., 0] - GREY).max() <= 1
    assert ["one scale" in note for note in found.notes] == [True] * has_note


def test_one_float_a_little_over_one_does_not_darken_its_image(tmp_path):
    stored = GREY.astype(np.float32) / 255
    stored[1, 0, :2] = 1.01, 1
    found = read(save(tmp_path, [encoded(image, "TIFF") for image in stored], ".tif"))
    assert in_order(found)[1, 0, :3, 0].tolist() == [255, 255, GREY[1, 0, 2]]


@pytest.mark.parametrize("as_files", [True, False])
@pytest.mark.parametrize(
    ("stored", "outlier"),
    [(GREY.astype(np.uint16), 65535), (GREY.astype(np.uint16) * 16, 65535), (GREY.astype(np.float32) / 255, 200)],
)
@pytest.mark.parametrize("images", [1, 12])
def test_a_hot_pixel_leaves_the_images_their_contrast(tmp_path, stored, outlier, as_files, images):
    stored = stored.copy()
    stored[:images, 0, 0] = outlier
    if as_files:
        found = in_order(read(save(tmp_path, [encoded(image, "TIFF") for image in stored], ".tif")))
    else:
        np.savez("set.npz", x=stored, y=Y)
        found = read(tmp_path).images.astype(int)
    assert np.abs(found[:, 1:, :, 0] - GREY[:, 1:]).max() <= 1


def test_grey_and_palette_files_give_one_tensor_down_to_its_strides(tmp_path):
    def content(image, mode):
        buffer = io.BytesIO()
        Image.fromarray(image).convert(mode).save(buffer, "PNG")
        return buffer.getvalue()

    grey, palette = (
        read(save(tmp_path / mode, [content(image, mode) for image in GREY], ".png")).image_set(sorted(set(NAMES)))
        for mode in "LP"
    )
    assert (grey.digest, grey.images.stride()) == (palette.digest, palette.images.stride())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_names_that_are_not_unicode_become_text_that_a_report_can_hold(tmp_path):
    pictures(tmp_path, os.fsdecode(b"{label}\xe9/\xe8{i}.png"))
    found = read(tmp_path)
    assert (found.labels[0], found.paths[0]) == (r"ant\xe9", r"ant\xe9/\xe80.png")


@pytest.mark.parametrize("form", [np.array, list, lambda images: list(map(Image.fromarray, images))])
def test_images_in_memory_read_as_files_do(form):
    assert_holds(from_memory(form(X), NAMES, ReadOptions()))


def test_arrays_of_mixed_sizes_in_memory():
    images = [image.transpose(2, 0, 1) / 255 for image in (X[0, :6], *X[1:])]
    found = from_memory(images, Y, ReadOptions())
    assert (found.images[1:].tolist(), "1 of 12" in found.notes[0]) == (X[1:].tolist(), True)


def deep_colour_png(pixels):
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    header = struct.pack(">IIBBBBB", 8, 8, 16, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


@pytest.mark.parametrize("factor", [16, 257])
def test_colour_of_12_or_16_bits_keeps_its_detail(tmp_path, factor):
    found = read(save(tmp_path, [deep_colour_png(image.astype(int) * factor) for image in X], ".png"))
    assert np.abs(in_order(found) - X).max() <= 1


def test_a_darker_test_split_has_the_training_splits_scale(tmp_path):
    np.savez("set.npz", x_train=X.astype(np.uint16) * 16, y_train=Y, x_test=X.astype(np.uint16), y_test=Y)
    found, held = read_both(tmp_path / "set.npz")
    assert (found.images.max(), held.images.max()) == (254, 16)


def turned(pixels, format):
    exif = Image.Exif()
    exif[0x0112] = 6
    return encoded(np.rot90(pixels).copy(), format, exif=exif)


@pytest.mark.parametrize("format", ["TIFF", "PNG"])
def test_a_rotated_image_is_turned_and_not_stretched(tmp_path, format):
    tall = X[:, :, :5]
    found = read(save(tmp_path, [turned(image, format) for image in tall], f".{format.lower()}"))
    assert (in_order(found).tolist(), found.notes) == (tall.tolist(), [])


@pytest.mark.parametrize("format", ["TGA", "PCX", "SGI", "QOI"])
def test_rarer_formats_are_read(tmp_path, format):
    Image.init()
    if format not in Image.SAVE:
        pytest.skip("this Pillow doesn't write it")
    assert_holds(read(save(tmp_path, [encoded(image, format) for image in X], f".{format.lower()}")))


def dicom(pixels, interpretation="MONOCHROME2", bits=8, **tags):
    import pydicom

    dataset = pydicom.Dataset()
    dataset.set_pixel_data(pixels, interpretation, bits)
    dataset.update({"SOPClassUID": pydicom.uid.SecondaryCaptureImageStorage, **tags})
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "suffix"),
    [
        (dicom, ".dcm"),
        (lambda image: dicom(image.astype(np.uint16) * 16, bits=12), ""),
        (lambda image: dicom(255 - image, "MONOCHROME1"), ".IMA"),
        (lambda image: dicom(image.astype(np.uint16) + 1000, bits=16, RescaleSlope=1, RescaleIntercept=-1000), ".dcm"),
    ],
)
def test_dicom(tmp_path, make, suffix):
    assert np.abs(in_order(read(save(tmp_path, map(make, GREY), suffix)))[..., 0] - GREY).max() <= 1


def test_a_dicom_volume_is_skipped_and_a_vast_one_is_refused_from_its_header(tmp_path):
    pictures(tmp_path, "{label}/{i}.png")
    put(tmp_path / "ant/volume.dcm", dicom(GREY))
    assert "volume" in read(tmp_path).skipped[0].reason
    put(tmp_path / "ant/vast.dcm", dicom(GREY[0], Rows=60_000, Columns=60_000))
    with pytest.raises(BenchError, match=r"vast.dcm declares 60,000×60,000"):
        read(tmp_path)


def heic(pixels):
    import pillow_heif

    buffer = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(buffer, quality=-1, chroma=444, matrix_coefficients=0)
    return buffer.getvalue()


def test_heic(tmp_path):
    put(tmp_path / "ant/a.HEIC", heic(X[0]))
    put(tmp_path / "bee/b.png", encoded(X[1]))
    assert np.abs(read(tmp_path).images.astype(int) - X[:2]).max() <= 1


@pytest.mark.parametrize(
    ("module", "write", "advice"),
    [
        ("pillow_heif", lambda root: save(root, [b"\0\0\0\x18ftypheic"] * 12, ".heic"), "HEIC .* install pillow-heif"),
        ("pydicom", lambda root: save(root, map(dicom, GREY), ".dcm"), "DICOM .* install pydicom"),
        ("h5py", lambda root: save_split(root, "train", X, Y, "hdf5"), r"HDF5 .* install h5py.*\[hdf5\]"),
        ("h5py", lambda root: save_split(root, "train", X, Y, "matlab 7.3"), "install h5py"),
    ],
)
def test_a_missing_extra_is_named_with_the_command_that_installs_it(tmp_path, monkeypatch, module, write, advice):
    write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(BenchError, match=advice):
        read(tmp_path)


@pytest.mark.parametrize("names", [["ant/0.png", "bee/1.png"], ["data/train.parquet"], ["train.csv"]])
def test_git_lfs_pointers_are_named_as_such(tmp_path, names):
    for name in names:
        put(tmp_path / name, "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n")
    with pytest.raises(BenchError, match="git lfs pull"):
        read(tmp_path)


def test_a_preview_counts_all_images_and_decodes_a_sample(tmp_path, monkeypatch):
    pictures(tmp_path, "{label}/{i}.png")
    monkeypatch.setattr(decoding, "PREVIEW_FILES", 4)
    found = locate(tmp_path, ReadOptions()).read_train(preview=True)
    assert (len(found.labels), len(found.images)) == (12, 4)
