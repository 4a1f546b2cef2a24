"""`bench export`: one cell's poisoned set, as plain files."""

import argparse
from pathlib import Path

from bench.cli.summary import out
from bench.core.specs import Cell
from bench.grid.cells import expand
from bench.grid.overrides import key_of
from bench.grid.plan import poisoned_set_key
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.exchange.layout import IMPORTED
from bench.protocol.exchange.writing import check_is_free, export
from bench.util.errors import BenchError
from bench.util.shell import as_typed

# The overrides that a folder doesn't replace, and that decide its victim.
VICTIM_KEYS = ("preset", "model", "train", "seed")


def main(arguments: argparse.Namespace) -> int:
    check_is_free(arguments.out)  # before any data is read
    cells = expand(arguments.overrides).cells
    sets = {poisoned_set_key(cell) for cell in cells}
    if len(sets) > 1:
        raise BenchError(f"These overrides make {len(sets)} poisoned sets, and a folder holds one. Export each apart.")

    truth = export(CellInputs.of(cells[0]), arguments.out)
    touched = f"{int(truth.is_poison.sum()):,} poisons and {int(truth.is_cover.sum()):,} covers"
    out.print(f"Wrote {len(truth.data):,} training images, with {touched} among them, to {arguments.out}")
    out.print(f"Run a defense on it: {_import_command(cells[0], arguments.out)}")
    return 0


def _import_command(cell: Cell, folder: Path) -> str:
    for_the_victim = [text for text in cell.overrides if key_of(text).partition(".")[0] in VICTIM_KEYS]
    return as_typed("bench", "run", f"attack={IMPORTED}", f"attack.path={folder}", *for_the_victim)
