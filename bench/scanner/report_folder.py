"""The folder that a scan writes to. It never holds an old verdict as if it were new, and no report in it is lost."""

import itertools
import os
from pathlib import Path

from bench.util.errors import BenchError
from bench.util.files import write_atomically

# The verdict is the first to go and the last to come, so that it never stands beside another scan's lists.
REPORT_FILES = ("report.json", "report.html", "suspects.csv", "keep.csv")
EARLIER = "earlier"


def check_destination(scanned: Path, folder: Path, flag: str) -> None:
    """Raises if writing there would change the input, or would fail."""
    scanned = scanned.resolve()
    if folder.is_relative_to(scanned) or any(folder / name == scanned for name in REPORT_FILES):
        raise BenchError(f"Writing to {folder} would change the input. Give {flag} a folder outside it.")
    nearest = next(place for place in (folder, *folder.parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise BenchError(f"Can't write to {nearest}. Give {flag} another folder.")


def set_aside(folder: Path) -> Path | None:
    """Moves the report in this folder, if it has one, to earlier/1 or the next free number, and returns that."""
    files = [folder / name for name in REPORT_FILES if (folder / name).exists()]
    if not files:
        return None
    numbered = (folder / EARLIER / str(number) for number in itertools.count(1))
    aside = next(place for place in numbered if not place.exists())
    aside.mkdir(parents=True)
    for file in files:
        file.rename(aside / file.name)
    return aside


def write(folder: Path, contents: dict[str, bytes]) -> None:
    set_aside(folder)
    for name in reversed(REPORT_FILES):
        write_atomically(folder / name, contents[name])
