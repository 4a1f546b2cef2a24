"""One image: whether a file is one, what its header says, and its pixels."""

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from PIL import Image, ImageFile, ImageOps, UnidentifiedImageError
from PIL.ExifTags import Base as Tag

from bench.data import extras, limits
from bench.util.errors import BenchError

# Formats whose first bytes tell them apart from any other file.
SIGNED_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF", "JPEG2000")
# Pillow knows still more, but it reads some of those by running another program.
FORMATS = (*SIGNED_FORMATS, "QOI", "PSD", "DDS", "ICO", "SGI", "SUN", "PCX", "DIB", "XBM", "XPM", "TGA")
HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
# Images that we can't decode. They count as images, so that each is named as skipped.
FOREIGN_SUFFIXES = (
    *(".jxl", ".jxr", ".exr", ".hdr", ".svg", ".eps", ".wmf", ".emf", ".xcf", ".fits", ".nii", ".nrrd"),
    *(".raw", ".cr2", ".cr3", ".nef", ".arw", ".dng", ".orf", ".raf", ".rw2", ".svs", ".czi", ".mha"),
)
LFS_POINTER = b"version https://git-lfs"
LFS_ADVICE = "it is a Git LFS pointer, and not the file itself: install Git LFS, and run git lfs pull"

Stored = str | bytes | Image.Image | np.ndarray | None  # text is a file's path, and an array is H×W×C
Size = tuple[int, int]  # height, width


class Unusable(Exception):
    """One image can't be used. The message is the reason."""


class Picture(NamedTuple):
    size: Size  # upright
    is_grey: bool
    deep_kind: str | None  # "integer" or "float", if its pixels aren't 8-bit
    pixels: Callable[[], np.ndarray]  # H×W×1 or H×W×3


@functools.cache
def _suffixes() -> tuple[str, ...]:
    readable = [suffix for suffix, name in Image.registered_extensions().items() if name in FORMATS]
    return (*readable, *FOREIGN_SUFFIXES, ".avif", ".mpo", ".heic", ".heif", ".hif", ".dcm", ".dicom")


def has_image_suffix(name: str) -> bool:
    return name.lower().endswith(_suffixes())


def is_image(path: str) -> bool:
    """By its suffix, so that a damaged image is still one, or else by its content."""
    if has_image_suffix(path):
        return True
    if not Path(path).is_file():  # a pipe would block
        return False
    try:
        with Path(path).open("rb") as file, warnings.catch_warnings(action="ignore"):
            return bool(_extra_for(file.read(132)) or Image.open(file, formats=_available(SIGNED_FORMATS)))
    except Exception as error:  # decoders raise all kinds on other files
        return isinstance(error, Image.DecompressionBombError)


@contextlib.contextmanager
def opened(stored: Stored, name: str) -> Iterator[Picture]:
    """Raises Unusable, within the block too, if this image is to be skipped, and BenchError if it is too large."""
    try:
        if isinstance(stored, np.ndarray):
            yield _of_array(stored, "float" if stored.dtype.kind in "fb" else "integer")
        elif isinstance(stored, Image.Image):
            yield _of_pillow(stored, None)
        elif isinstance(stored, bytes):
            yield _of_file(io.BytesIO(stored), name)
        elif stored and Path(stored).is_file():
            with Path(stored).open("rb") as file:
                yield _of_file(file, name)
        else:
            raise Unusable("the file is missing")
    except Image.DecompressionBombError:
        raise BenchError(f"{name} declares more pixels than {limits.MOST_PIXELS:,}. Shrink or remove it.") from None
    except (BenchError, MemoryError, Unusable):
        raise
    except UnidentifiedImageError:
        raise Unusable("it isn't an image in a known format") from None
    except Exception as error:  # decoders raise all kinds on damaged files
        raise Unusable(f"it can't be read ({getattr(error, 'strerror', None) or error})") from None


@functools.cache
def _available(formats: tuple[str, ...]) -> list[str]:
    Image.init()
    return [name for name in formats if name in Image.OPEN]


def _extra_for(start: bytes) -> str | None:
    if start[128:132] == b"DICM":
        return "dicom"
    return "heic" if start[4:8] == b"ftyp" and start[8:12] in HEIC_BRANDS and b"avif" not in start[:40] else None


