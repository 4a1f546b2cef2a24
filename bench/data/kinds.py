"""What kind of file a file is: a data file by its first bytes, and a table by its suffix or its text."""

import gzip
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, cast

from bench.data.image_files import LFS_POINTER

TABLE = "a table"
SPREADSHEET_SUFFIXES = {".csv", ".tsv"}
TABLE_SUFFIXES = {*SPREADSHEET_SUFFIXES, ".jsonl", ".ndjson", ".json", ".txt", ".tab", ".lst", ".list"}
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


def open_plain(path: Path) -> IO[bytes]:
    """The file's content, unpacked if it is gzipped."""
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_gzipped else path.open("rb")


def plain_name(path: Path) -> Path:
    return Path(path.name.removesuffix(".gz"))


def kind_of(path: Path) -> str | None:
    """None for code, documents and all else that can hold neither images nor labels."""
    if not path.is_file():
        return None
    try:
        with open_plain(path) as file:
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
    return "workbook" if "xl/workbook.xml" in names or path.suffix.lower() == ".ods" else "archive"
