"""`bench score`: a method's score on the suite. An entry or a published row needs neither torch nor CIFAR-10."""

import argparse
import json
import time
from pathlib import Path

from rich.console import Console

from bench.grid.composer import Composer
from bench.grid.overrides import by_key, override, protect
from bench.scoring.scorecard import Scorecard
from bench.suite.entry import read_entry
from bench.suite.entry_records import records_of
from bench.util.errors import BenchError
from bench.util.fast_import import import_large
from bench.util.progress import console, say

CELLS_FAILED = 1  # the exit statuses
SETS_MISSING = 3


def main(arguments: argparse.Namespace) -> int:
    method, *rest = arguments.overrides
    path = Path(method).expanduser()
    has_failed = False
    if path.suffix == ".py" and not path.is_dir():
        card, has_failed = _of_plugin([override("defense", path.stem), override("plugins", str(path)), *rest])
    elif not path.exists() and "=" in method.partition(" ")[0]:
        card, has_failed = _of_plugin(arguments.overrides)
    elif rest:
        raise BenchError(f"An entry is scored as it is, so it takes no {rest[0]}.")
    elif path.exists():
        card = Scorecard.of(records_of(read_entry(path.resolve())))
    else:
        card = Scorecard.published(method)

    if arguments.save:
        card.save(arguments.save)
        say(f"Wrote the row's records to {arguments.save}")
    if arguments.json:
        print(json.dumps(card.as_dict(), indent=2))
    else:
        card.show(Console(markup=False, highlight=False, emoji=False))
    if card.row.missing:
        console.print(f"error: no answer for {', '.join(card.row.missing)}. A score and a rank take every set.")
        return SETS_MISSING
    return CELLS_FAILED if has_failed else 0


def _of_plugin(overrides: list[str]) -> tuple[Scorecard, bool]:
    """The score, and whether any cell failed."""
    if "defense" not in by_key(overrides):
        raise BenchError("Name the defense to score: its file, as in `bench score mine.py`, or defense=NAME.")
    started = time.monotonic()
    Composer().check_ranges(by_key(map(protect, overrides)).values())
    outcome = import_large("bench.scoring.plugin").run_on_suite(overrides, started)
    for failure in outcome.failures:
        console.print(f"{failure.title} failed: {failure.reason}", style="red")
    if not outcome.records:
        raise BenchError("No set was finished, so there is nothing to score.")
    return Scorecard.of(outcome.records), bool(outcome.failures)
