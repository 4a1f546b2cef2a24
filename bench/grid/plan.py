"""What remains of a grid: which cells are done, and which poisoned set each of the others belongs to."""

from collections import defaultdict
from collections.abc import Sequence

from bench.core.specs import Cell
from bench.protocol.fingerprint import is_up_to_date
from bench.records.schema import Record
from bench.records.store import RecordStore
from bench.util.files import digest
from bench.util.progress import warn


def finished(cell: Cell) -> Record | None:
    """The cell's record, if it is whole and up to date."""
    results = RecordStore(cell.options.workdir / "results")
    for store in (results, results.aside):
        record = store.get(cell.id, warn)
        if record and _answers(record, cell) and len(store.pictures(record)) == len(record.pictures):
            return record
    return None


def by_set(cells: Sequence[Cell]) -> list[list[int]]:
    """The cells' numbers, in one list for each poisoned set. Both keep the grid's order."""
    sets = defaultdict(list)
    for number, cell in enumerate(cells):
        sets[poisoned_set_key(cell)].append(number)
    return list(sets.values())


def poisoned_set_key(cell: Cell) -> str:
    """The same for cells that share a poisoned set and a victim. An attack may train, so the model counts for both."""
    settings = cell.shared()
    training = [settings[key] for key in ("dataset", "model", "train", "seed", "label_noise")]
    return digest(training, cell.attack.model_dump())


def _answers(record: Record, cell: Cell) -> bool:
    if record.status == "failed":  # a failure is never final
        return False
    if cell.retrain and not record.settings.get("retrain"):  # a cell has one ID with and without retraining
        return False
    return is_up_to_date(record, cell)
