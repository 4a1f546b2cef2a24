"""Reads the files of a poisoned set's folder, one at a time. Every fault names its file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from pydantic import ValidationError
from torch import Tensor

from bench.data import limits
from bench.data.text import read_text
from bench.protocol.exchange import layout
from bench.protocol.exchange.plain_files import OpenArray, open_npy, table_rows, whole_numbers_in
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
        text = read_text(self.file(name))
        try:
            return kind.model_validate(json.loads(text))
        except ValidationError as error:
            first = error.errors()[0]
            key = f"the key {first['loc'][0]!r}" if first["loc"] else "its top level"
            raise self.fault(name, f"is wrong at {key}: {first['msg']}") from None
        except (ValueError, RecursionError) as error:
            raise self.fault(name, f"is cut short, or isn't JSON: {error}") from None

    def numbers(self, name: str) -> Tensor:
        with open_npy(self.file(name)) as array:
            return array.whole_numbers()

    def images(self, name: str, count: int, counted_in: str, shape: Shape | None = None) -> Tensor:
        """Uint8, N×C×H×W. There must be `count`, as in the file `counted_in`, and `shape` is the training images'."""
        with open_npy(self.file(name)) as array:
            if array.dtype != np.uint8:
                raise self.fault(name, f"holds {array.dtype}. Save the pixels as uint8, from 0 to 255")
            self._check_shape(name, array, array.shape[1:], shape)
            if array.shape[0] != count:
                raise self.fault(name, f"holds {array.shape[0]:,} images, but {counted_in} lists {count:,}")
            return _channels_first(array.load())

    def pattern(self, shape: Shape) -> Tensor:
        """Float, C×H×W."""
        with open_npy(self.file(layout.PATTERN)) as array:
            self._check_shape(layout.PATTERN, array, array.shape, shape)
            values = array.load()
            if array.dtype.kind != "f" or not np.isfinite(values).all():
                raise self.fault(layout.PATTERN, "needs finite floats, on the scale where a white pixel is 1")
            return _channels_first(values.astype(np.float32)[None])[0]

    def touched(self) -> Touched:
        columns = self._columns(layout.TOUCHED, layout.TOUCHED_COLUMNS)
        kinds = [kind.lower() for kind in columns["kind"]]
        for row, kind in enumerate(kinds, 1):
            if kind not in (layout.POISON, layout.COVER):
                raise self.fault(layout.TOUCHED, f"has {kind[:40]!r} in row {row:,} of its data, not poison or cover")
        name = str(self.path / layout.TOUCHED)
        return Touched(
            indices=whole_numbers_in(columns["index"], name),
            original_labels=whole_numbers_in(columns["original_label"], name),
            is_poison=torch.tensor([kind == layout.POISON for kind in kinds], dtype=torch.bool),
        )

    def _columns(self, name: str, wanted: tuple[str, ...]) -> dict[str, list[str]]:
        """The cells under these headings. Other columns, and a title above the headings, are passed over."""
        rows = iter(table_rows(self.file(name)))
        for row in rows:
            headings = [cell.lower().replace(" ", "_") for cell in row]
            if all(headings.count(heading) == 1 for heading in wanted):
                break
        else:
            raise self.fault(name, f"needs a row of headings that has each of these once: {', '.join(wanted)}")
        places = {heading: headings.index(heading) for heading in wanted}
        columns: dict[str, list[str]] = {heading: [] for heading in wanted}
        for number, row in enumerate(rows, 1):
            if len(row) <= max(places.values()):
                raise self.fault(name, f"is cut short in row {number:,} of its data")
            for heading, place in places.items():
                columns[heading].append(row[place])
        return columns

    def _check_shape(self, name: str, array: OpenArray, of_one: Shape, wanted: Shape | None) -> None:
        """`of_one` is the stored shape of one image, and `wanted` is C×H×W."""
        if len(of_one) == 2:
            of_one = (*of_one, 1)
        if len(of_one) != 3 or of_one[2] not in (1, 3) or min(of_one) < 1:
            raise self.fault(name, f"has the shape {array.shape}. An image is H×W, H×W×1 or H×W×3, channels last")
        height, width, channels = of_one
        limits.check_pixels(height, width, array.name)
        if wanted and wanted != (channels, height, width):
            raise self.fault(name, f"has the shape {array.shape}, but a training image has {(*wanted[1:], wanted[0])}")


def _channels_first(images: np.ndarray) -> Tensor:
    with_channels = images if images.ndim == 4 else images[..., None]
    return torch.from_numpy(with_channels).permute(0, 3, 1, 2).clone(memory_format=torch.contiguous_format)