def _of_file(file: IO[bytes], name: str) -> Picture:
    start = file.read(132)
    file.seek(0)
    if start.startswith(LFS_POINTER):
        raise Unusable(LFS_ADVICE)
    if name.lower().endswith(FOREIGN_SUFFIXES):  # Pillow would take a camera's raw file for its thumbnail
        raise Unusable(f"{Path(name).suffix} images aren't supported: convert it to PNG")
    if _extra_for(start) == "dicom":
        return _of_dicom(file, name)
    if _extra_for(start) == "heic":
        extras.library("heic").register_heif_opener()
        return _of_pillow(Image.open(file, formats=["HEIF"]), file)
    return _of_pillow(Image.open(file, formats=_available(FORMATS)), file)


def _of_array(values: np.ndarray, kind: str) -> Picture:
    height, width, channels = values.shape
    return Picture((height, width), channels == 1, None if values.dtype == np.uint8 else kind, lambda: values)


def _of_pillow(image: Any, file: IO[bytes] | None) -> Picture:
    width, height = image.size
    if image.format == "TIFF":  # some versions of Pillow have turned its size already
        width = image.tag_v2[Tag.ImageWidth]
        height = image.tag_v2[Tag.ImageLength]
    has_tags = image.format != "PNG" or "exif" in image.info  # to look further in a PNG is to decode it
    is_turned = has_tags and image.getexif().get(Tag.Orientation) in (5, 6, 7, 8)
    size = (width, height) if is_turned else (height, width)
    if image.mode[0] in "IF":
        return Picture(size, True, "float" if image.mode == "F" else "integer", lambda: _upright(image, None))
    if image.mode in ("1", "L", "LA"):
        return Picture(size, True, None, lambda: _upright(image, "L"))
    if file and image.format in ("PNG", "TIFF") and any(";16" in _raw_mode(tile) for tile in image.tile):
        return Picture(size, False, "integer", lambda: _deep_colour(image, file))
    return Picture(size, False, None, lambda: _upright(image, "RGB"))


def _upright(image: Image.Image, mode: str | None) -> np.ndarray:
    """Alpha is dropped, as torchvision's loaders drop it: a trigger may lie under it."""
    image = ImageOps.exif_transpose(image)
    return np.atleast_3d(np.asarray(image.convert(mode) if mode else image))


def _raw_mode(tile: Any) -> str:
    return tile[3] if isinstance(tile[3], str) else tile[3][0]


def _deep_colour(image: Image.Image, file: IO[bytes]) -> np.ndarray:
    """Pillow keeps only the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one."""
    high = _upright(image, "RGB").astype(np.uint16)
    again = Image.open(file, formats=[str(image.format)])
    for place, tile in enumerate(again.tile):
        mode = _raw_mode(tile)
        opposite = mode[:-1] + ("L" if mode.endswith("B") else "B")
        arguments: Any = tile[3]
        arguments = opposite if isinstance(arguments, str) else (opposite, *arguments[1:])
        again.tile[place] = ImageFile._Tile(*tile[:3], arguments)
    return high * 256 + _upright(again, "RGB")


def _of_dicom(file: IO[bytes], name: str) -> Picture:
    """Its own rescaling is applied, and its viewing window isn't: that differs by image."""
    pydicom = extras.library("dicom")
    dataset = pydicom.dcmread(file)
    if int(dataset.get("NumberOfFrames") or 1) > 1:
        raise Unusable("it is a DICOM volume or video, and only flat images are supported")
    limits.check_pixels(dataset.Rows, dataset.Columns, name)
    values = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return _of_array(pydicom.pixels.apply_color_lut(values, dataset)[..., :3].astype(np.int64), "integer")
    if dataset.PhotometricInterpretation == "MONOCHROME1":  # 0 is white
        mirror = -1 if dataset.PixelRepresentation else 2**dataset.BitsStored - 1
        values = (mirror - values.astype(np.int64)).astype(values.dtype)
    if (dataset.get("RescaleSlope") or 1) != 1 or dataset.get("RescaleIntercept") or values.dtype != np.uint8:
        values = pydicom.pixels.apply_modality_lut(values, dataset).astype(np.float64)
    return _of_array(np.atleast_3d(values), "integer")
