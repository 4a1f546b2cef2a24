"""Reads a file of weights. No code in it runs, whatever it holds."""

import warnings
import zipfile
from collections import OrderedDict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch.serialization import get_unsafe_globals_in_checkpoint, safe_globals

from bench.util.errors import BenchError, is_out_of_memory

HOW_TO_SAVE = "Save them with torch.save(model.state_dict(), FILE), or as safetensors."
# What pickle restores from a tuple or fills as a list. Other objects are restored from a dict.
RESTORED_FROM_SEQUENCES = ("numpy.", "collections.deque", "functools.partial")


class _Attributes:
    """Stands in for a class of the file. torch's safe reader gives items and attributes only to an OrderedDict."""

    def __new__(cls, *arguments: Any) -> Any:
        return OrderedDict()


class _Ignored(list[Any]):
    """Stands in for a class of the file that holds no weights."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass


def read_weights_file(path: Path) -> Any:
    """What the file holds, with a stand-in for each object. Its format is told by its content and not by its name."""
    if path.is_dir():
        raise BenchError(f"{path} is a folder. Give --weights the file of weights in it, such as model.safetensors.")
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"version https://git-lfs"):
        raise BenchError(f"{path} is only a pointer of Git LFS. Fetch the weights with `git lfs pull`.")

    # A safetensors file starts with the length of its header, in 8 bytes, and then that header, which is JSON.
    is_safetensors = start[8:9] == b"{" and not start.startswith(b"PK\x03\x04")
    try:
        return safetensors.torch.load_file(path) if is_safetensors else _read_checkpoint(path)
    except Exception as error:  # a damaged pickle can raise anything
        if is_out_of_memory(error):
            raise
        raise BenchError(
            f"{path} is damaged, or its weights can't be read without running code, as with TorchScript. {HOW_TO_SAVE}"
        ) from error


def _read_checkpoint(path: Path) -> Any:
    """By torch's safe reader, which finds a stand-in under the name of each class or function that it would refuse."""
    names = get_unsafe_globals_in_checkpoint(path) if zipfile.is_zipfile(path) else []
    stand_ins = [(_Ignored if name.startswith(RESTORED_FROM_SEQUENCES) else _Attributes, name) for name in names]
    with safe_globals([*stand_ins]), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        return torch.load(file, map_location="cpu", weights_only=True)
