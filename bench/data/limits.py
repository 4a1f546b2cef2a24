"""How much a data set may hold. Readers check these from headers, before they spend memory."""

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from bench.util.errors import BenchError

MOST_IMAGES = 20_000_000
MOST_CLASSES = 25_000
MOST_PIXELS = 128_000_000  # in one image
LARGEST_OWN_SIZE = 256 * 256  # images of more pixels are shrunk, unless a size is asked for
# A file's arrays are loaded before they can be resized, so the size option helps only with image files.
SAVE_LESS = "Save a part of it, or smaller images, as a new file."
READ_SMALLER = "Use a part of it, or read smaller images with the size option."

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def check_count(count: int, name: object) -> None:
    if count > MOST_IMAGES:
        raise BenchError(f"{name} declares {count:,} images, and the limit is {MOST_IMAGES:,}. Use a part of it.")


def check_pixels(height: int, width: int, name: object) -> None:
    if height * width > MOST_PIXELS:
        raise BenchError(f"{name} declares {width:,}×{height:,} pixels, and the limit is {MOST_PIXELS:,}. Shrink it.")


def check_memory(shape: tuple[int, ...], item_bytes: int, name: object, advice: str = SAVE_LESS) -> None:
    """A run holds a few copies of the pixels, so one copy may take a quarter of the memory."""
    allowed = usable_memory() / 4
    needed = math.prod(shape) * item_bytes
    if needed > allowed:
        raise BenchError(
            f"{name} declares {needed / 1e9:,.1f} GB of data, and the limit is a quarter of this machine's memory "
            f"({allowed / 1e9:,.1f} GB). {advice}"
        )


def usable_memory() -> int:
    """The machine's memory in bytes, or less where a container, a cluster's job or ulimit allows less."""
    caps = [psutil.virtual_memory().total, *_cgroup_caps()]
    if sys.platform == "linux":
        caps.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(cap for cap in caps if cap > 0)


def _cgroup_caps() -> Iterator[int]:
    """The limits of this process's control groups and of all above them. Slurm sets its limit on one of those above."""
    for line in OWN_CGROUPS.read_text(encoding="utf-8").splitlines() if OWN_CGROUPS.exists() else ():
        own = PurePosixPath(line.split(":", 2)[2].lstrip("/"))
        for level in (own, *own.parents):
            for file in (CGROUP_ROOT / level / "memory.max", CGROUP_ROOT / "memory" / level / "memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):  # of the other version, or "max"
                    yield int(file.read_bytes())
