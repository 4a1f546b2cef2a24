"""The memory of a large scan."""

from leaderboard.table import Table

from . import listed, result, table, yes_or_no


@listed
def scan_size() -> Table:
    run = result("scan_size")
    peak = f"{run['peak_mb']:,.0f} ({run['peak_mb'] / run['data_mb']:.1f}×)"
    row = [f"{run['images']:,} of 32×32", yes_or_no(run["right"]), f"{run['data_mb']:,.0f}", peak]
    return table(["Images", "Right verdict", "The images, MB", "Peak memory, MB"], [row], labels=2)
