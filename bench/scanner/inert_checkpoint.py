"""Takes the tensors out of a checkpoint that also holds objects, such as a script's arguments or a whole model.

Unpickling an object runs code of the file's choice. Here every class and function that the file names is replaced by a
stand-in that only notes what it is given, and the tensors are then put together from those notes.
"""

import pickle
import zipfile
from pathlib import Path
from typing import IO, Any

import torch
from torch import Tensor

DTYPES = {
    "DoubleStorage": torch.float64,
    "FloatStorage": torch.float32,
    "HalfStorage": torch.float16,
    "BFloat16Storage": torch.bfloat16,
    "ComplexFloatStorage": torch.complex64,
    "LongStorage": torch.int64,
    "IntStorage": torch.int32,
    "ShortStorage": torch.int16,
    "CharStorage": torch.int8,
    "ByteStorage": torch.uint8,
    "BoolStorage": torch.bool,
}
OLD_FORMAT_MAGIC = 0x1950A86A20F9469CFC6C  # starts a file from before torch 1.6


class StandIn:
    """Takes the place of a pickled object. `name` is that of the class or the function that should have made it."""

    name = ""
    arguments: tuple[Any, ...]
    items: dict[Any, Any]
    state: Any

    def __new__(cls, *arguments: Any, **_: Any) -> "StandIn":
        stand_in = super().__new__(cls)  # a pickle may make an object without calling __init__
        stand_in.arguments = arguments
        stand_in.items = {}
        stand_in.state = None
        return stand_in

    def __call__(self, *arguments: Any) -> "StandIn":
        return StandIn(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items[key] = value

    def append(self, value: Any) -> None:
        self.items[len(self.items)] = value


class InertUnpickler(pickle.Unpickler):
    """It imports nothing. `dtypes` collects the type of each storage that the pickle refers to, by its key."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="latin1")  # which takes any text of Python 2
        self.dtypes: dict[str, torch.dtype] = {}

    def find_class(self, module: str, name: str) -> type[StandIn]:
        return type("StandIn", (StandIn,), {"name": name})

    def persistent_load(self, reference: Any) -> Any:
        """A storage's key. The old format also refers to a model's class in this way."""
        kind, named_class, key, *_ = reference
        if kind != "storage":
            return named_class
        self.dtypes[key] = DTYPES[named_class.name]
        return key


def read_inertly(path: Path) -> Any:
    """The checkpoint with each object as a dict of the tensors in it, and a model as its state dict."""
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        size = path.stat().st_size
        content, storages = _read_archive(file, size) if is_archive else _read_old_format(file, size)
    return Assembler(storages).assemble(content)


class Assembler:
    """Turns stand-ins into tensors and dicts. `storages` are the file's flat arrays, by key."""

    def __init__(self, storages: dict[str, Tensor]) -> None:
        self._storages = storages
        self._done: dict[int, Any] = {}

    def assemble(self, value: Any) -> Any:
        if id(value) not in self._done:
            self._done[id(value)] = None  # for a value that holds itself
            self._done[id(value)] = self._assemble(value)
        return self._done[id(value)]

    def _assemble(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.assemble(part) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return [self.assemble(part) for part in value]
        if not isinstance(value, StandIn):
            return value
        if value.name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            key, offset, shape, strides, *_ = value.arguments
            return self._storages[key].as_strided(shape, strides, offset)
        if value.name in ("_rebuild_parameter", "_rebuild_parameter_with_state"):
            return self.assemble(value.arguments[0])
        if value.items:
            return self.assemble(value.items)
        if not isinstance(value.state, dict):
            return None
        return self._state_dict(value.state)

    def _state_dict(self, attributes: dict[str, Any]) -> dict[str, Tensor]:
        """An object's tensors, and those of the objects in it, under dotted names."""
        groups = [attributes]
        if "_modules" in attributes:  # an nn.Module, whose other attributes are no part of its state
            groups = [attributes["_parameters"], attributes["_buffers"], attributes["_modules"]]
        unsaved = _members(attributes.get("_non_persistent_buffers_set"))
        state = {}
        for group in groups:
            for name, part in (self.assemble(group) or {}).items():
                if isinstance(part, Tensor) and name not in unsaved:
                    state[name] = part
                elif isinstance(part, dict):
                    state |= {f"{name}.{key}": inner for key, inner in part.items() if isinstance(inner, Tensor)}
        return state


def _members(pickled_set: Any) -> Any:
    """Up to protocol 3, a set is pickled as a call with a list."""
    if isinstance(pickled_set, StandIn):
        return pickled_set.arguments[0]
    return pickled_set or ()


def _read_archive(file: IO[bytes], file_size: int) -> tuple[Any, dict[str, Tensor]]:
    """A ZIP archive with one folder, which has the pickle and a file for each storage."""
    with zipfile.ZipFile(file) as archive:
        folder = archive.namelist()[0].partition("/")[0]
        with archive.open(f"{folder}/data.pkl") as pickled:
            unpickler = InertUnpickler(pickled)
            content = unpickler.load()
        members = {key: archive.getinfo(f"{folder}/data/{key}") for key in unpickler.dtypes}
        if sum(member.file_size for member in members.values()) > file_size:
            raise ValueError("torch stores tensors uncompressed, so these would unpack to more than it wrote")
        storages = {key: _storage(archive.read(member), unpickler.dtypes[key]) for key, member in members.items()}
    return content, storages


def _read_old_format(file: IO[bytes], file_size: int) -> tuple[Any, dict[str, Tensor]]:
    """Five pickles in a row, and then each storage after its length."""
    if InertUnpickler(file).load() != OLD_FORMAT_MAGIC:
        raise ValueError("torch didn't write this file")
    for _ in ("the format's version", "the machine's number types"):
        InertUnpickler(file).load()
    unpickler = InertUnpickler(file)
    content = unpickler.load()
    storages = {}
    for key in InertUnpickler(file).load():
        dtype = unpickler.dtypes[key]
        length = int.from_bytes(file.read(8), "little") * dtype.itemsize
        storages[key] = _storage(file.read(min(length, file_size)), dtype)
    return content, storages


def _storage(content: bytes, dtype: torch.dtype) -> Tensor:
    if not content:  # frombuffer refuses it
        return torch.empty(0, dtype=dtype)
    return torch.frombuffer(bytearray(content), dtype=dtype)
