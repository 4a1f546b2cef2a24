"""`bench run`: one cell or a grid."""

import argparse
from pathlib import Path

from bench.cli import WORKDIR
from bench.cli.summary import cell_table, grid_table, out
from bench.grid.cells import Grid, expand
from bench.grid.launch import LOCAL_LAUNCHERS, launcher_of, prepare_launch
from bench.grid.plan import finished, trainings_left
from bench.grid.study import Outcome, run_grid
from bench.util.errors import BenchError
from bench.util.progress import console, hidden
from bench.util.shell import as_typed
from bench.util.wording import counted


def main(arguments: argparse.Namespace) -> int:
    grid = expand(arguments.overrides)
    if arguments.dry_run:
        _describe(grid)
        return 0

    outcome = run_grid(grid)
    reasons = {failure.reason for failure in outcome.failures}
    if not outcome.records and len(reasons) == 1:  # one cause stopped every cell, so it is said once
        raise BenchError(reasons.pop())
    if len(grid.cells) > 1:
        grid_table(outcome.records)
    elif not outcome.failures:
        cell_table(outcome.records[0])
    if outcome.records:
        _show_next_steps(grid, outcome)
    if outcome.failures:
        _show_failures(grid, outcome)
        return 1
    return 0


def _describe(grid: Grid) -> None:
    pending = []
    for cell in grid.cells:
        is_done = finished(cell) is not None
        out.print(f"{'done ' if is_done else 'to do'}  {cell.title} {cell.model.name}")
        if not is_done:
            pending.append(cell)
    with hidden():
        certain, possible = trainings_left(pending)
    # A cluster's jobs are left out: their grid may be planned on a machine that has no Slurm.
    if pending and launcher_of(grid) in LOCAL_LAUNCHERS:
        prepare_launch(grid, pending).announce()
    done = len(grid.cells) - len(pending)
    cells = f"{counted(len(grid.cells), 'cell')}: {done:,} done, {len(pending):,} to do."
    trainings = "1 training remains" if certain == 1 else f"{certain:,} trainings remain"
    if possible:
        trainings += f", and up to {counted(possible, 'retraining')}"
    out.print(f"{cells} {trainings}.")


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
    console.print("The same command runs the failed cells again, and no others.")
