"""A folder and all below it, and what kind each file is. Rules 1 and 2 mark the clutter and the splits here."""

import fnmatch
import glob
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.data import limits, naming
from bench.data.image_files import LFS_ADVICE, LFS_POINTER, is_image
from bench.data.wording import printable, setting

MOST_COVER_PICTURES = 3  # as a README shows them
TABLE = "a table"
TABLE_SUFFIXES = {".csv", ".tsv", ".jsonl", ".ndjson", ".json", ".txt", ".tab", ".lst", ".list"}
DOCUMENT_SUFFIXES = {".md", ".rst", ".html", ".xml", ".py", ".ipynb", ".sh", ".log"}
IMAGE_NAME = re.compile(r"\w\.(png|jpe?g|bmp|gif|tiff?|webp|ppm|pgm|dcm)\b", re.IGNORECASE)
FEWEST_IMAGE_NAMES = 5
SIGNATURES = {
    rb"PAR1": "Parquet",
    rb"ARROW1|\xff{4}": "Arrow",
    rb"\x93NUMPY": "NumPy arrays",
    rb"MATLAB \d": "MATLAB",
    rb"\x89HDF\r\n": "HDF5",
    rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04].{4}": "idx",
    rb'.{4}\0{4}\{ *"': "safetensors",  # the length of a header in JSON, and its start
    rb"\x80[\x02-\x05].{0,20}\x8a\x0a\x6c\xfc\x9c\x46": "torch tensors",  # its older format
    rb"\x80[\x02-\x05]": "pickled batches",
    rb".{257}ustar": "tar",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"7z\xbc\xaf|Rar!": "archive",
    LFS_POINTER: "pointer",
}
UNREAD = {"pointer": LFS_ADVICE, "workbook": "it is a workbook. Save its sheet as CSV", "archive": "unpack it first"}


@dataclass(eq=False)
class Folder:
    """Its lists are sorted by name. `split` and `is_aside` hold for all that lies in it."""

    path: Path
    split: str = ""
    is_aside: bool = False
    folders: list["Folder"] = field(default_factory=list)
    images: list[str] = field(default_factory=list)  # as text, since millions of Path objects are slow
    files: list[Path] = field(default_factory=list)
    clutter: list[str] = field(default_factory=list)  # at any depth, with what the user left out

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def all_images(self) -> list[str]:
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


def listed(root: Path, leave_out: Sequence[str] = (), depth: int | None = None) -> Folder:
    """Links are followed, but not round a loop. With a `depth` it only searches, and passes what it can't list."""
    patterns = [os.path.normpath(Path(glob.escape(str(root)), pattern)) for pattern in leave_out]
    image_count = 0

    def filled(folder: Folder, above: tuple[Path, ...]) -> Folder:
        nonlocal image_count
        real_path = folder.path.resolve()
        if real_path in above or (depth is not None and (len(above) > depth or not os.access(real_path, os.R_OK))):
            return folder
        inner = []
        for entry in sorted(os.scandir(folder.path), key=lambda entry: entry.name):
            is_left_out = any(fnmatch.fnmatch(entry.path, pattern) for pattern in patterns)
            is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()  # noqa: PTH112, never raises
            is_cache = is_folder and naming.ends_in(entry.name, naming.CACHE_WORDS)
            if is_left_out or is_cache or naming.is_junk(entry.name):
                below = () if entry.name in naming.TOOL_FOLDERS else os.walk(entry.path)
                folder.clutter += [entry.path, *(f"{home}{os.sep}{name}" for home, _, names in below for name in names)]
            elif is_folder:
                inner.append(Path(entry.path))
            elif is_image(entry.path):
                folder.images.append(entry.path)
            else:
                folder.files.append(Path(entry.path))
        image_count += len(folder.images)
        limits.check_count(image_count, root)
        folder.folders = [filled(child, (*above, real_path)) for child in _children(folder, inner)]
        return folder

    return filled(Folder(root), ())


def paths_from(folder: Path, images: Sequence[str]) -> list[str]:
    start = len(str(folder).rstrip(os.sep)) + 1
    return [printable(image[start:].replace(os.sep, "/")) for image in images]


def leaving_out(path: Path, root: Path) -> str:
    """The setting that leaves this file or folder out."""
    return setting("leave_out", glob.escape(path.relative_to(root).as_posix()))


def _children(folder: Folder, paths: Sequence[Path]) -> Iterator[Folder]:
    """A test split has a plain name, or lies beside a training split. A folder that is alone only wraps the set."""
    is_wrapping = len(paths) == 1 and not folder.images and all(map(naming.is_document, folder.files))
    is_beside_training = any(naming.split_of(path.name) == naming.TRAIN for path in paths)
    for path in paths:
        split = naming.split_of(path.name)
        is_test = naming.is_test(split) and (is_beside_training or naming.is_plain_split(path.name)) and not is_wrapping
        if not is_test:
            split = folder.split or (split if split == naming.TRAIN else "")
        yield Folder(path, split, folder.is_aside or (naming.is_aside(path.name) and not is_wrapping))


def _open_plain(path: Path) -> Any:
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzipped else path.open("rb")


def plain_bytes(path: Path, growth: int = 1) -> bytearray:
    """The file's content, unpacked if it is gzipped. `growth` is the memory that each byte will need."""
    content = bytearray()
    with _open_plain(path) as file:
        while chunk := file.read(1 << 22):  # a gzipped file doesn't tell its size
            content += chunk
            limits.check_memory((len(content),), growth, path)
    return content


def plain_name(path: Path) -> Path:
    return Path(path.name.removesuffix(".gz"))


def kind_of(path: Path) -> str | None:
    """None for code, documents and all else that can hold neither images nor labels."""
    if not path.is_file():
        return None
    try:
        with _open_plain(path) as file:
            start = file.read(2048)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return "archive"
    if start.startswith(b"PK\x03\x04"):
        return _kind_of_zip(path)
    for signature, kind in SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    suffix = plain_name(path).suffix.lower()
    is_list = suffix not in DOCUMENT_SUFFIXES and b"\0" not in start and mentions_images(start.decode("latin-1"))
    return TABLE if suffix in TABLE_SUFFIXES or is_list else None


def mentions_images(text: str) -> bool:
    """Whether it holds the names of more than a few image files. Addresses on the web don't count."""
    return len(IMAGE_NAME.findall(re.sub(r"https?://\S+", "", text))) >= FEWEST_IMAGE_NAMES


def _kind_of_zip(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return "archive" if path.suffix.lower() == ".zip" else "npz"  # whose reader says what is wrong
    if any(name.endswith("/data.pkl") for name in names):
        return "torch tensors"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    return "workbook" if path.suffix.lower() in (".xlsx", ".ods") else "archive"
