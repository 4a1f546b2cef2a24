"""The docs' tables: those of the published records, and those of the measurements."""

import functools
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from common import RESULTS

from bench.records.schema import Record
from leaderboard.table import Figure, Table, figure

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "leaderboard" / "published"

Maker = Callable[[], Table | str]  # a string is Markdown
TABLES: dict[str, Maker] = {}


def listed(make: Maker) -> Maker:
    """Lets a page ask for this function's table, by the function's name."""
    TABLES[make.__name__] = make
    return make


def result(name: str) -> dict[str, Any]:
    """What the measurement of this name wrote."""
    return json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))


@functools.cache
def records_in(folder: Path) -> list[Record]:
    return [Record.model_validate_json(path.read_bytes()) for path in sorted(folder.glob("*.json"))]


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> Table:
    """A float gets one decimal, and None is a dash."""
    return Table("", columns, [[_cell(value) for value in row] for row in rows], labels=labels)


def yes_or_no(flag: bool | None) -> str:
    return "yes" if flag else "no"


def share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}"


def _cell(value: object) -> str | Figure:
    return figure(value) if isinstance(value, float | None) else str(value)
