"""The leaderboard's tables, from the published records."""

from dataclasses import replace

from leaderboard import suite_tables
from leaderboard.markdown import render_table
from leaderboard.suite import published_board
from leaderboard.table import Table, with_rows

from . import listed

HEADLINE = ("Rank", "Defense", "Score", "Sets", "Home test", "Poisons removed", "Clean removed")


@listed
def headline() -> Table:
    """The rows that have every set. The assisted defenses follow a row that says so."""
    board = published_board(print)
    whole = replace(board, rows=[row for row in board.rows if not row.missing])
    rankings = {table.title: table.only(*HEADLINE) for table in suite_tables.ranking_tables(whole)}
    rows = list(rankings[suite_tables.UNASSISTED].rows)
    if suite_tables.ASSISTED in rankings:
        divider = ["", "With an aid, ranked apart:", *[""] * (len(HEADLINE) - 2)]
        rows += [divider, *rankings[suite_tables.ASSISTED].rows]
    return replace(rankings[suite_tables.UNASSISTED], rows=rows)


@listed
def suite_results() -> str:
    """A table appears once there are records for it."""
    board = published_board(print)
    details = with_rows(suite_tables.attack_table(board), suite_tables.retraining_table(board))
    tables = [*suite_tables.ranking_tables(board), *details]
    return "\n\n".join(f"### {table.title}\n\n{render_table(table)}" for table in tables)
