"""Each of our faster ways, timed beside the plain one in the same run."""

import math

from leaderboard.table import Table

from . import listed, result, table


@listed
def speed() -> Table:
    rows = [_re_search(), *_training_loop(), *_grid_workers()]
    return table(["Script", "Comparison", "Speed-up", "What changes"], rows, labels=4)


def _re_search() -> list[str]:
    speed_up = f"over {math.floor(result('re_search')['least_speed_up'])}×"
    return ["re_search.py", "RE's fast search against the literal one", speed_up, "The null law, and so the p-value"]


def _training_loop() -> list[list[str]]:
    rows = []
    for run in result("training_loop")["rows"]:
        plain = run["plain"]
        ours = run["ours"]
        comparison = f"Our loop against a plain DataLoader, on {run['model']}"
        speed_up = f"{plain['seconds'] / ours['seconds']:.2f}×"
        rows.append(["training_loop.py", comparison, speed_up, f"ACC {ours['acc'] - plain['acc']:+z.1f}"])
    return rows


def _grid_workers() -> list[list[str]]:
    _, *runs = result("grid_workers")["rows"]  # the first has one worker with one thread
    rows = []
    for run in runs:
        more = "workers" if run["workers"] > 1 else "threads"
        comparison = f"A grid of {run['records']} cells with {run[more]} {more} against one"
        change = "Nothing" if run["same_records"] else "The rounding, and so the records"
        rows.append(["grid_workers.py", comparison, f"{run['speed_up']:.2f}×", change])
    return rows
