"""What made a record: the command, the code and the machine."""

import contextlib
import functools
import importlib.metadata
import os
import platform
import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from bench.core.device import Compute
from bench.core.hardware import gpu_name, processor_name
from bench.util.commit import commit_of
from bench.util.files import without_paths

PACKAGES = ("cleansebench", "torch", "torchvision", "numpy", "scipy", "scikit-learn")


def provenance(overrides: Sequence[str], compute: Compute) -> dict[str, Any]:
    machine = {
        "cpu": processor_name(),
        "cores": os.cpu_count(),
        "gpu": gpu_name(compute.device),
        "system": platform.system(),
    }
    return {
        "command": shlex.join(["bench", "run", *without_paths(list(overrides))]),
        "commit": commit(),
        "created": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "versions": _versions(),
        "hardware": compute.describe() | machine,
    }


@functools.cache
def commit() -> str | None:
    """As it was when this process first asked."""
    return commit_of()


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
