"""A folder of records and their pictures: the source of truth for MLflow and the leaderboard."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bench.records.schema import FORMAT, Record
from bench.util.errors import BenchError
from bench.util.files import digest, read_patiently, write_atomically

Warn = Callable[[str], None]

# Hashes of public data, for the records of release 0.2.0, which drew pictures of any data.
PUBLIC_DATA = {
    "cifar10": "b9a67feb4d802f3b",
    "fashion_mnist": "78dad94660fcf6b6",
    "gtsrb_subset": "e14c6d4870ad1ad2",
    "mnist": "188c21e3295c5c78",
    "mnist5k": "1a295aa2f57975e4",
}


@dataclass(frozen=True)
class RecordFile:
    """A record, and the file that it came from. `content` is the file's JSON, to which the schema has added nothing."""

    path: Path
    content: dict[str, Any]
    record: Record

    @property
    def digest(self) -> str:
        """A hash that stays the same when a later release gives records another key."""
        return digest(self.content)


@dataclass(frozen=True)
class RecordStore:
    """The folder holds ID.json and pictures/ID/NAME.png for each record."""

    folder: Path

    def path(self, id: str) -> Path:
        return self.folder / f"{id}.json"

    def write(self, record: Record, pictures: Mapping[str, bytes]) -> None:
        """Stores a record and its PNG files. One that is poorer than the stored one is set aside."""
        stored = self.get(record.id)
        if stored and record.completeness < stored.completeness:
            self.aside._put(record, pictures)
        else:
            self._put(record, pictures)
            self.aside.path(record.id).unlink(missing_ok=True)

    @property
    def aside(self) -> "RecordStore":
        """The last try at each cell whose earlier record was the more complete."""
        return RecordStore(self.folder / "set_aside")

    def with_last_try(self, id: str) -> "RecordStore":
        """The store that holds the record which the cell wrote last."""
        return self.aside if self.aside.path(id).exists() else self

    def _put(self, record: Record, pictures: Mapping[str, bytes]) -> None:
        # The record goes last, so that one that exists has its pictures.
        for name, png in pictures.items():
            write_atomically(self._picture_folder(record) / f"{name}.png", png)
        write_atomically(self.path(record.id), _one_key_a_line(record).encode())

    def shareable_pictures(self, record: Record) -> dict[str, Path]:
        """Those that may go to MLflow or on a page."""
        is_allowed = record.pictures_allowed or record.data.get("digest") in PUBLIC_DATA.values()
        return self.pictures(record) if is_allowed else {}

    def pictures(self, record: Record) -> dict[str, Path]:
        """The record's pictures that are here, by name."""
        # Looked up and not joined, so that a name in someone else's record can't lead out of the folder.
        found = {path.stem: path for path in self._picture_folder(record).glob("*.png")}
        return {name: found[name] for name in record.pictures if name in found}

    def get(self, id: str, warn: Warn = lambda message: None) -> Record | None:
        """The record, or None if it is absent or damaged. One of a later format raises, so that it isn't made again."""
        if not self.path(id).exists():
            return None
        file = _read(self.path(id), warn)
        return file.record if file else None

    def records(self, warn: Warn) -> Iterator[Record]:
        """Every readable record. Each other file is named to `warn`."""
        for file in self.files(warn):
            yield file.record

    def files(self, warn: Warn) -> Iterator[RecordFile]:
        """The file of every readable record, in the order of their names."""
        # Not hidden ones: macOS puts a ._NAME beside each file that it copies to a foreign disk.
        for path in sorted(self.folder.glob("[!.]*.json")):
            try:
                file = _read(path, warn)
            except BenchError as error:
                warn(str(error))
                continue
            if file:
                yield file

    def _picture_folder(self, record: Record) -> Path:
        return self.folder / "pictures" / record.id


def store_in(folder: Path) -> RecordStore:
    """The results of a work folder, or a folder of records itself."""
    for results in (folder / "results", folder):
        if any(results.glob("*.json")):
            return RecordStore(results)
    raise BenchError(f"There are no records in {folder}. Make some with `bench run`, or name another work folder.")


def _one_key_a_line(record: Record) -> str:
    """The record as JSON that is short enough to read, and to compare by lines."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.model_dump(mode="json").items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _read(path: Path, warn: Warn) -> RecordFile | None:
    try:
        content = json.loads(read_patiently(path))
        _refuse_later_format(path, content)
        return RecordFile(path, content, Record.model_validate(content))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        problem = f"{key}: {first['msg']}" if key else first["msg"]
    except (OSError, ValueError, OverflowError, RecursionError) as error:
        problem = str(error)
    warn(f"skipped the damaged record {path} ({problem})")
    return None


def _refuse_later_format(path: Path, content: object) -> None:
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise BenchError(f"{path} has format {version}, from a newer cleansebench. Upgrade to read it.")
