"""The arrays in a file, known by their headers. Pickles and torch's files may hold only plain arrays, and no code."""

import codecs
import functools
import math
import pickle
import re
import struct
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from bench.data import extras, limits, naming
from bench.data.kinds import open_plain
from bench.data.labels import label_text
from bench.data.split import damage_explained
from bench.util.errors import BenchError

IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
MATLAB_BYTES = {"uint8": 1, "int8": 1, "logical": 1, "uint16": 2, "int16": 2, "uint32": 4, "int32": 4, "single": 4}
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


@dataclass(frozen=True)
class StoredArray:
    path: Path
    shape: tuple[int, ...]
    item_bytes: int
    fetch: Callable[[], np.ndarray]

    def load(self) -> np.ndarray:
        # Whichever axis the images lie along, none of an image's own comes near the limit.
        limits.check_count(max(self.shape, default=1), self.path)
        limits.check_memory(self.shape, self.item_bytes, self.path)
        with damage_explained(self.path, "an array"):
            return self.fetch()


Arrays = dict[str, StoredArray]


def _of_npy(path: Path, opener: Callable[[], IO[bytes]], stored_bytes: int) -> StoredArray:
    def header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
        if np.lib.format.read_magic(file) == (1, 0):
            return np.lib.format.read_array_header_1_0(file)
        return np.lib.format.read_array_header_2_0(file)

    def fetch() -> np.ndarray:
        limits.check_memory((stored_bytes,), 1, path)
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize > stored_bytes:
            raise BenchError(f"A header in {path} declares more than the file holds. Save it again.")
        with opener() as file:
            if not dtype.hasobject:
                return np.lib.format.read_array(file, allow_pickle=False)
            header(file)
            return np.asarray(_unpickled(file, path))  # as pandas gives text

    with opener() as file:
        shape, _, dtype = header(file)
    return StoredArray(path, shape, dtype.itemsize, fetch)


def _npy(path: Path) -> Arrays:
    return {"": _of_npy(path, lambda: path.open("rb"), path.stat().st_size)}


