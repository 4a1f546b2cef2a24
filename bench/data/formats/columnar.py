"""Parquet and Arrow, as Hugging Face writes them: a column of images and one of labels, in one file or in shards."""

import contextlib
import dataclasses
import itertools
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.data import limits, naming
from bench.data.arrays import from_array
from bench.data.choice import NoLabels, Strength, choose_key
from bench.data.collection import Collection
from bench.data.columns import Columns
from bench.data.decoding import decode_all
from bench.data.formats.folders import copy_file
from bench.data.formats.kinds import kind_of
from bench.data.image_files import Encoded, has_image_suffix
from bench.data.labels import Labels
from bench.data.split import Request, Split

BATCH_ROWS = 1024
# What datasets.load_from_disk needs beside the shards.
COMPANIONS = ("dataset_info.json", "state.json")
# How zstd and LZ4 start a frame.
FRAME_MAGICS = (0xFD2FB528, 0x184D2204)
# A larger number before such a start is a chance match in other data.
MOST_DECLARED_BYTES = 1 << 44
PANDAS_INDEX = "__index_level_0__"


class Shards:
    """Files of one schema, read as one table."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.is_parquet = kind_of(paths[0]) == "parquet"
        if self.is_parquet:
            self.schema = pq.read_schema(paths[0])
        else:
            with _arrow_reader(paths[0]) as reader:
                self.schema = reader.schema
        self.count = sum(map(self._checked_rows, paths))
        limits.check_count(self.count, paths[0])

    def _checked_rows(self, path: Path) -> int:
        if not self.is_parquet:
            _check_unpacked_sizes(path)
            return sum(len(batch) for batch in self.batches(path))
        header = pq.read_metadata(path)
        for group in range(header.num_row_groups):
            limits.check_memory((header.row_group(group).total_byte_size,), 1, path)
        return int(header.num_rows)

    def batches(self, path: Path, keys: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        if self.is_parquet:
            with pq.ParquetFile(path) as file:
                yield from file.iter_batches(BATCH_ROWS, columns=keys)
            return
        with _arrow_reader(path) as reader:
            is_stream = isinstance(reader, pa.ipc.RecordBatchStreamReader)
            for batch in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
                limits.check_count(len(batch), path)
                yield batch.select(keys) if keys else batch

    def values(self, key: str) -> Iterator[tuple[Path, Any]]:
        """Each row's value in this column, with the file that it is in."""
        for path in self.paths:
            for batch in self.batches(path, [key]):
                for value in batch.column(0).to_pylist():
                    yield path, value

    def likely_images(self) -> dict[str, Strength]:
        likely = {}
        for field in self.schema:
            is_named = bool(naming.IMAGE_WORDS.intersection(naming.words(field.name)))
            if _is_encoded(field.type):
                likely[field.name] = Strength.GOOD
            elif is_named and _is_list(field.type):
                likely[field.name] = Strength.POSSIBLE
            elif self._holds_paths(field):
                likely[field.name] = Strength.DOUBTFUL
        return likely

    def _holds_paths(self, field: pa.Field) -> bool:
        if not pa.types.is_string(field.type) and not pa.types.is_large_string(field.type):
            return False
        return any(has_image_suffix(value or "") for _, value in itertools.islice(self.values(field.name), 10))

    @cached_property
    def columns(self) -> Columns:
        """Those that could hold labels."""
        keys = [field.name for field in self.schema if field.name != PANDAS_INDEX and _could_label(field)]
        return Columns({key: [value for _, value in self.values(key)] for key in keys}, self.paths[0])

    def class_names(self, key: str | None) -> dict[str, str]:
        feature = self._features().get(key, {})
        if isinstance(feature, list) and feature:  # a list of labels
            feature = feature[0]
        names = feature.get("feature", feature).get("names") or []
        return {str(number): str(name) for number, name in enumerate(names)}

    def _features(self) -> dict[str | None, Any]:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            return dict(json.loads(self.schema.metadata[b"huggingface"])["info"]["features"])
        with contextlib.suppress(OSError, KeyError, TypeError, ValueError):
            return dict(json.loads(self.paths[0].with_name(COMPANIONS[0]).read_bytes())["features"])
        return {}


