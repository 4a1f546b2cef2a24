"""Parquet and Arrow, as Hugging Face writes them: a column of images beside one of labels."""

import contextlib
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.data import limits, naming
from bench.data.image_files import Encoded
from bench.data.labels import label_text
from bench.data.stacks import Stack

BATCH_ROWS = 1024
# How zstd and LZ4 start a frame.
FRAME_MAGICS = (0xFD2FB528, 0x184D2204)
# A larger number before such a start is a chance match in other data.
MOST_DECLARED_BYTES = 1 << 44
PANDAS_INDEX = "__index_level_0__"


class ColumnarFile:
    """Read batch by batch, so that the encoded images never lie in memory all at once."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self.kind = kind
        if kind == "Arrow":
            with self._arrow_reader() as reader:
                self.schema = reader.schema
            self._check_unpacked_sizes()
            return
        self.schema = pq.read_schema(path)
        header = pq.read_metadata(path)
        limits.check_count(header.num_rows, path)
        for group in range(header.num_row_groups):
            limits.check_memory((header.row_group(group).total_byte_size,), 1, path)

    def stacks(self, split: str) -> list[Stack]:
        """One for each column of encoded images, or else of pixels. Masks are no images."""
        fields = [field for field in self.schema if not naming.has_word(field.name, naming.MASK_WORDS)]
        encoded = [field.name for field in fields if _is_encoded(field.type)]
        lists = [field.name for field in fields if _is_list(field.type)]
        stacks = []
        for key in encoded or [key for key in lists if naming.has_word(key, naming.IMAGE_WORDS)]:
            images = functools.partial(self._encoded if encoded else self._pixels, key)
            paths = functools.partial(self._paths, key) if encoded else None
            files = [self.path, *filter(Path.is_file, [self._info_path])]
            stacks.append(Stack(self.kind, self.path, files, split, key, self.values, images, paths, self._names))
        return stacks

    def values(self) -> dict[str, list[Any]]:
        """The columns that could hold labels or paths."""
        keys = [field.name for field in self.schema if field.name != PANDAS_INDEX and _could_label(field)]
        return {key: list(self._column(key)) for key in keys}

    def _column(self, key: str) -> Iterator[Any]:
        if self.kind == "Parquet":
            with pq.ParquetFile(self.path) as file:
                for batch in file.iter_batches(BATCH_ROWS, columns=[key]):
                    yield from batch.column(0).to_pylist()
            return
        with self._arrow_reader() as reader:
            is_stream = isinstance(reader, pa.ipc.RecordBatchStreamReader)
            for batch in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
                limits.check_count(len(batch), self.path)
                yield from batch.column(key).to_pylist()

    def _encoded(self, key: str) -> Iterator[Encoded]:
        for value in self._column(key):
            content = value.get("bytes") if isinstance(value, dict) else value
            yield content or (self.path.parent / _path_of(value) if _path_of(value) else None)

    def _paths(self, key: str) -> list[str]:
        return list(map(_path_of, self._column(key)))

    def _pixels(self, key: str) -> np.ndarray:
        images = []
        for value in self._column(key):
            images.append(np.array(value))
            limits.check_memory((len(images), images[0].nbytes), 1, self.path)
        return np.stack(images)

    @property
    def _info_path(self) -> Path:
        return self.path.with_name("dataset_info.json")

    def _names(self, key: str) -> list[str]:
        features: dict[str, Any] = {}
        with contextlib.suppress(OSError, KeyError, TypeError, ValueError):
            features = json.loads(self._info_path.read_bytes())["features"]
        with contextlib.suppress(KeyError, TypeError, ValueError):
            features = json.loads(self.schema.metadata[b"huggingface"])["info"]["features"]
        feature: Any = features.get(key) or {}
        if isinstance(feature, list):  # a list of labels
            feature = feature[0]
        return list(map(label_text, feature.get("feature", feature).get("names") or []))

    @functools.cached_property
    def _is_random_access(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(6) == b"ARROW1"

    @contextlib.contextmanager
    def _arrow_reader(self) -> Iterator[Any]:
        with pa.memory_map(str(self.path)) as source:
            yield pa.ipc.open_file(source) if self._is_random_access else pa.ipc.open_stream(source)

    def _check_unpacked_sizes(self) -> None:
        """pyarrow unpacks a batch without telling its size. Each packed buffer starts with it, before its frame."""
        with pa.memory_map(str(self.path)) as source:
            source.seek(8 if self._is_random_access else 0)
            for message in pa.ipc.MessageReader.open_stream(source):
                if message.body:
                    words = np.frombuffer(message.body, "<u4", message.body.size // 8 * 2).reshape(-1, 2)
                    frames = np.flatnonzero(np.isin(words[1:, 0], FRAME_MAGICS))
                    sizes = words[frames].view("<u8")
                    limits.check_memory((int(sizes[sizes < MOST_DECLARED_BYTES].sum()),), 1, self.path)


def _path_of(value: Any) -> str:
    return (value.get("path") or "") if isinstance(value, dict) else ""


def _is_encoded(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return bool(kind.get_field_index("bytes") >= 0)
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_nested(kind) and hasattr(kind, "value_type"))


def _could_label(field: pa.Field) -> bool:
    """Lists and bytes are read only if their name says so: most are embeddings or more images."""
    is_bulky = pa.types.is_nested(field.type) or _is_encoded(field.type)
    is_named = naming.is_label(field.name) or naming.is_field_label(field.name)
    has_strings = _is_list(field.type) and pa.types.is_string(field.type.value_type)
    return not pa.types.is_struct(field.type) and (is_named or has_strings or not is_bulky)
