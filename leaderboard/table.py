"""A table as plain text, which each output format escapes in its own way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bench.records.schema import Record


@dataclass(frozen=True)
class Figure:
    """Text that sorts by a number. The page leads from it to its `records`, and draws its `interval`."""

    text: str
    value: float | None
    records: Sequence[Record] = field(default=(), compare=False, repr=False)
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Name:
    """A method's name. The page puts its `title` beside it, as a link to its `paper`."""

    text: str
    title: str = ""
    paper: str = ""

    def __str__(self) -> str:
        return self.text


Cell = str | Figure | Name
Row = Sequence[Cell]


@dataclass(frozen=True)
class Table:
    """Rows under a title and a note of one sentence. The first `labels` columns are names, and the rest figures."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    note: str = ""
    labels: int = 1

    def only(self, *columns: str) -> "Table":
        """The table with these columns alone."""
        kept = [place for place, name in enumerate(self.columns) if name in columns]
        rows = [[row[place] for place in kept] for row in self.rows]
        return replace(self, columns=[self.columns[place] for place in kept], rows=rows)


def figure(value: float | None, records: Sequence[Record] = ()) -> Figure:
    """A rate with one decimal, or a dash if it is undefined."""
    return Figure("–" if value is None else f"{value:z.1f}", value, records)
