"""The suite's rankings: one row for each method, which is ranked once it has every set."""

from collections.abc import Callable, Iterable, Sequence

from bench.records.schema import SUITE, Record
from bench.records.spreadsheet import csv_bytes
from bench.suite.manifest import NO_BACKDOOR, suite_sets
from bench.suite.row import FAMILIES, Row, rows
from leaderboard.boards import PUBLISHED
from leaderboard.methods import DEFENSES, OURS, aids_in_words
from leaderboard.ranking import CEILING, FLOOR, SAME_SCORE
from leaderboard.table import Cell, Figure, Name, Table, figure

Warn = Callable[[str], None]

RULE = "The score is the share of poisons removed less the share of clean images removed, by family of attacks."
HANDED_IN = "Their authors ran these, and we scored the indices that they handed in."
FIGURES = ("Score", "Sets", *FAMILIES, "Removed with no backdoor", "False alarms", "AUROC", "TPR at 1% FPR")
CSV_COLUMNS = (
    *("defense", "score", "sets", "rank", "aids", "self_reported", *FAMILIES),
    *("removed_without_backdoor", "false_alarms", "auroc", "tpr_at_1pct_fpr"),
)


def published_rows(warn: Warn) -> list[Row]:
    paths = sorted(PUBLISHED.folder.glob(f"*-{SUITE}-*.json"))  # a small part of all the published records
    return rows(filter(None, (PUBLISHED.get(path.stem, warn) for path in paths)), warn)


def rivals(row: Row, board: Iterable[Row]) -> list[Row]:
    """The other rows that this one is ranked among: assisted if it is, and none that was handed in."""
    others = [other for other in board if is_ranked(other) and other.name != row.name]
    reproduced = [other for other in others if not other.record.self_reported]
    return [other for other in reproduced if bool(other.record.aids) == bool(row.record.aids)]


def is_ranked(row: Row) -> bool:
    return row.score is not None and not _is_reference(row)


def place(row: Row, others: Iterable[Row]) -> int | None:
    """Equal scores share a place."""
    if row.score is None or _is_reference(row):
        return None
    return 1 + sum(other.score is not None and other.score > row.score + SAME_SCORE for other in others)


def tables(records: Iterable[Record], warn: Warn) -> list[Table]:
    board = rows(records, warn)
    reproduced = [row for row in board if not row.record.self_reported]
    unassisted = [row for row in reproduced if not row.record.aids or _is_reference(row)]
    assisted = [row for row in reproduced if row.record.aids and not _is_reference(row)]
    handed_in = [row for row in board if row.record.self_reported]
    groups = [
        ("Reproduced, with no aid", RULE, unassisted),
        ("Reproduced, with an aid", RULE, assisted),
        ("Self-reported", HANDED_IN, handed_in),
    ]
    return [_ranking(title, note, members, board) for title, note, members in groups if members]


def suite_csv(records: Iterable[Record], warn: Warn) -> bytes:
    board = rows(records, warn)
    return csv_bytes(CSV_COLUMNS, [_csv_row(row, board) for row in board])


def sets_table(row: Row) -> Table:
    """One row's figures on each of its sets, by family."""
    order = [*FAMILIES, NO_BACKDOOR]
    lines: list[list[Cell]] = []
    for result in sorted(row.results, key=lambda result: (order.index(result.set.family), result.set.recipe)):
        rates = (result.score, result.tpr, result.fpr, result.fpr_all, result.auroc, result.tpr_at_1pct_fpr)
        lines.append([result.set.name, result.set.recipe, *map(figure, rates)])
    columns = ["Set", "Made by", "Score", "TPR", "FPR", "FPR all", "AUROC", "TPR at 1% FPR"]
    return Table("By set", columns, lines, labels=2)


def families_table(row: Row) -> Table:
    by_figure = [row.by_family(name) for name in ("score", "tpr", "auroc", "tpr_at_1pct_fpr")]
    lines: list[list[Cell]] = []
    for family in by_figure[0]:
        lines.append([family, *(figure(means.get(family)) for means in by_figure)])
    return Table("By family", ["Family", "Score", "TPR", "AUROC", "TPR at 1% FPR"], lines)


def _is_reference(row: Row) -> bool:
    return row.record.defense in (CEILING, FLOOR) and not row.record.self_reported


def _rank(row: Row, board: Sequence[Row]) -> int | None:
    return None if row.record.self_reported else place(row, rivals(row, board))


def _ranking(title: str, note: str, members: Sequence[Row], board: Sequence[Row]) -> Table:
    lines = []
    for row in members:
        labels: list[Cell] = [str(_rank(row, board) or "–"), _name(row), aids_in_words(row.record.aids)]
        lines.append([*labels, *_figures(row)])
    return Table(title, ["Rank", "Defense", "Aid", *FIGURES], lines, note, labels=3)


def _name(row: Row) -> Name:
    if row.record.self_reported:
        return Name(row.name, paper=row.record.paper or "")
    if row.record.defense in OURS:
        return Name(f"{row.name} (ours)")
    return Name(row.name, *DEFENSES.get(row.record.defense, ()))


def _figures(row: Row) -> list[Figure]:
    by_family = row.by_family("score")
    families = []
    for family in FAMILIES:
        records = [result.record for result in row.results if result.set.family == family]
        families.append(figure(by_family.get(family), records))
    alarms = "–" if row.false_alarms is None else f"{row.false_alarms}/{len(row.controls)}"
    return [
        figure(row.score, [result.record for result in row.results]),
        Figure(f"{len(row.results)}/{len(suite_sets())}", len(row.results)),
        *families,
        figure(row.removed_without_backdoor, [result.record for result in row.controls]),
        Figure(alarms, row.false_alarms),
        figure(row.mean("auroc")),
        figure(row.mean("tpr_at_1pct_fpr")),
    ]


def _csv_row(row: Row, board: Sequence[Row]) -> list[object]:
    by_family = row.by_family("score")
    return [
        row.name,
        row.score,
        len(row.results),
        _rank(row, board),
        " ".join(row.record.aids),
        row.record.self_reported,
        *(by_family.get(family) for family in FAMILIES),
        row.removed_without_backdoor,
        row.false_alarms,
        row.mean("auroc"),
        row.mean("tpr_at_1pct_fpr"),
    ]
