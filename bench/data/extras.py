"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from bench.util.errors import BenchError

MODULES = {"hdf5": "h5py", "heic": "pillow_heif", "dicom": "pydicom"}  # by extra


def library(extra: str) -> ModuleType:
    try:
        return importlib.import_module(MODULES[extra])
    except ImportError:
        package = MODULES[extra].replace("_", "-")
        raise BenchError(f"{extra.upper()} files need pip install {package}, or the extra [{extra}].") from None
