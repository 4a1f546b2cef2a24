"""Runs one defense on the suite, as cells of `bench run`."""

from collections.abc import Sequence

from bench.grid.cells import Grid, expand
from bench.grid.plan import finished
from bench.grid.study import Outcome, run_grid
from bench.suite.manifest import IMAGES
from bench.util.errors import BenchError
from bench.util.progress import say
from bench.util.wording import counted


def run_on_suite(overrides: Sequence[str], started: float) -> Outcome:
    grid = expand(["experiment=suite", *overrides], started)
    sets = {cell.suite_set for cell in grid.cells if cell.suite_set}
    if len(sets) != len(grid.cells):
        raise BenchError(
            "`bench score` takes one defense, with one value for each setting. Run several with "
            "`bench run experiment=suite`, and compare them with `bench leaderboard`."
        )
    _say_cost(grid)
    return run_grid(grid)


def _say_cost(grid: Grid) -> None:
    pending = [cell for cell in grid.cells if not finished(cell)]
    if not pending:
        return
    cell = pending[0]
    say(f"This runs {cell.defense.name} on {counted(len(pending), 'set')} of {IMAGES:,} images.")
    say(
        f"If it uses context.model, each set also costs a training of {cell.defender_model.name} for "
        f"{counted(cell.train.epochs, 'epoch')}: minutes at least on a CPU core, so hours in all. Defenses share those "
        "models. You can stop at any time, and the same command carries on."
    )
