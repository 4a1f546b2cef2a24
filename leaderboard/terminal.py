"""The rankings in a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from leaderboard.ranking_tables import SCORE
from leaderboard.report import SUITE_HEADING, TITLE, Report, Section
from leaderboard.table import Table

# A table with more figures than fit is printed in parts, each with the names again.
NAMES_WIDTH = 24
FIGURE_WIDTH = 9
FEWEST_FIGURES = 6


def show(report: Report, details: bool) -> None:
    """Prints each board's rankings, and more of the leading one. With `details` it prints every table."""
    console = Console(markup=False, highlight=False, emoji=False)  # users' names stay as they are
    console.print(TITLE, style="bold")
    if report.suite_leads:
        _show_suite(console, report.suite)
    for section in report.sections:
        console.rule(section.heading, align="left")
        console.print(section.board.title, style="dim")
        for warning in section.warnings:
            console.print(warning, style="yellow")
        tables = section.tables if details else _main_tables(section, leads=section is report.sections[0])
        for table in tables:
            show_table(console, table)
        console.print()
        if section is report.sections[0] and not report.suite_leads:
            _show_suite(console, report.suite)
    if details:
        for table in report.comparisons:
            show_table(console, table)
        console.print()
    console.print(*report.closing_words, sep="\n", style="dim")


def _show_suite(console: Console, tables: list[Table]) -> None:
    if tables:
        console.rule(SUITE_HEADING, align="left")
        for table in tables:
            show_table(console, table)
        console.print()


def _main_tables(section: Section, leads: bool) -> list[Table]:
    if leads:
        return [*section.ranking_tables, *section.by_family, *section.figures, *section.left_out]
    return [*section.ranking_tables, *section.left_out]


def _parts(table: Table, width: int) -> list[Table]:
    most_figures = max(FEWEST_FIGURES, (width - NAMES_WIDTH) // FIGURE_WIDTH)
    if len(table.columns) - table.labels <= most_figures:
        return [table]
    parts = []
    for start in range(table.labels, len(table.columns), most_figures):
        parts.append(table.only(*table.columns[: table.labels], *table.columns[start : start + most_figures]))
    return parts


def show_table(console: Console, table: Table) -> None:
    console.print(f"\n{table.title}", style="bold")
    if table.note:
        console.print(table.note, style="dim")
    for part in _parts(table, console.width):
        console.print(_grid(part))


def _grid(table: Table) -> RichTable:
    grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in table.columns[: table.labels]:
        grid.add_column(name, overflow="fold")
    for name in table.columns[table.labels :]:
        grid.add_column(_heading(name), justify="right", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(str, row))
    return grid


def _heading(name: str) -> str:
    """With its last word on a second line, so that a column is hardly wider than its figures."""
    if name in ("False alarms", SCORE):  # their intervals are wider than their words anyway
        return name
    return "\n".join(name.rsplit(" ", 1))
