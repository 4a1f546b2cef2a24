"""`bench run`: runs one cell or a grid, and says what became of it."""

import argparse
from pathlib import Path

from bench.cli import WORKDIR
from bench.cli.summary import cell_table, grid_table, out
from bench.grid.cells import LOCAL_LAUNCHERS, Grid, expand
from bench.grid.local import LocalLaunch
from bench.grid.plan import by_set, finished
from bench.grid.study import Outcome, run_grid
from bench.util.errors import BenchError
from bench.util.progress import console
from bench.util.shell import as_typed
from bench.util.wording import counted

CELLS_LEFT = 3  # the exit status


def main(arguments: argparse.Namespace, started: float) -> int:
    grid = expand(arguments.overrides, started)
    if arguments.dry_run:
        _describe(grid)
        return 0

    outcome = run_grid(grid)
    reasons = {failure.reason for failure in outcome.failures}
    if not outcome.records and not outcome.left and len(reasons) == 1:  # one cause stopped every cell: say it once
        raise BenchError(reasons.pop())
    if outcome.records:
        if len(grid.cells) > 1:
            grid_table(outcome.records)
        elif not outcome.failures:
            cell_table(outcome.records[0])
        _show_next_steps(grid, outcome)
    if outcome.failures:
        _show_failures(grid, outcome)
    if outcome.left:
        return CELLS_LEFT
    return 1 if outcome.failures else 0


def _describe(grid: Grid) -> None:
    pending = []
    for cell in grid.cells:
        is_done = finished(cell) is not None
        out.print(f"{'done ' if is_done else 'to do'}  {cell.title} {cell.model.name}")
        if not is_done:
            pending.append(cell)
    # A cluster's jobs are left out: their grid may be planned on a machine that has no Slurm.
    if pending and grid.launcher in LOCAL_LAUNCHERS:
        LocalLaunch(grid, pending).announce()
    cells = f"{counted(len(grid.cells), 'cell')}: {len(grid.cells) - len(pending):,} done, {len(pending):,} to do"
    out.print(f"{cells} in {counted(len(by_set(pending)), 'set')}.")


def _show_next_steps(grid: Grid, outcome: Outcome) -> None:
    workdir = grid.options.workdir
    argument = "" if workdir == Path(WORKDIR).resolve() else f" {as_typed(workdir)}"
    reused = f" ({outcome.reused} of {len(grid.cells)} from an earlier run)" if outcome.reused else ""
    out.print(f"Records and pictures: {workdir / 'results'}{reused}")
    if outcome.tracked:
        out.print(f"Compare in MLflow:    bench ui{argument}")
    else:
        out.print(f"Send to MLflow:       bench sync{argument}")
    out.print(f"Rank the defenses:    bench leaderboard{argument} --out site")


def _show_failures(grid: Grid, outcome: Outcome) -> None:
    console.print(f"{len(outcome.failures)} of {counted(len(grid.cells), 'cell')} failed:", style="red")
    for failure in outcome.failures:
        console.print(f"  {failure.title}: {failure.reason}")
    logs = grid.options.workdir / "logs"
    if logs.is_dir():
        console.print(f"Tracebacks of crashes are in {logs}.")
    console.print("The same command runs the failed cells again, and none that is done.")
