"""Reads a file of weights. No code in it runs, whatever it holds."""

import warnings
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from bench.scanner.inert_checkpoint import read_inertly
from bench.util.errors import BenchError, is_out_of_memory

HOW_TO_SAVE = "Save them with torch.save(model.state_dict(), FILE), or as safetensors."


def read_weights_file(path: Path) -> Any:
    """What the file holds, as tensors in dicts and lists. Its format is told by its content and not by its name."""
    if path.is_dir():
        raise BenchError(f"{path} is a folder. Give --weights the file of weights in it, such as model.safetensors.")
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"version https://git-lfs"):
        raise BenchError(f"{path} is only a pointer of Git LFS. Fetch the weights with `git lfs pull`.")

    # A safetensors file starts with the length of its header, in 8 bytes, and then that header, which is JSON.
    is_safetensors = start[8:9] == b"{" and not start.startswith(b"PK\x03\x04")
    readers = [safetensors.torch.load_file] if is_safetensors else [_read_plain, read_inertly]
    for read in readers:
        try:
            return read(path)
        except Exception as error:  # a damaged pickle can raise anything
            if is_out_of_memory(error):
                raise
    raise BenchError(f"{path} is damaged, or isn't a file of PyTorch weights. {HOW_TO_SAVE}")


def _read_plain(path: Path) -> Any:
    """torch's own safe reader, which refuses a file with any object that it doesn't know."""
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        return torch.load(file, map_location="cpu", weights_only=True)
