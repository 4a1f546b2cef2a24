"""Finds the image files that a table's cells name."""

import functools
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from bench.data import naming
from bench.data.image_files import has_image_suffix, is_image
from bench.data.labels import cell_text, unpadded
from bench.data.tree import Folder
from bench.data.wording import setting, which
from bench.util.errors import BenchError

LONGEST_PATH = 1000
Ending = tuple[str, ...]  # the last parts of a path


class Area:
    """The images in a folder, by how their paths end. The folder is listed only if they are asked for."""

    def __init__(self, folder: Callable[[], Folder]) -> None:
        self.folder = folder
        self.indexes: dict[int, dict[Ending, list[Path]]] = {}

    @functools.cached_property
    def home_of(self) -> dict[Path, Folder]:
        return {image: folder for folder in self.folder().walk() for image in folder.images}

    def ending_in(self, parts: Ending) -> list[Path]:
        """The last part may lack its suffix."""
        if len(parts) not in self.indexes:
            index = self.indexes[len(parts)] = defaultdict(list)
            for image in self.home_of:
                *folders, name = map(_key, image.parts[-len(parts) :])
                for last in {name, _key(image.stem)}:
                    index[(*folders, last)].append(image)
        return self.indexes[len(parts)].get(tuple(map(_key, parts)), [])


class FileFinder:
    """A cell is a path from `start`, or else the end of an image's path in `area`."""

    def __init__(self, table: Path, start: Path, area: Area) -> None:
        self.table = table
        self.start = start
        self.area = area

    def matches(self, cell: str) -> list[Path]:
        if not cell or len(cell) > LONGEST_PATH:
            return []
        parts = _parts(cell)
        found = _image_at(self.start, cell) or (self.area.ending_in(parts) if parts else [])
        if found or len(parts) < 2:
            return found
        return _image_at(self.start.parent, cell) or _image_at(Path.cwd(), cell)

    def without_foreign_folders(self, cells: Sequence[str]) -> list[str]:
        """If the table was made on another machine: less the first folders, which all its paths share."""
        sample = spread(cells)
        shared = os.path.commonprefix([_parts(cell)[:-1] for cell in cells if cell] or [()])  # noqa: RUF071
        for count in range(len(shared) + 1):
            if any(self.matches("/".join(_parts(cell)[count:]) if count else cell) for cell in sample):
                return ["/".join(_parts(cell)[count:]) for cell in cells] if count else list(cells)
            if count < len(shared) and naming.is_test(naming.split_of(shared[count])):
                break  # test/1.png, where it is absent, isn't train/1.png
        return list(cells)

    def find(self, cells: Sequence[str], others: Sequence[Sequence[str]], splits: Sequence[str]) -> list[Path | None]:
        """Each row's file. `others` are the other columns, and `splits` says each row's split where that is known."""
        found: list[Path | None] = []
        misfits = []
        fittest = functools.cache(self._fittest)
        for row, cell in enumerate(cells):
            matches, misfit = fittest(cell, splits[row])
            if len(matches) > 1:  # another cell, such as the class, may name its folder
                within = (self.area.ending_in((column[row], *_parts(cell))) for column in others)
                narrowed = (
                    [image for image in images if self._misfit(image, splits[row]) == misfit] for images in within
                )
                matches = next(filter(None, narrowed), matches)
            found.append(self._only(matches, cell) if matches else None)
            misfits += [row] if misfit[0] else []
        # Where a few files are gone, masks or test images of the same names don't stand in for them.
        if 2 * len(misfits) < sum(map(bool, found)):
            for row in misfits:
                found[row] = None
        return found

    def _fittest(self, cell: str, split: str) -> tuple[list[Path], tuple[bool, ...]]:
        exact = _image_at(self.start, cell)
        misfits = {} if exact else {image: self._misfit(image, split) for image in self.matches(cell)}
        least = min(misfits.values(), default=(False,))
        return exact or [image for image in misfits if misfits[image] == least], least

    def _misfit(self, image: Path, split: str) -> tuple[bool, ...]:
        """Least for the image that a row of this split means."""
        home = self.area.home_of.get(image)
        if home is None:
            return (False, False, False)
        is_wrong_split = naming.is_test(home.split) and split == naming.TRAIN
        is_other_split = naming.is_test(home.split) != naming.is_test(split)
        return (home.is_aside or is_wrong_split, is_other_split, home.split != (split or naming.TRAIN))

    def _only(self, matches: Sequence[Path], cell: str) -> Path:
        if len({match.parent for match in matches}) > 1:
            starts = [match.parents[len(_parts(cell)) - 1] for match in matches]
            ways = {f"in {start}": setting("image_folder", start) for start in starts}
            raise which(f"The images of {self.table}", ways)
        exact = [match for match in matches if _parts(cell)[-1] in (match.name, match.stem)] or matches
        if len(exact) > 1:
            raise BenchError(f"In {self.table}, {cell} could be {exact[0].name} or {exact[1].name}. Spell it out.")
        return exact[0]


def spread(cells: Sequence[str]) -> list[str]:
    """A sample from all over, since the first files may be the ones that are gone."""
    return list(cells[:: 1 + len(cells) // 200])


def _parts(cell: str) -> Ending:
    return tuple(part for part in cell.replace("\\", "/").split("/") if part not in ("", "."))


def _key(name: str) -> str:
    """What is left of a name after a trip through a spreadsheet and another file system."""
    return unpadded(cell_text(name)).casefold()


def _image_at(folder: Path, cell: str) -> list[Path]:
    path = Path(os.path.normpath(folder / cell.replace("\\", "/")))
    # Unlike Path.is_file, this takes text that is too long for a name as no file.
    is_file = os.path.isfile(path)  # noqa: PTH113
    return [path] if is_file and (has_image_suffix(cell) or is_image(path)) else []
