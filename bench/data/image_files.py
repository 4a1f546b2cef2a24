"""One image file: whether it is one, what its header says, and its pixels."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageOps, UnidentifiedImageError

from bench.data import extras, limits
from bench.data.depth import number_kind
from bench.util.errors import BenchError

# Formats whose first bytes tell them apart from any other file.
SIGNED_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF", "JPEG2000")
# Pillow knows still more, but it reads some of those by running another program.
OTHER_FORMATS = ("QOI", "PSD", "DDS", "ICO", "SGI", "SUN", "PCX", "DIB", "XBM", "XPM", "TGA")
HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
# Images that we can't decode. They count as images, so that each is named as skipped.
FOREIGN_SUFFIXES = {
    *(".jxl", ".jxr", ".exr", ".hdr", ".svg", ".eps", ".wmf", ".emf", ".xcf", ".avif", ".fits", ".nii", ".nrrd"),
    *(".raw", ".cr2", ".cr3", ".nef", ".arw", ".dng", ".orf", ".raf", ".rw2", ".svs", ".czi", ".mha"),
}
# Files that come by the thousand beside images, and aren't worth opening.
TEXT_SUFFIXES = {".txt", ".xml", ".json", ".jsonl", ".csv", ".tsv", ".md", ".yaml", ".yml", ".py", ".log", ".html"}
GREY_MODES = ("1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L", "I;16N")
LFS_POINTER = b"version https://git-lfs"
LFS_ADVICE = "it is a Git LFS pointer, and not the file itself: install Git LFS, and run git lfs pull"
ORIENTATION = 0x0112
TIFF_WIDTH = 256
TIFF_HEIGHT = 257

Encoded = Path | bytes | Image.Image | np.ndarray | None  # an array is H×W×C
Size = tuple[int, int]  # height, width


class Unusable(Exception):
    """One image can't be used. The message is the reason."""


@dataclass(frozen=True)
class Header:
    size: Size  # upright
    is_grey: bool
    deep_kind: str | None  # "integer" or "float", if its pixels aren't 8-bit
    has_more_frames: bool = False


@functools.cache
def image_suffixes() -> frozenset[str]:
    formats = SIGNED_FORMATS + OTHER_FORMATS
    readable = {suffix for suffix, name in Image.registered_extensions().items() if name in formats}
    return frozenset(readable | FOREIGN_SUFFIXES | {".mpo", ".heic", ".heif", ".hif", ".dcm", ".dicom"})


def has_image_suffix(name: str) -> bool:
    _, dot, suffix = name.rpartition(".")
    return bool(dot) and f".{suffix.lower()}" in image_suffixes()


def is_image(path: Path) -> bool:
    """By its suffix, so that a damaged image is still one, or else by its content."""
    if has_image_suffix(path.name):
        return True
    if path.suffix.lower() in TEXT_SUFFIXES or not path.is_file():
        return False
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(132)
            if not _is_dicom(start) and not _is_heic(start):
                Image.open(file, formats=_available(SIGNED_FORMATS))
            return True
    except Exception as error:  # decoders raise all kinds on other files
        return isinstance(error, Image.DecompressionBombError)


class Picture:
    """An image that Pillow has opened, with its file if we opened that."""

    def __init__(self, image: Image.Image, file: IO[bytes] | None = None) -> None:
        self.image = image
        self.file = file

    def header(self) -> Header:
        image = self.image
        deep_kind = None
        if image.mode == "F":
            deep_kind = "float"
        elif image.mode.startswith("I") or self.is_deep_colour():
            deep_kind = "integer"
        has_more_frames = image.format != "MPO" and getattr(image, "is_animated", False)
        return Header(self._upright_size(), image.mode in GREY_MODES, deep_kind, has_more_frames)

    def eight_bits(self) -> Image.Image:
        """In mode L or RGB. Alpha is dropped, as torchvision's loaders drop it: a pattern may lie under it."""
        return ImageOps.exif_transpose(self.image).convert("L" if self.image.mode in GREY_MODES else "RGB")

    def deep_values(self) -> np.ndarray:
        """H×W×C, as stored."""
        if not self.is_deep_colour():
            return np.atleast_3d(np.asarray(ImageOps.exif_transpose(self.image)))
        # Pillow keeps only the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one.
        high = np.asarray(self.eight_bits(), np.uint16)
        assert self.file is not None
        again = Image.open(self.file, formats=[str(self.image.format)])
        again.tile = [_in_the_opposite_byte_order(tile) for tile in again.tile]
        return high * 256 + np.asarray(Picture(again).eight_bits())

    def is_deep_colour(self) -> bool:
        if self.file is None or self.image.format not in ("PNG", "TIFF"):
            return False
        tiles = getattr(self.image, "tile", ())
        return any(_raw_mode(tile).startswith(("RGB;16", "RGBA;16")) for tile in tiles)

    def _upright_size(self) -> Size:
        image: Any = self.image
        width, height = image.size
        if image.format == "TIFF":  # some versions of Pillow have turned its size already
            width = image.tag_v2[TIFF_WIDTH]
            height = image.tag_v2[TIFF_HEIGHT]
        # A PNG's getexif decodes all of it, unless the tags came first.
        has_tags = image.format != "PNG" or "exif" in image.info
        is_turned = has_tags and image.getexif().get(ORIENTATION) in (5, 6, 7, 8)
        return (width, height) if is_turned else (height, width)


