"""Reads the files of a poisoned set's folder, one at a time. Every fault names its file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from pydantic import ValidationError
from torch import Tensor

from bench.exchange import layout
from bench.exchange.plain_files import column, read_array, table_rows, whole_numbers
from bench.util.errors import BenchError

About = TypeVar("About", bound=layout.About)
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Touched:
    """The table of the training images that an attack touched. Each tensor has a value for each row."""

    indices: Tensor
    original_labels: Tensor
    is_poison: Tensor  # and else a cover


@dataclass(frozen=True)
class Folder:
    """Its methods take the names in `layout`."""

    path: Path

    def has(self, name: str) -> bool:
        return (self.path / name).exists() or (self.path / name).is_symlink()  # a broken link is a fault

    def file(self, name: str) -> Path:
        if not (self.path / name).is_file():
            raise self.fault(name, "is missing. Give attack.path a whole folder, such as `bench export` writes")
        return self.path / name

    def fault(self, name: str, problem: str) -> BenchError:
        return BenchError(f"{self.path / name} {problem}.")

    def about(self, name: str, kind: type[About]) -> About:
        try:
            return kind.model_validate(json.loads(self.file(name).read_bytes()))
        except ValidationError as error:
            first = error.errors()[0]
            key = f"the key {first['loc'][0]!r}" if first["loc"] else "its top level"
            raise self.fault(name, f"is wrong at {key}: {first['msg']}") from None
        except (ValueError, RecursionError) as error:
            raise self.fault(name, f"is cut short, or isn't JSON: {error}") from None

    def numbers(self, name: str) -> Tensor:
        return whole_numbers(read_array(self.file(name)), self.path / name)

    def images(self, name: str, count: int, counted_in: str, shape: Shape | None = None) -> Tensor:
        """Uint8, N×C×H×W. There must be `count`, as in the file `counted_in`, and `shape` is the training images'."""
        array = read_array(self.file(name))
        if array.dtype != np.uint8:
            raise self.fault(name, f"holds {array.dtype}. Save the pixels as uint8, from 0 to 255")
        images = self._channels_first(name, array, shape)
        if len(images) != count:
            raise self.fault(name, f"holds {len(images):,} images, but {counted_in} lists {count:,}")
        return images

    def pattern(self, shape: Shape) -> Tensor:
        """Float, C×H×W."""
        array = read_array(self.file(layout.PATTERN))
        if array.dtype.kind != "f" or not np.isfinite(array).all():
            raise self.fault(layout.PATTERN, "needs finite floats, on the scale where a white pixel is 1")
        return self._channels_first(layout.PATTERN, array.astype(np.float32)[None], shape)[0]

    def touched(self) -> Touched:
        indices, original_labels, kinds = self._columns(layout.TOUCHED, layout.TOUCHED_COLUMNS)
        for row, kind in enumerate(kinds, 1):
            if kind not in (layout.POISON, layout.COVER):
                raise self.fault(layout.TOUCHED, f"has {kind[:40]!r} in row {row:,} of its data, not poison or cover")
        return Touched(
            indices=whole_numbers(indices, self.path / layout.TOUCHED),
            original_labels=whole_numbers(original_labels, self.path / layout.TOUCHED),
            is_poison=torch.tensor([kind == layout.POISON for kind in kinds], dtype=torch.bool),
        )

    def _columns(self, name: str, headings: tuple[str, ...]) -> list[list[str]]:
        """The cells under these headings. Other columns, and a title above the headings, are passed over."""
        rows = [[cell.lower().replace(" ", "_") for cell in row] for row in table_rows(self.file(name))]
        for place, row in enumerate(rows):
            if all(row.count(heading) == 1 for heading in headings):
                return [column(rows[place + 1 :], row.index(heading)) for heading in headings]
        raise self.fault(name, f"needs a row of headings that has each of these once: {', '.join(headings)}")

    def _channels_first(self, name: str, array: np.ndarray, wanted: Shape | None) -> Tensor:
        """N×C×H×W, from N×H×W or N×H×W×C. `wanted` is C×H×W."""
        stored = array.shape[1:]
        if array.ndim == 3:
            array = array[..., None]
        if array.ndim != 4 or array.shape[3] not in (1, 3) or 0 in stored:
            raise self.fault(name, f"has images of the shape {stored}. An image is H×W, H×W×1 or H×W×3, channels last")
        images = torch.from_numpy(array).permute(0, 3, 1, 2).clone(memory_format=torch.contiguous_format)
        if wanted and wanted != images.shape[1:]:
            raise self.fault(name, f"has the shape {stored}, but a training image has {(*wanted[1:], wanted[0])}")
        return images
