"""The arrays in a file. Sizes are checked before it is loaded, and pickles may hold only plain arrays, and no code."""

import codecs
import io
import math
import pickle
import struct
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from bench.data import extras, limits, naming
from bench.data.labels import label_text
from bench.data.tree import plain_bytes
from bench.util.errors import BenchError

IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
MATLAB_BYTES = {"double": 8, "single": 4}  # most others take one
# A longer list holds a value for each image. A shorter one may hold the images and the labels.
MOST_FIELDS = 4
# What NumPy itself names when it pickles an array or a number, whichever module this version keeps it in.
NUMPY_GLOBALS: dict[str, Any] = {
    "ndarray": np.ndarray,
    "dtype": np.dtype,
    "_reconstruct": np.zeros(1).__reduce__()[0],
    "_frombuffer": np.zeros(1).__reduce_ex__(5)[0],
    "scalar": np.float64(0).__reduce__()[0],
}

Arrays = dict[str, np.ndarray]


class _ArraysOnly(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="latin1")

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in NUMPY_GLOBALS:
            return NUMPY_GLOBALS[name]
        if (module, name) == ("_codecs", "encode"):  # how protocol 2 spells bytes
            return lambda text, _: codecs.encode(text, "latin1")
        raise pickle.UnpicklingError(f"it asks for {module}.{name}, which could run code. Save plain arrays instead")


def _npy_in(file: IO[bytes], path: Path) -> np.ndarray:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    limits.check_memory(shape, dtype.itemsize, path)
    if dtype.hasobject:  # as pandas gives text
        return np.asarray(_ArraysOnly(file).load())
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _npy(path: Path) -> Arrays:
    with path.open("rb") as file:
        return {"": _npy_in(file, path)}


def _npz(path: Path) -> Arrays:
    _check_unpacked_size(path)
    with zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy"): _npy_in(archive.open(name), path) for name in archive.namelist()}


def _idx(path: Path) -> Arrays:
    content = plain_bytes(path)
    _, type_code, rank = struct.unpack_from(">HBB", content)
    shape = struct.unpack_from(f">{rank}I", content, 4)
    return {"": np.frombuffer(content, IDX_TYPES[type_code], offset=4 + 4 * rank).reshape(shape)}


def _hdf5(path: Path) -> Arrays:
    items: dict[str, Any] = {}
    with extras.library("hdf5").File(path, "r") as file:
        file.visititems(items.__setitem__)
        items = {key: item for key, item in items.items() if getattr(item, "shape", None)}
        # Values that lie in other files are left out: they could be any file.
        items = {key: item for key, item in items.items() if not item.external and not item.is_virtual}
        limits.check_memory((sum(item.nbytes for item in items.values()),), 1, path)
        return {key: item[()] for key, item in items.items()}


def _matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat  # slow to import

    try:
        sizes = [math.prod(shape) * MATLAB_BYTES.get(kind, 1) for _, shape, kind in whosmat(str(path), appendmat=False)]
    except NotImplementedError:  # version 7.3, whose axes are in reverse
        return {key: array.T for key, array in _hdf5(path).items() if not key.startswith("#")}
    limits.check_memory((sum(sizes),), 1, path)
    return {key: array for key, array in loadmat(str(path), appendmat=False).items() if not key.startswith("__")}


def _torch(path: Path) -> Arrays:
    import torch  # slow to import

    _check_unpacked_size(path)
    dtypes = [type(np.dtype(code)) for code in "?bBhHiIlLqQefdUS"]  # arrays of objects stay refused
    with warnings.catch_warnings(action="ignore"), torch.serialization.safe_globals([*NUMPY_GLOBALS.values(), *dtypes]):
        try:
            return dict(_within(torch.load(path, map_location="cpu", weights_only=True), path))
        except pickle.UnpicklingError:
            raise BenchError(f"{path} holds more than tensors, which could run code. Save plain tensors.") from None


def _safetensors(path: Path) -> Arrays:
    from safetensors.torch import load_file

    _check_unpacked_size(path)
    return dict(_within(load_file(path), path))


def _pickle(path: Path) -> Arrays:
    return dict(_within(_ArraysOnly(io.BytesIO(plain_bytes(path))).load(), path))


def pickles_in_archive(path: Path) -> Iterator[tuple[str, Arrays]]:
    """With their names, as CIFAR's download holds them."""
    with tarfile.open(path) as archive:
        for member in archive:
            limits.check_memory((member.offset + member.size,), 1, path)
            name = PurePosixPath(member.name).name
            content = archive.extractfile(member) if member.isfile() and not naming.is_junk(name) else None
            if content and content.read(1) == b"\x80":
                content.seek(0)
                yield name, dict(_within(_ArraysOnly(content).load(), path))


def _check_unpacked_size(path: Path) -> None:
    limits.check_memory((path.stat().st_size,), 1, path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            limits.check_memory((sum(member.file_size for member in archive.infolist()),), 1, path)


def _within(value: Any, path: Path, key: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The tensors in a saved object, and its lists of one value for each image."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if is_list and len(value) <= MOST_FIELDS and not any(np.isscalar(item) for item in value):
        value = dict(enumerate(value))
    elif is_list and all(isinstance(item, tuple | list) and hasattr(item[0], "shape") for item in value):
        value = dict(enumerate(zip(*value, strict=True)))  # (image, label) pairs, as list(dataset) gives them
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _within(item, path, f"{key}/{label_text(name)}".removeprefix("/"))
    elif is_list or hasattr(value, "shape"):
        # From the shapes alone, since a small file can declare a vast tensor that repeats its values.
        shape: tuple[int, ...] = ()
        item = value
        while isinstance(item, list | tuple) and item:
            shape += (len(item),)
            item = item[0]
        limits.check_memory((*shape, *getattr(item, "shape", ())), getattr(item, "itemsize", 8), path)
        yield key, _as_array(value)


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):
        return np.array([_as_array(item) for item in value])
    if not hasattr(value, "detach"):
        return np.asarray(value)
    is_beyond_numpy = value.is_floating_point() and value.element_size() < 4
    return (value.float() if is_beyond_numpy else value).detach().numpy()


# By the kinds of `tree.kind_of`.
READERS: dict[str, Callable[[Path], Arrays]] = {
    "NumPy arrays": _npy,
    "npz": _npz,
    "idx": _idx,
    "HDF5": _hdf5,
    "MATLAB": _matlab,
    "torch tensors": _torch,
    "safetensors": _safetensors,
    "pickled batches": _pickle,
}