class Pixels:
    """An image that is an array already, H×W×C. `kind` overrules its type: rescaled integers are floats."""

    def __init__(self, values: np.ndarray, kind: str | None = None) -> None:
        self.values = values
        self.kind = kind or number_kind(values.dtype)

    def header(self) -> Header:
        height, width, channels = self.values.shape
        deep_kind = None if self.values.dtype == np.uint8 else self.kind
        return Header((height, width), channels == 1, deep_kind)

    def eight_bits(self) -> Image.Image:
        return as_image(self.values)

    def deep_values(self) -> np.ndarray:
        return self.values

    def is_deep_colour(self) -> bool:
        return False  # in the sense of Picture's: nothing is lost on the way


def _dicom(file: IO[bytes], name: str) -> Pixels:
    """Its own rescaling is applied, and its viewing window isn't: that differs by image."""
    pydicom = extras.library("dicom")
    dataset = pydicom.dcmread(file)
    if "Rows" not in dataset:
        raise Unusable("it is a DICOM file with no image")
    if int(dataset.get("NumberOfFrames") or 1) > 1:
        raise Unusable("it is a DICOM volume or video, and only flat images are supported")
    limits.check_pixels(dataset.Rows, dataset.Columns, name)
    values = dataset.pixel_array
    interpretation = dataset.get("PhotometricInterpretation")
    if interpretation == "PALETTE COLOR":
        return Pixels(pydicom.pixels.apply_color_lut(values, dataset)[..., :3].astype(np.int64))
    if interpretation == "MONOCHROME1":  # 0 is white
        mirror = -1 if dataset.PixelRepresentation else 2**dataset.BitsStored - 1
        values = (mirror - values.astype(np.int64)).astype(values.dtype)
    if (dataset.get("RescaleSlope") or 1) != 1 or dataset.get("RescaleIntercept") or values.dtype != np.uint8:
        return Pixels(np.atleast_3d(pydicom.pixels.apply_modality_lut(values, dataset)), "integer")
    return Pixels(np.atleast_3d(values))


@contextlib.contextmanager
def opened(encoded: Encoded, name: str) -> Iterator[Picture | Pixels]:
    """Raises Unusable, within the block too, if this image is to be skipped, and BenchError if it is too large."""
    if encoded is None or (isinstance(encoded, Path) and not encoded.is_file()):
        raise Unusable("the file is missing")
    try:
        if isinstance(encoded, np.ndarray):
            yield Pixels(encoded)
        elif isinstance(encoded, Image.Image):
            yield Picture(encoded)
        else:
            with io.BytesIO(encoded) if isinstance(encoded, bytes) else encoded.open("rb") as file:
                yield _picture(file, name)
    except Image.DecompressionBombError:
        raise BenchError(
            f"{name} declares more pixels than the limit of {limits.MOST_PIXELS:,}. Shrink or remove it."
        ) from None
    except extras.MissingExtra as error:
        raise Unusable(str(error)) from None
    except (BenchError, MemoryError, Unusable):
        raise
    except UnidentifiedImageError:
        raise Unusable(_why_unknown(name)) from None
    except Exception as error:  # decoders raise all kinds on damaged files
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())
        raise Unusable(f"it can't be read ({cause})") from None


def as_image(pixels: np.ndarray) -> Image.Image:
    """From uint8, H×W×1 or H×W×3."""
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def _picture(file: IO[bytes], name: str) -> Picture | Pixels:
    start = file.read(132)
    file.seek(0)
    if start.startswith(LFS_POINTER):
        raise Unusable(LFS_ADVICE)
    if _is_dicom(start):
        return _dicom(file, name)
    if _is_heic(start):
        extras.library("heic").register_heif_opener()
        return Picture(Image.open(file, formats=["HEIF"]))
    # A camera's raw file is a TIFF whose first image is only a thumbnail.
    is_foreign = Path(name).suffix.lower() in FOREIGN_SUFFIXES
    formats = _available(SIGNED_FORMATS + OTHER_FORMATS)
    formats = [known for known in formats if known != "TIFF" or not is_foreign]
    return Picture(Image.open(file, formats=formats), file)


@functools.cache
def _available(formats: tuple[str, ...]) -> list[str]:
    Image.init()
    return [name for name in formats if name in Image.OPEN]


def _is_dicom(start: bytes) -> bool:
    return start[128:132] == b"DICM"


def _is_heic(start: bytes) -> bool:
    return start[4:8] == b"ftyp" and start[8:12] in HEIC_BRANDS and b"avif" not in start[:40]


def _why_unknown(name: str) -> str:
    suffix = Path(name).suffix.lower()
    if suffix in FOREIGN_SUFFIXES:
        return f"{suffix} images aren't supported: convert it to PNG"
    return "it isn't an image in a known format"


def _raw_mode(tile: Any) -> str:
    arguments = tile[3]
    return arguments if isinstance(arguments, str) else arguments[0]


def _in_the_opposite_byte_order(tile: Any) -> Any:
    decoder, box, offset, arguments = tile
    mode = _raw_mode(tile)
    is_big_endian = mode.endswith("B") or (mode.endswith("N") and not np.little_endian)
    opposite = mode[:-1] + ("L" if is_big_endian else "B")
    return ImageFile._Tile(decoder, box, offset, opposite if isinstance(arguments, str) else (opposite, *arguments[1:]))
