"""A folder and all below it, with each file sorted into images, tables, data files and clutter."""

import fnmatch
import glob
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bench.data import limits, naming
from bench.data.image_files import has_image_suffix, is_image
from bench.data.kinds import TABLE, kind_of
from bench.data.wording import setting
from bench.util.errors import BenchError

# Too large to look through, and never a place for a set's images.
TOOL_FOLDERS = {".git", ".venv", ".tox", ".cache", "bench-runs", "bench-scan"}


@dataclass(eq=False)
class Folder:
    """Its lists are sorted by name. `split` and `is_aside` hold for all that lies in it."""

    path: Path
    split: str = ""
    is_aside: bool = False
    folders: list["Folder"] = field(default_factory=list)
    images: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)
    data_files: list[Path] = field(default_factory=list)
    clutter: list[Path] = field(default_factory=list)  # also hidden images, and what the user left out

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def all_images(self) -> list[Path]:
        """At any depth: a folder's own first, and then those of each folder in it."""
        return [image for folder in self.walk() for image in folder.images]

    @cached_property
    def pictured(self) -> list["Folder"]:
        """The folders in it that hold images, at any depth."""
        return [folder for folder in self.folders if folder.all_images]

    def walk(self) -> Iterator["Folder"]:
        yield self
        for folder in self.folders:
            yield from folder.walk()


class Lister:
    """Links are followed, but not round a loop. With a `depth` it only searches, and passes what it can't list."""

    def __init__(self, root: Path, leave_out: Sequence[str] = (), depth: int | None = None) -> None:
        self.root = root
        self.leave_out = [pattern.replace("\\", "/").rstrip("/") for pattern in leave_out]
        self.depth = depth
        self.image_count = 0

    def tree(self) -> Folder:
        return self._filled(Folder(self.root), ())

    def _filled(self, folder: Folder, above: tuple[Path, ...]) -> Folder:
        real_path = folder.path.resolve()
        if real_path in above or (self.depth is not None and len(above) > self.depth):
            return folder
        inner = []
        for entry in self._entries(folder.path):
            path = folder.path / entry.name
            is_folder = os.path.isdir(path) if entry.is_symlink() else entry.is_dir()  # noqa: PTH112, which never raises
            if naming.is_junk(entry.name):
                folder.clutter += [file for file in _files_at(path) if _is_hidden_image(file)]
            elif self._is_left_out(path) or (is_folder and naming.ends_in(entry.name, naming.CACHE_WORDS)):
                folder.clutter += _files_at(path)
            elif is_folder:
                inner.append(path)
            else:
                _list_for(path, folder).append(path)
        self.image_count += len(folder.images)
        limits.check_count(self.image_count, self.root)

        # A folder with nothing beside it only wraps the set, whatever it is called.
        is_wrapping = len(inner) == 1 and not (folder.images or folder.tables or folder.data_files)
        is_beside_training = any(naming.split_of(path.name) == naming.TRAIN for path in inner)
        for path in inner:
            child = Folder(path, folder.split, folder.is_aside or (naming.is_aside(path.name) and not is_wrapping))
            own_split = naming.split_of(path.name)
            is_sure = (is_beside_training or naming.is_plain_split(path.name)) and not is_wrapping
            if own_split == naming.TRAIN:
                child.split = folder.split or own_split
            elif own_split and is_sure:
                child.split = own_split
            folder.folders.append(self._filled(child, (*above, real_path)))
        return folder

    def _entries(self, path: Path) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(path) as entries:
                return sorted(entries, key=lambda entry: entry.name)
        except OSError as error:
            if self.depth is not None:
                return []
            way_out = leaving_out(path, self.root)
            raise BenchError(f"Can't list {path}: {error.strerror}. Mend that, or use {way_out}") from error

    def _is_left_out(self, path: Path) -> bool:
        if not self.leave_out:
            return False
        relative = path.relative_to(self.root).as_posix()
        return any(fnmatch.fnmatchcase(relative, pattern) for pattern in self.leave_out)


def leaving_out(path: Path, root: Path) -> str:
    """The setting that leaves this file or folder out."""
    return setting("leave_out", glob.escape(path.relative_to(root).as_posix()))


def _list_for(path: Path, folder: Folder) -> list[Path]:
    if is_image(path):
        return folder.images
    is_known = naming.has_word(path.stem, naming.DOCUMENT_WORDS) or naming.has_word(path.name, naming.CACHE_WORDS)
    kind = None if is_known else kind_of(path)
    if kind is None:
        return folder.clutter
    return folder.tables if kind == TABLE else folder.data_files


def _files_at(path: Path) -> list[Path]:
    if path.name in TOOL_FOLDERS:
        return []
    return [Path(home, name) for home, _, names in os.walk(path) for name in names] or [path]


def _is_hidden_image(path: Path) -> bool:
    """Other loaders do read .a.png, so we name it. ._a.png is only macOS's record of a.png."""
    return has_image_suffix(path.name) and not path.name.startswith("._")
