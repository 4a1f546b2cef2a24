"""Image files, in whatever mode and size they come, as one array of 8-bit pixels."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image

from bench.data import depth, limits
from bench.data.collection import Collection, Skipped
from bench.data.image_files import Encoded, Header, Picture, Pixels, Size, Unusable, as_image, opened
from bench.data.labels import Labels
from bench.data.sizing import choose_size, resized, resized_keeping_detail, without_idle_channels
from bench.data.split import Request
from bench.util.errors import BenchError
from bench.util.progress import progress_bar
from bench.util.wording import counted

# A preview opens this many files at most, and decodes about this many pixels.
PREVIEW_FILES = 4000
PREVIEW_PIXELS = 100_000_000

Visit = Callable[[int, Picture | Pixels], None]


def decode_all(
    files: Callable[[], Iterable[Encoded]], labels: Labels, paths: Sequence[str] | None, request: Request, name: object
) -> Collection:
    """Decodes the labelled images. `files()` yields one for each row, and is gone through more than once."""
    limits.check_count(len(labels.texts), name)
    return _Decoder(files, labels, paths, request, name).collection()


class _Decoder:
    """Reads the headers, which decide the size and meet the limits; then the range of deep pixels; then the pixels."""

    def __init__(
        self,
        files: Callable[[], Iterable[Encoded]],
        labels: Labels,
        paths: Sequence[str] | None,
        request: Request,
        name: object,
    ) -> None:
        self.files = files
        self.labels = labels
        self.paths = paths
        self.request = request
        self.name = name
        self.problems = labels.unlabelled()
        self.headers: dict[int, Header] = {}
        self.scales: dict[str, depth.Scale] = {}

    def collection(self) -> Collection:
        rows = self._usable(self.labels.wanted)
        self._visit("Reading image headers", self._sample(rows, PREVIEW_FILES), self._read_header)
        mean_pixels = np.mean([math.prod(header.size) for header in self.headers.values()])
        rows = self._sample(list(self.headers), max(20, int(PREVIEW_PIXELS / mean_pixels)))
        size, _ = self._size()
        self._check_memory(size)
        self._choose_scales(rows)
        pixels = self._decode(rows, size)
        # Decoding may show that a header's size wasn't the upright one.
        upright_size, notes = self._size()
        if upright_size != size:
            self._check_memory(upright_size)
            pixels = self._decode(rows, upright_size)

        usable = self._usable(self.labels.wanted)
        return Collection(
            images=without_idle_channels(pixels),
            labels=[self.labels.texts[row] for row in usable],
            index=np.array(usable),
            labelling=self.labels,
            paths=[self.paths[row] for row in usable] if self.paths else None,
            skipped=[Skipped(row, self._title(row), reason) for row, reason in sorted(self.problems.items())],
            notes=[*self.labels.notes, *notes, *self._notes()],
            scales=self.scales,
            is_resized=2 * sum(header.size == upright_size for header in self.headers.values()) < len(self.headers),
        )

    def _read_header(self, row: int, picture: Picture | Pixels) -> None:
        header = picture.header()
        limits.check_pixels(*header.size, self._title(row))
        self.headers[row] = header

    def _size(self) -> tuple[Size, list[str]]:
        sizes = Counter(header.size for header in self.headers.values())
        return choose_size(sizes, self.request, len(self.labels.wanted))

    def _channels(self) -> int:
        return 1 if all(header.is_grey for header in self.headers.values()) else 3

    def _check_memory(self, size: Size) -> None:
        limits.check_memory((len(self.labels.wanted), *size, self._channels()), 1, self.name, limits.READ_SMALLER)

    def _choose_scales(self, rows: Sequence[int]) -> None:
        extents: dict[str, depth.Extent] = defaultdict(depth.Extent)

        def measure(row: int, picture: Picture | Pixels) -> None:
            values = picture.deep_values()
            if not np.isfinite(values).all():
                raise Unusable("its pixels aren't finite")
            extents[str(self.headers[row].deep_kind)].include(values[None])

        self._visit("Measuring pixel depth", [row for row in rows if self.headers[row].deep_kind], measure)
        of_training = self.request.train.scales if self.request.train else {}
        for kind, extent in extents.items():
            usual = depth.usual_scale(kind, extent, self.request.options, of_training.get(kind))
            self.scales[kind] = usual or depth.stretching(extent)

    def _decode(self, rows: Sequence[int], size: Size) -> np.ndarray:
        rows = self._usable(rows)
        slots = {row: slot for slot, row in enumerate(rows)}
        pixels = np.zeros((len(rows), *size, self._channels()), np.uint8)
        resize = resized_keeping_detail if self.request.keep_detail else resized

        def store(row: int, picture: Picture | Pixels) -> None:
            image = self._eight_bits(picture, self.headers[row])
            pixels[slots[row]] = resize(image, size)
            if (image.height, image.width) != self.headers[row].size:
                self.headers[row] = replace(self.headers[row], size=(image.height, image.width))

        self._visit("Decoding images", rows, store)
        decoded = [slots[row] for row in self._usable(rows)]
        return pixels if len(decoded) == len(rows) else pixels[decoded]

    def _eight_bits(self, picture: Picture | Pixels, header: Header) -> Image.Image:
        if header.deep_kind is None:
            return picture.eight_bits()
        scale = self.scales[header.deep_kind]
        if picture.is_deep_colour() and scale.white == (65535,):
            return picture.eight_bits()  # as every loader that is built on Pillow sees it
        return as_image(scale.to_bytes(picture.deep_values()))

    def _visit(self, stage: str, rows: Sequence[int], use: Visit) -> None:
        """Calls `use` on the image of each of these rows, and notes those that fail."""
        pending = set(rows)
        with progress_bar(stage, len(self.labels.texts)) as show, warnings.catch_warnings(action="ignore"):
            for row, file in enumerate(self.files() if pending else ()):
                if row % 256 == 0:
                    show(row)
                if row not in pending:
                    continue
                try:
                    with opened(file, self._title(row)) as picture:
                        use(row, picture)
                except Unusable as reason:
                    self.problems[row] = str(reason)
        if not self._usable(self.headers):
            raise BenchError(f"{self.name} holds no readable image with a label.{self._example()}")

    def _example(self) -> str:
        if not self.problems:
            return ""
        ((commonest, _),) = Counter(self.problems.values()).most_common(1)
        row = next(row for row, reason in self.problems.items() if reason == commonest)
        return f" For {self._title(row)}, {commonest}."

    def _notes(self) -> list[str]:
        notes = [scale.note for scale in self.scales.values() if scale.note]
        animated = sum(header.has_more_frames for header in self.headers.values())
        if animated:
            notes.append(f"Only the first frame was read of {counted(animated, 'file')} with several.")
        return notes

    def _usable(self, rows: Iterable[int]) -> list[int]:
        return [row for row in rows if row not in self.problems]

    def _sample(self, rows: list[int], most: int) -> list[int]:
        """All the rows, or in a preview an even spread of them."""
        if not self.request.preview or len(rows) <= most:
            return rows
        return rows[:: math.ceil(len(rows) / most)]

    def _title(self, row: int) -> str:
        return (self.paths[row] if self.paths else "") or f"image {row}"
