"""Images, in whatever form and size they are stored, as one array of 8-bit pixels."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.data import depth, limits
from bench.data.collection import Collection, Request, Skipped
from bench.data.image_files import Picture, Size, Stored, Unusable, opened
from bench.data.labels import Labels
from bench.data.sizing import choose_size, resized, without_idle_channels
from bench.util.errors import BenchError
from bench.util.progress import progress_bar

# A preview opens this many images at most, and decodes about this many pixels.
PREVIEW_FILES = 4000
PREVIEW_PIXELS = 100_000_000


@dataclass
class Decoder:
    """Reads the headers, which decide the size and meet the limits; then the range of deep pixels; then the pixels."""

    stored: Callable[[], Iterable[Stored]]  # one for each row, each time that it is called
    labels: Labels
    request: Request
    name: object
    paths: Sequence[str] | None = None
    are_arrays: bool = False

    def collection(self) -> Collection:
        limits.check_count(len(self.labels.texts), self.name)
        self.problems = self.labels.unlabelled()  # why each row is skipped
        sizes, channels, deep_rows = self._headers()
        size, notes = choose_size(sizes, self.request, len(self.labels.wanted))
        limits.check_memory((len(self.labels.wanted), *size, channels), 1, self.name, limits.READ_SMALLER)
        mean_pixels = sum(map(math.prod, sizes.elements())) / sizes.total()
        rows = self._sample(self._sample(self.labels.wanted, PREVIEW_FILES), max(20, PREVIEW_PIXELS / mean_pixels))
        scales = self._scales(deep_rows.intersection(rows))
        pixels = self._pixels(self._usable(rows), (*size, channels), scales)
        usable = self._usable(self.labels.wanted)
        return Collection(
            images=without_idle_channels(pixels),
            labels=[self.labels.texts[row] for row in usable],
            index=np.array(usable),
            labelling=self.labels,
            paths=[self.paths[row] for row in usable] if self.paths else None,
            skipped=[Skipped(row, self._title(row), reason) for row, reason in sorted(self.problems.items())],
            notes=[*notes, *(scale.note for scale in scales.values() if scale.note)],
            scales=scales,
            is_resized=2 * sizes[size] < sizes.total(),
        )

    def _headers(self) -> tuple[Counter[Size], int, set[int]]:
        sizes: Counter[Size] = Counter()
        channels = {1}
        deep_rows = set()

        def count(row: int, picture: Picture) -> None:
            limits.check_pixels(*picture.size, self._title(row))
            sizes[picture.size] += 1
            channels.add(1 if picture.is_grey else 3)
            if picture.deep_kind:
                deep_rows.add(row)

        self._visit("Reading image headers", self._sample(self.labels.wanted, PREVIEW_FILES), count)
        return sizes, max(channels), deep_rows

    def _scales(self, rows: set[int]) -> dict[str, depth.Scale]:
        ranges = defaultdict(list)

        def measure(row: int, picture: Picture) -> None:
            values = picture.pixels()
            if not np.isfinite(values).all():
                raise Unusable("its pixels aren't finite")
            ranges[str(picture.deep_kind)].append(depth.range_of(values))

        if rows:
            self._visit("Measuring pixel depth", rows, measure)
        known = self.request.train.scales if self.request.train else {}
        options = self.request.options
        scales = {kind: depth.choose_scale(kind, ranges[kind], options, known.get(kind)) for kind in ranges}
        # Floats in an array were most likely normalised channel by channel, which stretching wouldn't undo.
        if self.are_arrays and "float" in scales and scales["float"].is_stretched:
            raise BenchError(
                f"The pixels of {self.name} look normalised. Give the mean and std options that were used."
            )
        return scales

    def _pixels(self, rows: list[int], shape: tuple[int, int, int], scales: dict[str, depth.Scale]) -> np.ndarray:
        height, width, channels = shape
        # Laid out as a collection holds them, which spares it a copy.
        pixels = np.zeros((len(rows), channels, height, width), np.uint8).transpose(0, 2, 3, 1)
        decoded: list[int] = []

        def store(row: int, picture: Picture) -> None:
            values = picture.pixels()
            if values.shape[:2] != picture.size:
                raise Unusable("its rotation isn't in its header: save it again")
            if picture.deep_kind:
                scale = scales[picture.deep_kind]
                is_deep_colour = values.dtype == np.uint16 and not picture.is_grey and not self.are_arrays
                # Every loader that is built on Pillow sees the high bytes of such a file.
                is_cut = is_deep_colour and np.all(scale.white == 65535)
                values = (values >> 8).astype(np.uint8) if is_cut else scale.to_bytes(values)
            pixels[len(decoded)] = resized(values, shape[:2], self.request.keep_detail and not self.are_arrays)
            decoded.append(row)

        self._visit("Decoding images", rows, store)
        return pixels[: len(decoded)]

    def _visit(self, stage: str, rows: Iterable[int], use: Callable[[int, Picture], None]) -> None:
        """Calls `use` on the image of each of these rows, and notes those that fail."""
        pending = set(self._usable(rows))
        with progress_bar(stage, len(self.labels.texts)) as show, warnings.catch_warnings(action="ignore"):
            for row, stored in enumerate(self.stored()):
                if row % 256 == 0:
                    show(row)
                try:
                    if row in pending:
                        with opened(stored, self._title(row)) as picture:
                            use(row, picture)
                except Unusable as reason:
                    self.problems[row] = str(reason)
        if not self._usable(pending):
            examples = (f" For {self._title(row)}, {reason}." for row, reason in reversed(self.problems.items()))
            raise BenchError(f"{self.name} holds no readable image with a label.{next(examples, '')}")

    def _usable(self, rows: Iterable[int]) -> list[int]:
        return [row for row in rows if row not in self.problems]

    def _sample(self, rows: Sequence[int], most: float) -> Sequence[int]:
        """All the rows, or in a preview an even spread of them."""
        return rows[:: max(1, math.ceil(len(rows) / most))] if self.request.preview else rows

    def _title(self, row: int) -> str:
        return (self.paths[row] if self.paths else "") or f"image {row}"
