"""`bench run`, up to the import of torch, which takes seconds and gigabytes."""

import argparse
import time

from bench.grid.composer import Composer
from bench.grid.overrides import by_key, protect
from bench.util.fast_import import import_large


def main(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    Composer().check_ranges(by_key(map(protect, arguments.overrides)).values())
    return import_large("bench.cli.run_cells").main(arguments, started)
