"""The time and the memory of whole scans."""

from typing import Any

from leaderboard.table import Table

from . import listed, result, table, yes_or_no


@listed
def scan_size() -> Table:
    runs = result("scan_size")["rows"]
    rows = []
    for run in runs:
        scanned = f"{run['images']:,} of {run['side']}×{run['side']}, {'poisoned' if run['poisoned'] else 'clean'}"
        defense = run["defense"] + (" with the encoder" if run["encoder"] else "")
        seconds = f"{run['seconds']:.0f}"
        memory = f"{run['peak_mb']:,.0f}"
        baseline = _baseline(run, runs)
        if baseline is not None:
            seconds = _with_ratio(run["seconds"], baseline["seconds"])
            memory = _with_ratio(run["peak_mb"], baseline["peak_mb"])
        rows.append([scanned, defense, yes_or_no(run["right"]), seconds, memory])
    return table(["Images", "Defense", "Right verdict", "Seconds", "Peak memory, MB"], rows, labels=3)


def _baseline(run: dict[str, Any], runs: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The nearest earlier scan of such images: by re_plus, or by winnow of a smaller set."""
    earlier = runs[: runs.index(run)]
    alike = [other for other in earlier if (other["side"], other["poisoned"]) == (run["side"], run["poisoned"])]
    return alike[-1] if alike else None


def _with_ratio(value: float, yardstick: float) -> str:
    return f"{value:,.0f} ({value / yardstick:.1f}×)"
