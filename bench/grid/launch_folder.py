"""The folder through which a launch's processes take their cells and report. Files are all that nodes share."""

import shutil
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from bench.core.specs import Cell
from bench.util.files import read_patiently, write_atomically


class Ending(BaseModel):
    """How a cell ended. `reason` says why it wrote no record, or why its record is a failed one."""

    kind: Literal["done", "failed", "no_record", "out_of_memory", "process_died"]
    reason: str = ""


@dataclass(frozen=True)
class LaunchFolder:
    """Cell N is the file N.json, and its ending N.done."""

    path: Path

    @classmethod
    def create(cls, workdir: Path, cells: Sequence[Cell]) -> "LaunchFolder":
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        folder = cls(workdir / "launches" / name)
        folder.path.mkdir(parents=True)
        for number, cell in enumerate(cells):
            (folder.path / f"{number}.json").write_bytes(cell.model_dump_json().encode())
        return folder

    def cell(self, number: int) -> Cell:
        return Cell.model_validate_json((self.path / f"{number}.json").read_bytes())

    def claim(self, name: str, worker: int) -> bool:
        """Whether this worker has the claim. The first to ask keeps it for good."""
        path = self.path / name
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(str(worker))
        except FileExistsError:
            return path.read_text(encoding="utf-8") == str(worker)
        return True

    def numbers(self, suffix: str) -> set[int]:
        """Of the files that end so."""
        return {int(file.stem) for file in self.path.glob(f"*.{suffix}")}

    def finish(self, number: int, ending: Ending) -> None:
        write_atomically(self.path / f"{number}.done", ending.model_dump_json().encode())

    def is_finished(self, number: int) -> bool:
        return (self.path / f"{number}.done").exists()

    def endings(self) -> dict[int, Ending]:
        return {
            number: Ending.model_validate_json(read_patiently(self.path / f"{number}.done"))
            for number in self.numbers("done")
        }

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
