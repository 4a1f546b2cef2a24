"""One small set with a test split, and ways to save it. No two of its images are alike."""

import csv
import io
import json
import pickle
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data.reading import locate

_RNG = np.random.default_rng(0)
X = _RNG.integers(0, 256, (12, 8, 8, 3), dtype=np.uint8)
Y = np.arange(12) % 3
TEST_X = _RNG.integers(0, 256, (6, 8, 8, 3), dtype=np.uint8)
TEST_Y = np.arange(6) % 3
CLASSES = ["ant", "bee", "wasp"]
NAMES = [CLASSES[label] for label in Y]
TEST_NAMES = [CLASSES[label] for label in TEST_Y]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def encoded(pixels, format="PNG", **options):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, format, **options)
    return buffer.getvalue()


def pictures(root, pattern, images=X, labels=NAMES):
    """Saves them as PNG, whatever the suffix, and returns their paths from `root`.

    `pattern` may use {i}, {label}, {half}, which is 0 and 1 in turn, and {nth}, the place within the class.
    """
    paths = [pattern.format(i=i, label=labels[i], half=i % 2, nth=i // 3) for i in range(len(images))]
    for path, pixels in zip(paths, images, strict=True):
        put(root / path, encoded(pixels))
    return paths


def held_out_pictures(root, pattern, labels=TEST_NAMES):
    return pictures(root, pattern, TEST_X, labels)


def names(paths):
    return [path.rpartition("/")[2] for path in paths]


def ids(paths):
    return [name.rpartition(".")[0] for name in names(paths)]


def table(path, columns, separator=",", header=True, encoding="utf-8", above=""):
    text = io.StringIO()
    rows = list(zip(*columns.values(), strict=True))
    csv.writer(text, delimiter=separator).writerows([list(columns), *rows] if header else rows)
    return put(path, (above + text.getvalue()).encode(encoding))


def image_table(images=X, labels=Y, **columns):
    """As Hugging Face's datasets library makes it."""
    features = {"info": {"features": {"label": {"names": CLASSES, "_type": "ClassLabel"}}}}
    cells = [{"bytes": encoded(pixels), "path": None} for pixels in images]
    return pa.table({"image": cells, "label": labels, **columns}, metadata={"huggingface": json.dumps(features)})


def save_arrow(path, content, new=pa.ipc.new_stream):
    path.parent.mkdir(parents=True, exist_ok=True)
    with new(str(path), content.schema) as writer:
        writer.write_table(content)


def save_hdf5(path, arrays, **options):
    import h5py

    with h5py.File(path, "w", **options) as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    save_hdf5(path, {key: array.T for key, array in arrays.items()}, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_idx(path, array):
    put(path, struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.astype(np.uint8).tobytes())


def save_split(root, split, images, labels, format):
    """One split of the set, in a format that holds the images itself."""
    import torch
    from safetensors.numpy import save_file
    from scipy.io import savemat

    root.mkdir(parents=True, exist_ok=True)
    tensors = torch.tensor(images).permute(0, 3, 1, 2) / 255
    images_last = {"X": images.transpose(1, 2, 3, 0), "y": labels[:, None]}
    match format:
        case "npz":
            np.savez(root / f"{split}.npz", images=images, labels=labels)
        case "npz shards":
            for shard, rows in enumerate((slice(0, 2), slice(2, None))):
                np.savez(root / f"{split}-{shard}.npz", images=images[rows], labels=labels[rows])
        case "npy":
            np.save(root / f"X_{split}.npy", images)
            np.save(root / f"Y_{split}.npy", np.eye(3)[labels])
        case "idx":
            save_idx(root / f"{split}-images-idx4-ubyte", images)
            save_idx(root / f"{split}-labels-idx1-ubyte", labels)
        case "hdf5":
            save_hdf5(root / f"{split}.hdf5", {f"{split}_set_x": images, f"group/{split}_set_y": labels})
        case "hdf5 pair":
            save_hdf5(root / f"split_{split}_x.h5", {"x": images})
            save_hdf5(root / f"split_{split}_y.h5", {"y": labels.reshape(-1, 1, 1, 1)})
        case "matlab":
            savemat(root / f"{split}_8x8.mat", images_last)
        case "matlab 7.3":
            save_matlab_73(root / f"{split}.mat", images_last)
        case "torch dict":
            torch.save({"data": tensors, "targets": labels.tolist(), "seed": 3}, root / f"{split}.pt")
        case "torch tuple":
            torch.save((tensors, torch.tensor(labels)), root / f"{split}.pth", _use_new_zipfile_serialization=False)
        case "torch pairs":
            torch.save(list(zip(tensors, labels.tolist(), strict=True)), root / f"{split}.pt")
        case "torch files":
            (root / split).mkdir()
            for name, content in {"imgs": tensors, "labels": torch.tensor(labels), "poison_indices": [1]}.items():
                torch.save(content, root / split / name)
        case "safetensors":
            save_file({"images": images, "labels": labels}, root / f"{split}.safetensors")
        case "pickle":
            put(root / f"{split}.p", pickle.dumps({"features": images, "labels": labels}))
        case "parquet":
            pq.write_table(image_table(images, labels), root / f"{split}-00000-of-00001.parquet")
        case "parquet of lists":
            pq.write_table(pa.table({"pixels": images.tolist(), "class": labels}), root / f"{split}.parquet")
        case "arrow":
            save_arrow(root / split / "data-00000-of-00001.arrow", image_table(images, labels))
            save_arrow(root / split / "cache-0af3.arrow", image_table(images[:2], labels[:2]))
            put(root / split / "state.json", '{"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}')
        case "feather":
            save_arrow(root / f"{split}.feather", image_table(images, labels), pa.ipc.new_file)


FORMATS = [
    *("npz", "npz shards", "npy", "idx", "hdf5", "hdf5 pair", "matlab", "matlab 7.3", "safetensors", "pickle"),
    *("torch dict", "torch tuple", "torch pairs", "torch files", "parquet", "parquet of lists", "arrow", "feather"),
]


def read(path, **options):
    return locate(path, ReadOptions(**options)).read_train()


def read_both(path, **options):
    """The training split, and the test split or None."""
    source = locate(path, ReadOptions(**options))
    train = source.read_train()
    return train, source.read_test(train)[1]


def labelled(images, labels):
    """Each image with its label, whatever their order."""
    return sorted(zip((pixels.tobytes() for pixels in images), map(str, labels), strict=True))


def assert_holds(collection, images=X, labels=NAMES):
    assert labelled(collection.images, collection.labels) == labelled(images, labels)
