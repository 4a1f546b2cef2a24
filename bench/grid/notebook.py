"""The benchmark from Python: run cells, and get their records as a table."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bench.grid.cells import expand
from bench.grid.overrides import quoted
from bench.grid.study import run_grid, warn_of_mixed_hardware
from bench.records.schema import Record
from bench.records.spreadsheet import RATES, row
from bench.records.store import store_in
from bench.util.errors import BenchError
from bench.util.progress import warn

Value = str | int | float | bool | os.PathLike[str] | None


def run(*overrides: str, **settings: Value | Iterable[Value | Iterable[int]]) -> pd.DataFrame:
    """Does what `bench run` does, and returns a row for each cell. Cells that are done aren't run again.

    `overrides` are as on the command line. In `settings`, two underscores stand for a dot, and a list or a range makes
    a grid: `run(defense=["re", "ss"], attack__sources=1, seed=range(3))`. A cell that crashes has the status `failed`.
    Bad settings raise BenchError. `attrs["left"]` of the table counts the cells that `time_limit` left to do.
    """
    keyword_overrides = [_override(name, value) for name, value in settings.items()]
    outcome = run_grid(expand([*overrides, *keyword_overrides]))
    for failure in outcome.failures:
        if not failure.has_record:  # it has no row to show that it failed
            raise BenchError(f"{failure.title}: {failure.reason}")
    frame = _frame(outcome.records) if outcome.records else pd.DataFrame()
    frame.attrs["left"] = len(outcome.left)
    return frame


def load_results(workdir: str | os.PathLike[str] = "bench-runs") -> pd.DataFrame:
    """A row for each record in a work folder, or in a folder of records, with the columns that `run` gives."""
    records = list(store_in(Path(workdir).expanduser()).records(warn))
    warn_of_mixed_hardware(records)
    return _frame(records)


def _frame(records: Iterable[Record]) -> pd.DataFrame:
    rows = [row(record) for record in records]
    if not rows:
        raise BenchError("There is no readable record. Make some with bench.run.")
    # These columns may have gaps, which would otherwise change their types.
    types = dict.fromkeys(RATES, float) | {"sources": "Int64", "took_hold": "boolean"}
    return pd.DataFrame(rows).astype(types)


def _override(name: str, value: object) -> str:
    """A keyword argument as it would stand on the command line."""
    key = name.replace("__", ".")
    if isinstance(value, str) or not isinstance(value, Iterable):
        return f"{key}={_spelt(value)}"
    values = list(value)
    if not values:
        raise BenchError(f"{name} is empty. Give it at least one value.")
    if key == "plugins":  # several paths are one setting, and not a grid
        return f"{key}={_spelt(values)}"
    return f"{key}={','.join(map(_spelt, values))}"


def _spelt(value: object) -> str:
    """One value in Hydra's grammar."""
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, Iterable):
        return f"[{','.join(map(_spelt, value))}]"
    if value is None:
        return "null"
    return str(value).lower()  # true and false
