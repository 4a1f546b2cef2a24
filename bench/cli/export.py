"""`bench export`: one cell's poisoned set, as plain files."""

import argparse
import shlex
from pathlib import Path

from bench.cli.summary import out
from bench.core.attack import Attack
from bench.core.specs import Cell
from bench.exchange.layout import IMPORTED, AboutAttack, AboutSet
from bench.exchange.reading import ImportedSet
from bench.exchange.writing import check_is_free, write_set
from bench.grid.cells import expand
from bench.grid.overrides import key_of
from bench.grid.plan import poisoned_set_key
from bench.protocol import steps
from bench.protocol.cell_inputs import CellInputs
from bench.records.schema import plain
from bench.util.errors import BenchError, Skip
from bench.util.files import without_paths
from bench.util.shell import as_typed

# The overrides that a folder doesn't replace, and that decide its victim.
VICTIM_KEYS = ("preset", "model", "train", "seed")


def main(arguments: argparse.Namespace) -> int:
    check_is_free(arguments.out)  # before any data is read
    cells = expand(arguments.overrides).cells
    sets = {poisoned_set_key(cell) for cell in cells}
    if len(sets) > 1:
        raise BenchError(f"These overrides make {len(sets)} poisoned sets, and a folder holds one. Export each apart.")

    poisoned = _planted(CellInputs.of(cells[0]))
    write_set(poisoned, arguments.out)
    truth = poisoned.truth
    touched = f"{int(truth.is_poison.sum()):,} poisons and {int(truth.is_cover.sum()):,} covers"
    out.print(f"Wrote {len(truth.data):,} training images, with {touched} among them, to {arguments.out}")
    out.print(f"Run a defense on it: {_import_command(cells[0], arguments.out)}")
    return 0


def _planted(inputs: CellInputs) -> ImportedSet:
    if inputs.imported:
        return inputs.imported
    cell = inputs.cell
    try:
        with inputs.models.compute.active():
            truth = steps.poison(inputs)
    except Skip as skip:
        raise BenchError(f"{cell.attack.name} doesn't apply to this data: {skip}.") from None
    poisoning = truth.poisoning
    overrides = [text for text in cell.overrides if not text.startswith("defense")]
    attack = AboutAttack(
        poisons=int(truth.is_poison.sum()),
        covers=int(truth.is_cover.sum()),
        name=cell.attack.name,
        family=inputs.family or Attack.family,
        target=poisoning.target if poisoning else None,
        sources=list(poisoning.sources) if poisoning else None,
        details=without_paths(plain(poisoning.details)) if poisoning else {},
        made_by=shlex.join(["bench", "export", *without_paths(overrides)]),
    )
    about = AboutSet(format=1, classes=truth.data.num_classes, dataset=cell.dataset.name)
    return ImportedSet(about, attack, inputs.dataset, truth, inputs.order)


def _import_command(cell: Cell, folder: Path) -> str:
    for_the_victim = [text for text in cell.overrides if key_of(text).partition(".")[0] in VICTIM_KEYS]
    return as_typed("bench", "run", f"attack={IMPORTED}", f"attack.path={folder}", *for_the_victim)
