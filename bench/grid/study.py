"""A grid from start to end: run what is missing, gather the records, and send them to MLflow."""

import functools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.core.specs import Cell
from bench.grid.cells import LOCAL_LAUNCHERS, Grid
from bench.grid.cluster import ClusterLaunch
from bench.grid.launch_folder import Ending
from bench.grid.local import LocalLaunch
from bench.grid.plan import by_set, finished
from bench.grid.processes import run_apart
from bench.grid.requeue import last_save
from bench.protocol.pipeline import record_crash
from bench.records import mlflow_sync
from bench.records.hardware import mixed_hardware
from bench.records.schema import Record
from bench.records.store import RecordStore
from bench.util.errors import BenchError
from bench.util.progress import console, warn
from bench.util.wording import counted


@dataclass(frozen=True)
class Failure:
    """A cell that crashed, and has a `failed` record, or that left no record."""

    title: str
    reason: str
    has_record: bool


@dataclass(frozen=True)
class Outcome:
    """What became of a grid's cells."""

    records: list[Record]
    failures: list[Failure]
    left: list[Cell]  # by the time limit
    reused: int  # cells that were done before
    tracked: bool  # whether MLflow has the records


def run_grid(grid: Grid) -> Outcome:
    """Raises BenchError if the time limit is so short that the same command would never get further."""
    workdir = grid.options.workdir
    done = {cell.id: record for cell in grid.cells if (record := finished(cell))}
    # In the order of the whole grid's sets, so that those which a stop left half done come first.
    ordered = [grid.cells[number] for numbers in by_set(grid.cells) for number in numbers]
    pending = [cell for cell in ordered if cell.id not in done]
    saved_before = last_save(workdir / "cache")
    endings = {}
    if pending:
        launch = LocalLaunch(grid, pending) if grid.launcher in LOCAL_LAUNCHERS else ClusterLaunch(grid, pending)
        launch.announce()
        endings = launch.run()
    records, failures = _gather(grid.cells, done, endings)

    left = [cell for cell in pending if cell.id not in endings]
    if left:
        has_finished_a_cell = any(ending.kind == "done" for ending in endings.values())
        _say_what_is_left(grid, left, has_finished_a_cell or last_save(workdir / "cache") != saved_before)
    warn_of_mixed_hardware(records)
    return Outcome(records, failures, left, reused=len(done), tracked=_sync(grid))


def warn_of_mixed_hardware(records: Sequence[Record]) -> None:
    message = mixed_hardware(records)
    if message:
        warn(message)


def _gather(
    cells: Sequence[Cell], done: dict[str, Record], endings: dict[str, Ending]
) -> tuple[list[Record], list[Failure]]:
    records = []
    failures = []
    for cell in cells:
        ending = endings.get(cell.id)
        record = _record_after(ending, cell) if ending else done.get(cell.id)
        if record:
            records.append(record)
        if ending and ending.kind != "done":
            failures.append(Failure(cell.title, ending.reason, has_record=record is not None))
    return records, failures


def _record_after(ending: Ending, cell: Cell) -> Record | None:
    if ending.kind == "process_died":
        return record_crash(cell, ending.reason)
    if ending.kind in ("done", "failed"):
        return RecordStore(cell.options.workdir / "results").with_last_try(cell.id).get(cell.id)
    return None


def _say_what_is_left(grid: Grid, left: Sequence[Cell], has_saved_work: bool) -> None:
    console.show_cursor()  # a lone worker may have been killed while it drew a bar
    rest = f"{len(left):,} of {counted(len(grid.cells), 'cell')} left, in {counted(len(by_set(left)), 'set')}"
    if not has_saved_work:
        raise BenchError(
            f"time_limit ran out before anything was saved, with {rest}. The same command would get no further. "
            f"Raise it: it must cover the start, and one epoch or one defense, beginning with {left[0].title}."
        )
    console.print(f"Stopped at the time limit, with {rest}. The same command carries on, and --dry-run lists them.")


def _sync(grid: Grid) -> bool:
    if grid.deadline == math.inf:
        return mlflow_sync.try_sync(grid.options.workdir)
    return run_apart(functools.partial(_sync_and_exit, grid.options.workdir), grid.deadline) == 0


def _sync_and_exit(workdir: Path) -> None:
    sys.exit(0 if mlflow_sync.try_sync(workdir) else 1)
