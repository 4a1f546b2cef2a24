"""The time that reading takes."""

from leaderboard.table import Table

from . import listed, result, table


@listed
def reading_time() -> Table:
    measured = result("reading_time")
    rows = [[task, small, large, large / small] for task, (small, large) in measured["cpu_seconds"].items()]
    return table(["Processor seconds", *(f"{size:,} images" for size in measured["sizes"]), "Ratio"], rows)
