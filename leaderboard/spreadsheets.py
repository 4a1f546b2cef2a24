"""The leaderboard as CSV files."""

from collections.abc import Iterable, Iterator
from typing import Any

from bench.records import spreadsheet
from bench.records.schema import CONTROL, SUITE
from bench.suite.manifest import REVISION as SUITE_REVISION
from leaderboard.families import family_of
from leaderboard.main_board import REVISION
from leaderboard.methods import OURS
from leaderboard.paper_tables import CONTINUED, NOT_COMPARABLE
from leaderboard.ranking import Ranking
from leaderboard.report import Report
from leaderboard.standing import Standing
from leaderboard.statistics import wilson
from leaderboard.table import Table

Line = dict[str, Any]  # of a file, by column
RANKING_COLUMNS = (
    *("board", "assisted", "rank", "defense", "aids", "score", "attacks", "detected", "clean_sets", "false_alarms"),
    *("tpr", "worst_tpr", "fpr", "worst_fpr", "fpr_all", "fpr_all_on_clean", "auroc", "tpr_at_1pct_fpr"),
    *("retrained", "asr_after", "acc_after", "seconds", "crashes", "skips"),
    *("detected_low", "detected_high", "false_alarms_low", "false_alarms_high", "score_low", "score_high"),
    *("poisons_removed", "clean_removed", "epochs", "families", "ours", "tuned_on"),
)


def render(report: Report) -> dict[str, bytes]:
    """Each file, by its name."""
    files = {
        "ranking.csv": _csv(_ranking_lines(report)),
        "families.csv": _csv(_family_lines(report)),
        "cells.csv": _csv(_cell_lines(report)),
        "tables.csv": _csv(_table_lines(report)),
    }
    if report.suite:
        files["suite.csv"] = report.suite_csv
    return files


def _csv(lines: Iterable[Line]) -> bytes:
    """The revision is the last column, and a line may name its own."""
    lines = list(lines)
    columns = dict.fromkeys(column for line in lines for column in line if column != "revision")
    rows = [[*map(line.get, columns), line.get("revision", REVISION)] for line in lines]
    return spreadsheet.csv_bytes([*columns, "revision"], rows)


def _standings(report: Report) -> Iterator[tuple[Line, Ranking, Standing]]:
    """Each row of each ranking, with the columns that name it."""
    for section in report.sections:
        for ranking in section.rankings:
            for standing in ranking.rows:
                names = {
                    "board": section.board.title,
                    "assisted": ranking.assisted,
                    "defense": standing.contender.name,
                    "aids": " ".join(standing.contender.aids),
                }
                yield names, ranking, standing


def _ranking_lines(report: Report) -> Iterator[Line]:
    for line, ranking, standing in _standings(report):
        contender = standing.contender
        line |= {name: value for name, (value, _) in standing.figures().items()}
        line |= {
            "rank": ranking.places.get(contender),
            "attacks": len(standing.poisoned),
            "clean_sets": len(standing.clean),
            "retrained": len(standing.retrained),
            "crashes": standing.count("failed"),
            "skips": standing.count("skipped"),
            "families": " ".join(standing.families),
            "ours": contender.defense in OURS,
            "tuned_on": OURS.get(contender.defense),
        }
        for name in ("score", "detected", "false_alarms", "poisons_removed", "clean_removed", "epochs"):
            line[name] = getattr(standing, name)
        line["score_low"], line["score_high"] = standing.interval or (None, None)
        for name, trials in {"detected": standing.poisoned, "false_alarms": standing.clean}.items():
            if line[name] is not None:
                line[f"{name}_low"], line[f"{name}_high"] = wilson(line[name], len(trials))
        yield {column: line.get(column) for column in RANKING_COLUMNS}


def _family_lines(report: Report) -> Iterator[Line]:
    for names, _, standing in _standings(report):
        for family in standing.families:
            score, records = standing.family_score(family)
            yield names | {"family": family, "score": score, "cells": len(records)}


def _cell_lines(report: Report) -> Iterator[Line]:
    for record in report.records:
        family = None if record.attack == CONTROL else family_of(record)
        line = spreadsheet.row(record) | {"family": family}
        # A clean set of the suite has no family, and none can be told from the attack's name.
        yield line | {"family": record.family, "revision": SUITE_REVISION} if record.attack == SUITE else line


def _table_lines(report: Report) -> Iterator[Line]:
    for section in report.sections:
        for table in section.paper_shaped:
            yield from _entry_lines(section.board.title, table)


def _entry_lines(board_title: str, table: Table) -> Iterator[Line]:
    """A line for each entry of a table in the paper's shape."""
    attacks = table.columns[table.labels :]
    for row in table.rows:
        defense, sources, origin, *entries = map(str, row)
        for attack, text in zip(attacks, entries, strict=True):
            if not text:
                continue
            yield {
                "board": board_title,
                "table": table.title.removesuffix(CONTINUED),
                "defense": defense,
                "sources": sources,
                "figures": origin,
                "attack": attack,
                "value": text.removesuffix(NOT_COMPARABLE),
                "comparable": not text.endswith(NOT_COMPARABLE) if origin == "reported" else None,
            }
