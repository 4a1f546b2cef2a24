"""Data sets: the embedded one, torchvision's, and users' own files.

A user's path goes this way: `tree` lists it, `rules` finds its one reading or stops, and `reading` reads and checks
that. None of them needs torch, so `datasets`, which does, loads on first use.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.data.datasets import Dataset, load_dataset

__all__ = ["Dataset", "load_dataset"]


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(importlib.import_module("bench.data.datasets"), name)
    raise AttributeError(f"module 'bench.data' has no attribute {name!r}")