class ColumnarSplit(Split):
    """`rows` are those of this split, if a column says that the shards hold others too."""

    def __init__(self, shards: Shards, rows: Sequence[int] | None = None, part: str = "") -> None:
        self.shards = shards
        self.rows = rows
        self.format = "Parquet" if shards.is_parquet else "Arrow"
        self.place = shards.paths[0]
        self.part = part or (f"{len(shards.paths)} shards in all" if len(shards.paths) > 1 else "")
        self.count = shards.count if rows is None else len(rows)

    @property
    def files(self) -> Sequence[Path]:
        companions = [self.place.with_name(name) for name in COMPANIONS]
        return [*self.shards.paths, *filter(Path.is_file, companions), *self._image_files]

    @cached_property
    def _image_files(self) -> list[Path]:
        """The files that a column of paths names, if the shards hold no images themselves."""
        likely = self.shards.likely_images()
        if any(likely.values()):
            return []
        return [file for key in likely for file in self._encoded(key) if isinstance(file, Path)]

    def read(self, request: Request) -> Collection:
        schema = self.shards.schema
        key = choose_key(schema.names, self.shards.likely_images(), request.options.image_key, "image_key", self.place)
        labels = dataclasses.replace(self._labels(request, key), image_key=key)
        if _is_list(schema.field(key).type):
            return from_array(self._pixels(key), labels, request, self.place)
        paths = [_path_of(value) for _, value in self.shards.values(key)]
        return decode_all(lambda: self._encoded(key), labels, paths if any(paths) else None, request, self.place)

    def _labels(self, request: Request, image_key: str) -> Labels:
        columns = self.shards.columns
        if image_key in columns.values:
            columns = Columns({key: values for key, values in columns.values.items() if key != image_key}, self.place)
        labels = columns.labels(request, self.rows)
        names = self.shards.class_names(labels.key)
        # -1 is Hugging Face's mark for an unlabelled image.
        if request.train and {labels.texts[row] for row in labels.wanted} <= {"", "-1"}:
            raise NoLabels(f"{self.place} has no labels.")
        if not names:
            return labels
        return dataclasses.replace(labels, names=names, texts=["" if text == "-1" else text for text in labels.texts])

    def _encoded(self, key: str) -> Iterator[Encoded]:
        for shard, value in self.shards.values(key):
            content = value.get("bytes") if isinstance(value, dict) else value
            if isinstance(content, bytes) and content:
                yield content
            else:
                yield shard.parent / _path_of(value) if _path_of(value) else None

    def _pixels(self, key: str) -> np.ndarray:
        images: list[np.ndarray] = []
        for _, value in self.shards.values(key):
            image = np.array(value)
            if not images:
                limits.check_memory((self.shards.count, *image.shape), image.itemsize, self.place)
            images.append(image)
        return np.stack(images)

    def write_copy(self, collection: Collection, keep: np.ndarray, folder: Path) -> None:
        start = 0
        for path in self.shards.paths:
            with self._writer(path, folder / path.name) as writer:
                for batch in self.shards.batches(path):
                    writer.write_batch(batch.filter(pa.array(keep[start : start + len(batch)])))
                    start += len(batch)
        for name in COMPANIONS:
            if self.place.with_name(name).is_file():
                copy_file(self.place.with_name(name), folder / name)
        # Images that the rows only point to come along, where they lie below the shards.
        for file, stays in zip(self._encoded(str(collection.labelling.image_key)), keep, strict=True):
            if stays and isinstance(file, Path) and ".." not in file.parts and file.is_relative_to(self.place.parent):
                copy_file(file, folder / file.relative_to(self.place.parent))

    def _writer(self, original: Path, copy: Path) -> Any:
        if self.shards.is_parquet:
            return pq.ParquetWriter(copy, pq.read_schema(original))
        new = pa.ipc.new_file if _is_random_access(original) else pa.ipc.new_stream
        return new(str(copy), self.shards.schema)


def _is_random_access(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"ARROW1"


@contextlib.contextmanager
def _arrow_reader(path: Path) -> Iterator[Any]:
    with pa.memory_map(str(path)) as source:
        yield pa.ipc.open_file(source) if _is_random_access(path) else pa.ipc.open_stream(source)


def _check_unpacked_sizes(path: Path) -> None:
    """pyarrow unpacks a batch without telling its size first. Each packed buffer starts with it, before its frame."""
    with pa.memory_map(str(path)) as source:
        source.seek(8 if _is_random_access(path) else 0)
        for message in pa.ipc.MessageReader.open_stream(source):
            if message.body:
                words = np.frombuffer(message.body, "<u4", message.body.size // 8 * 2).reshape(-1, 2)
                frames = np.flatnonzero(np.isin(words[1:, 0], FRAME_MAGICS))
                sizes = words[frames].view("<u8")
                limits.check_memory((int(sizes[sizes < MOST_DECLARED_BYTES].sum()),), 1, path)


def _path_of(value: Any) -> str:
    path = value.get("path") if isinstance(value, dict) else value
    return path if isinstance(path, str) else ""


def _is_encoded(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return bool(kind.get_field_index("bytes") >= 0)
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind))


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _could_label(field: pa.Field) -> bool:
    """Lists and bytes are read only if their name says so: most are embeddings or more images."""
    is_bulky = pa.types.is_nested(field.type) or _is_encoded(field.type)
    is_named = naming.is_label(field.name) or naming.is_field_label(field.name)
    has_strings = _is_list(field.type) and pa.types.is_string(field.type.value_type)
    return not pa.types.is_struct(field.type) and (is_named or has_strings or not is_bulky)
