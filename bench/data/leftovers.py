"""What lies with a training set and isn't part of it. No image goes unmentioned."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.data import naming
from bench.data.formats.kinds import kind_of
from bench.data.image_files import has_image_suffix
from bench.data.layouts.proposal import Reading
from bench.data.tree import Folder
from bench.data.wording import some
from bench.util.wording import counted

# Too large to look through, and never a place for a set's images.
TOOL_FOLDERS = {".git", ".venv", ".tox", ".cache", "bench-runs", "bench-scan"}
MOST_NAMED = 5


@dataclass(frozen=True)
class Leftover:
    """Files or rows that weren't read, in words."""

    text: str
    has_images: bool = True
    strays: int = 0  # images that are in no other split either


def leftovers(reading: Reading, root: Folder | None) -> list[Leftover]:
    """`root` is the folder that the user named. If they named a table, only its images' own folders count."""
    used = set(reading.train.files)
    held_out = {file for test in reading.tests for file in test.files}
    shared = [test for test in reading.tests if test.place in used]
    found = [Leftover(f"{test.part} in {test.place.name}") for test in shared if test.count or "rows" in test.part]
    if root is None:
        homes = {file.parent for file in used if has_image_suffix(file.name)}
        for home in sorted(homes):
            found += _loose_images(Folder(home), f"{home.name}/", used, held_out)
        return found

    in_use = {parent for home in {file.parent for file in used} for parent in (home, *home.parents)}
    other_files: list[Path] = []
    hidden = 0
    pending = [root]
    while pending:
        folder = pending.pop(0)
        name = f"{folder.path.relative_to(root.path).as_posix()}/"
        if folder is root or folder.path in in_use:
            found += _loose_images(folder, "the top folder" if folder is root else name, used, held_out)
            other_files += [file for file in folder.other_files if file not in used]
            hidden += sum(map(_hidden_images, folder.junk))
            pending += folder.folders
        else:
            found += _whole_folder(folder, name, held_out)
    if hidden:
        found.append(Leftover(f"{counted(hidden, 'image')} with hidden names or in hidden folders"))
    return found + _other_files(other_files, held_out)


def _loose_images(folder: Folder, name: str, used: set[Path], held_out: set[Path]) -> list[Leftover]:
    unused = [image for image in folder.images if image not in used and image not in held_out]
    if not unused:
        return []
    examples = some((image.name for image in unused), 2)
    return [Leftover(f"{counted(len(unused), 'image')} in {name} ({examples})", strays=len(unused))]


def _whole_folder(folder: Folder, name: str, held_out: set[Path]) -> list[Leftover]:
    images = folder.all_images
    if not images:
        files = [file for inner in folder.walk() for file in inner.files]
        has_images = not held_out.isdisjoint(files)
        return [Leftover(f"{name} ({counted(len(files), 'file')})", has_images)] if files else []
    is_explained = naming.is_test(name) or naming.is_aside(name)
    strays = 0 if is_explained else sum(image not in held_out for image in images)
    return [Leftover(f"{name} ({counted(len(images), 'image')})", strays=strays)]


def _hidden_images(junk: Path) -> int:
    """Other loaders do read .a.png. ._a.png is only macOS's record of a.png."""
    if junk.name in TOOL_FOLDERS:
        return 0
    names = [junk.name] + [name for _, _, names in os.walk(junk) for name in names]
    return sum(has_image_suffix(name) and not name.startswith("._") for name in names)


def _other_files(files: Sequence[Path], held_out: set[Path]) -> list[Leftover]:
    """Test files by name, and the rest by name if they are few."""
    found = []
    tests = [file.name for file in files if file in held_out]
    if tests:
        found.append(Leftover(some(tests)))
    rest = [file for file in files if file not in held_out]
    if len(rest) > MOST_NAMED:
        suffixes = Counter(file.suffix.lower() or "no suffix" for file in rest)
        kinds = some(f"{count:,} {suffix}" for suffix, count in suffixes.most_common())
        found.append(Leftover(f"{len(rest):,} other files ({kinds})", has_images=False))
    elif rest:
        found.append(Leftover(some(file.name for file in rest), has_images=False))
    # An array in a class folder is most likely an image.
    arrays = sum(file.suffix.lower() == ".npy" and kind_of(file) == "npy" for file in rest)
    if arrays > MOST_NAMED:
        found.append(Leftover(f"{arrays:,} .npy files, which aren't read one by one", strays=arrays))
    return found
