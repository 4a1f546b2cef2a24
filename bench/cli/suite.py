"""`bench suite`: the suite's sets as plain files, with no truth in them."""

import argparse
import io
from pathlib import Path

import numpy as np

from bench.cli.summary import out
from bench.core.images import ImageSet
from bench.grid.cells import expand
from bench.grid.overrides import by_key
from bench.plugins.aids import aid_images
from bench.protocol import steps
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.frozen.building import channels_last
from bench.suite.row import SET_KEY
from bench.util.errors import BenchError
from bench.util.files import write_atomically
from bench.util.progress import progress_bar
from bench.util.shell import as_typed
from bench.util.wording import counted


def main(arguments: argparse.Namespace) -> int:
    for key in by_key(arguments.overrides):
        if key not in (SET_KEY, "workdir", "dataset") and not key.startswith("dataset."):
            raise BenchError(f"The suite is frozen, so it takes no {key}. Only dataset.path and {SET_KEY} apply.")
    cells = expand(["experiment=suite", "defense=none", *arguments.overrides]).cells

    test = CellInputs.of(cells[0]).dataset.test
    _write(test.subset(aid_images(test)), arguments.out, "clean")
    with progress_bar("Building the suite", len(cells)) as show:
        for sets_done, cell in enumerate(cells):
            show(sets_done)
            data = steps.poison(CellInputs.of(cell)).data
            _write(data, arguments.out / str(cell.suite_set), "train")
    out.print(f"Wrote {counted(len(cells), 'set')} to {arguments.out}. Each has the manifest's SHA-256.")
    out.print(f"List what your method removes in ENTRY/NAME.csv, and then: {as_typed('bench', 'score', 'ENTRY')}")
    return 0


def _write(data: ImageSet, folder: Path, prefix: str) -> None:
    """A file that is there already must be ours, so that a stopped command goes on and nothing is overwritten."""
    for name, array in (("images", channels_last(data.images)), ("labels", data.labels.numpy())):
        path = folder / f"{prefix}_{name}.npy"
        content = io.BytesIO()
        np.save(content, array)
        if not path.exists():
            write_atomically(path, content.getvalue())
        elif path.read_bytes() != content.getvalue():
            raise BenchError(f"{path} is there already, and isn't the suite's. Give --out a new folder.")