def _npz(path: Path) -> Arrays:
    def opened(member: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(member)  # which keeps the file open for itself

    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    return {name.removesuffix(".npy"): _of_npy(path, functools.partial(opened, name), sizes[name]) for name in sizes}


def _idx(path: Path) -> Arrays:
    def fetch() -> np.ndarray:
        declared = math.prod(shape) * dtype.itemsize
        with open_plain(path) as file:
            file.seek(4 + 4 * rank)
            content = bytearray()  # grows with what the file really holds, whatever its header says
            while len(content) <= declared and (chunk := file.read(1 << 22)):
                content += chunk
        if len(content) != declared:
            found = "more" if len(content) > declared else f"{len(content):,}"
            raise BenchError(f"The header of {path} declares {declared:,} bytes, but it holds {found}. Fetch it again.")
        return np.frombuffer(content, dtype).reshape(shape)

    with open_plain(path) as file:
        _, type_code, rank = struct.unpack(">HBB", file.read(4))
        shape = struct.unpack(f">{rank}I", file.read(4 * rank))
    dtype = np.dtype(IDX_TYPES[type_code])
    return {"": StoredArray(path, shape, dtype.itemsize, fetch)}


def _hdf5(path: Path, axes: int = 1) -> Arrays:
    """With `axes` of −1, they are stored in reverse."""
    h5py = extras.library("hdf5")
    arrays = {}

    def fetch(key: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            array = np.asarray(file[key][()])
        return array if axes == 1 else array.T

    def visit(key: str, item: Any) -> None:
        # Values that lie in other files are left out: they could be any file.
        if getattr(item, "shape", None) is not None and not item.external and not item.is_virtual:
            arrays[key] = StoredArray(path, item.shape[::axes], item.dtype.itemsize, functools.partial(fetch, key))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def _matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat  # slow to import

    def fetch(key: str) -> np.ndarray:
        return loadmat(str(path), appendmat=False, variable_names=[key])[key]

    try:
        variables = whosmat(str(path), appendmat=False)
    except NotImplementedError:  # version 7.3
        return {key: array for key, array in _hdf5(path, axes=-1).items() if not key.startswith("#")}
    return {
        key: StoredArray(path, tuple(shape), MATLAB_BYTES.get(kind, 8), functools.partial(fetch, key))
        for key, shape, kind in variables
    }


def _torch(path: Path) -> Arrays:
    import torch  # slow to import

    stored_bytes = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            stored_bytes = sum(member.file_size for member in archive.infolist())
    limits.check_memory((stored_bytes,), 1, path)
    dtypes = [type(np.dtype(code)) for code in "?bBhHiIlLqQefdUS"]  # arrays of objects stay refused
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            torch.serialization.safe_globals([*NUMPY_GLOBALS.values(), *dtypes]),
        ):
            return dict(_within(torch.load(path, map_location="cpu", weights_only=True), path))
    except pickle.UnpicklingError as error:
        asked = re.search(r"GLOBAL (\S+)", str(error))
        raise BenchError(
            f"{path} holds {asked[1] if asked else 'more than tensors'}, which could run code. "
            "Save plain tensors: torch.save({'images': images, 'labels': labels}, FILE)."
        ) from None


def _safetensors(path: Path) -> Arrays:
    from safetensors.torch import load_file

    limits.check_memory((path.stat().st_size,), 1, path)
    return dict(_within(load_file(path), path))


def _pickle(path: Path) -> Arrays:
    with open_plain(path) as file:
        unpacked_bytes = 0
        while chunk := file.read(1 << 22):  # a gzipped file doesn't tell its size
            unpacked_bytes += len(chunk)
            limits.check_memory((unpacked_bytes,), 1, path)
        file.seek(0)
        return dict(_within(_unpickled(file, path), path))


def pickles_in_archive(path: Path) -> dict[str, Arrays]:
    """By their names, as CIFAR's download holds them."""
    found = {}
    unpacked_bytes = 0
    with tarfile.open(path) as archive:
        for member in archive:
            unpacked_bytes += member.size
            limits.check_memory((unpacked_bytes,), 1, path)
            name = PurePosixPath(member.name).name
            content = archive.extractfile(member) if member.isfile() and not naming.is_junk(name) else None
            if content and content.read(1) == b"\x80":
                content.seek(0)
                found[name] = dict(_within(_unpickled(content, path), path))
    if not found:
        raise BenchError(f"{path} holds no CIFAR batches. If it is an archive of images, unpack it first.")
    return found


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in NUMPY_GLOBALS:
            return NUMPY_GLOBALS[name]
        if (module, name) == ("_codecs", "encode"):  # how protocol 2 spells bytes
            return lambda text, _: codecs.encode(text, "latin1")
        raise pickle.UnpicklingError(f"it asks for {module}.{name}, which could run code. Save plain arrays instead")


def _unpickled(file: IO[bytes], path: Path) -> Any:
    try:
        return _ArraysOnly(file, encoding="latin1").load()
    except pickle.UnpicklingError as error:
        raise BenchError(f"Can't read the pickle in {path}: {error}.") from error


def _within(value: Any, path: Path, key: str = "") -> Iterator[tuple[str, StoredArray]]:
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
        shape += tuple(getattr(item, "shape", ()))
        yield key, StoredArray(path, shape, getattr(item, "itemsize", 8), functools.partial(_as_array, value))


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):
        return np.array([_as_array(item) for item in value])
    if not hasattr(value, "detach"):
        return np.asarray(value)
    is_beyond_numpy = value.is_floating_point() and value.element_size() < 4
    return (value.float() if is_beyond_numpy else value).detach().numpy()


# By the kinds of `kinds.kind_of`.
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
