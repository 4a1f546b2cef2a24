"""What lies with a training set and isn't part of it. No image goes unmentioned."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bench.data.image_files import has_image_suffix
from bench.data.split import Reading
from bench.data.tree import Folder
from bench.data.wording import printable, some
from bench.util.wording import counted


@dataclass(frozen=True)
class Leftover:
    """Files or rows that weren't read, in words."""

    text: str
    has_images: bool = True


def grouped(files: Iterable[Path], used: set[Path], root: Path) -> dict[Path, list[Path]]:
    """Each file under the highest folder that holds no used file, or else under its own."""
    in_use = {root, *(folder for home in {file.parent for file in used} for folder in (home, *home.parents))}
    groups = defaultdict(list)
    for file in files:
        place = file.parent
        while place not in in_use and place.parent not in in_use:
            place = place.parent
        groups[place].append(file)
    return groups


def leftovers(reading: Reading, root: Folder | None) -> list[Leftover]:
    """`root` is the folder that the user named. If they named a table, only its images' own folders count."""
    used = set(reading.train.files)
    held_out = {file for test in reading.tests for file in test.files}
    found = [Leftover(f"{test.part or test.name} in {test.place.name}") for test in reading.tests if test.place in used]
    if root:
        top = root.path
        images = set(root.all_images)
        files = [
            file for inner in root.walk() for file in (*inner.images, *inner.tables, *inner.data_files, *inner.clutter)
        ]
    else:
        top = reading.train.place.parent
        homes = sorted({file.parent for file in used if has_image_suffix(file.name)})
        files = [file for home in homes for file in sorted(home.iterdir()) if has_image_suffix(file.name)]
        images = set(files)

    others = []
    for place, group in grouped((file for file in files if file not in used), used, top).items():
        name = f"{place.relative_to(top).as_posix() if place.is_relative_to(top) else place.name}/"
        pictures = [file for file in group if file in images or has_image_suffix(file.name)]
        if pictures:
            found.append(Leftover(f"{name} ({counted(len(pictures), 'image')})"))
        others += sorted(set(group) - set(pictures))
    for is_test in (True, False):
        names = [file.name for file in others if (file in held_out) == is_test]
        found += [Leftover(some(names), is_test)] if names else []
    return [Leftover(printable(left.text), left.has_images) for left in found]
