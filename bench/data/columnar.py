"""Parquet and Arrow, as Hugging Face writes them: a column of images beside one of labels."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.data import limits, naming
from bench.data.collection import Stack

BATCH_ROWS = 1024
FRAME_MAGICS = (0xFD2FB528, 0x184D2204)  # how zstd and LZ4 start a frame
MOST_DECLARED_BYTES = 1 << 44  # a larger number before such a start is a chance match in other data


@dataclass
class _Column:
    """Read batch by batch, so that the encoded images never lie in memory all at once."""

    path: Path
    table: pa.Table | None  # of an Arrow file, mapped from the disk
    key: str
    field: str = "bytes"  # of Hugging Face's images, which may have only a path

    def __iter__(self) -> Iterator[Any]:
        if self.table is None:
            batches = pq.ParquetFile(self.path).iter_batches(BATCH_ROWS, columns=[self.key])
        else:
            batches = self.table.to_batches(BATCH_ROWS)
        for batch in batches:
            for value in batch.column(self.key).to_pylist():
                if isinstance(value, dict) and self.field == "bytes":
                    yield value["bytes"] or str(self.path.parent / (value.get("path") or ""))
                else:
                    yield value.get("path") if isinstance(value, dict) else value


def read_columnar(path: Path, kind: str, split: str) -> tuple[list[Stack], dict[str, list[Any]]]:
    """A stack for each column of encoded images, or else of pixels, and the columns that could hold labels or paths."""
    table = _mapped(path) if kind == "Arrow" else None
    schema = _parquet_schema(path) if table is None else table.schema
    values = {field.name: list(_Column(path, table, field.name)) for field in schema if _could_label(field)}
    features = json.loads((schema.metadata or {}).get(b"huggingface", "{}")).get("info", {}).get("features", {})
    names = {key: feature.get("names") or [] for key, feature in features.items() if isinstance(feature, dict)}
    fields = [field for field in schema if field.name not in values]
    fields = [field for field in fields if not naming.has_word(field.name, naming.MASK_WORDS)]
    encoded = [field for field in fields if _is_encoded(field.type)]
    stacks = []
    for field in encoded or [field for field in fields if naming.has_word(field.name, naming.IMAGE_WORDS)]:
        column = _Column(path, table, field.name)
        paths = list(_Column(path, table, field.name, "path")) if pa.types.is_struct(field.type) else []
        images = column if encoded else np.stack([np.array(pixels) for pixels in column])
        stacks.append(Stack(kind, path, [path], split, field.name, images, values, paths, names))
    return stacks, values


def _parquet_schema(path: Path) -> pa.Schema:
    header = pq.read_metadata(path)
    limits.check_count(header.num_rows, path)
    groups = [header.row_group(number) for number in range(header.num_row_groups)]
    limits.check_memory((max((group.total_byte_size for group in groups), default=0),), 1, path)
    values = sum(group.column(place).num_values for group in groups for place in range(header.num_columns))
    limits.check_memory((values,), 8, path)  # lists of pixels pack well
    return pq.read_schema(path)


def _mapped(path: Path) -> pa.Table:
    """pyarrow unpacks a batch without telling its size. Each packed buffer starts with that, before its frame."""
    source = pa.memory_map(str(path))
    is_random_access = source.read(6) == b"ARROW1"
    source.seek(8 if is_random_access else 0)
    unpacked_bytes = 0
    for message in pa.ipc.MessageReader.open_stream(source):
        words = np.frombuffer(message.body or b"", "<u4").reshape(-1, 2)
        sizes = words[np.flatnonzero(np.isin(words[1:, 0], FRAME_MAGICS))].view("<u8")
        unpacked_bytes += int(sizes[sizes < MOST_DECLARED_BYTES].sum())
    limits.check_memory((unpacked_bytes,), 1, path)
    source.seek(0)
    table = (pa.ipc.open_file(source) if is_random_access else pa.ipc.open_stream(source)).read_all()
    limits.check_count(len(table), path)
    return table


def _is_encoded(kind: pa.DataType) -> bool:
    return bool(kind.get_field_index("bytes") >= 0) if pa.types.is_struct(kind) else "binary" in str(kind)


def _could_label(field: pa.Field) -> bool:
    """Lists and bytes are read only if their name says so: most are embeddings or more images."""
    is_bulky = pa.types.is_nested(field.type) or _is_encoded(field.type)
    is_named = naming.is_label(field.name) or naming.is_field_label(field.name)
    return not pa.types.is_struct(field.type) and (is_named or not is_bulky) and not field.name.startswith("__index")
