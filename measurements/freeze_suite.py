"""Brings the suite's stored files up to date with the recipes in its manifest: fitted patterns, hashes and truth.

    python measurements/freeze_suite.py [dataset.path=CIFAR-10]

It also copies into the manifest each poisoned set's ASR, from the published record that shows it. A set whose hash
changes makes a new revision of the leaderboard.
"""

import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from bench.core.attack import AttackContext
from bench.grid.cells import expand
from bench.plugins.plugin_training import PluginTraining
from bench.plugins.registry import load_plugins
from bench.plugins.truth import Truth, apply
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.frozen.building import fitted_file, follow_recipe, public_order, sha256
from bench.records.schema import Record
from bench.suite.grading import TRUTH
from bench.suite.manifest import MANIFEST, SuiteSet, TookHold, manifest
from leaderboard.boards import PUBLISHED


def main(overrides: list[str]) -> None:
    inputs = CellInputs.of(expand(["experiment=suite", "defense=none", *overrides]).cells[0])
    records = [record for record in PUBLISHED.records(print) if record.took_hold and _has_the_victim(record, inputs)]
    sets = []
    kinds = {}
    for frozen in manifest().sets:
        as_a_cell = _planted_as_in_a_cell(frozen, inputs)
        truth = follow_recipe(frozen, inputs.clean)
        frozen = frozen.model_copy(update={"sha256": sha256(truth.data)})
        # Where a cell of the attack has the very images and labels, that cell's victim is evidence too.
        is_a_cells_set = as_a_cell is not None and sha256(as_a_cell.data.subset(public_order(frozen))) == frozen.sha256
        evidence = next((record for record in records if _shows(record, frozen, is_a_cells_set)), None)
        sets.append(frozen.model_copy(update={"took_hold": _took_hold(evidence)}))
        kinds[frozen.name] = truth.kinds
        print(frozen.name, frozen.recipe, sets[-1].took_hold, flush=True)
    np.savez_compressed(TRUTH, **kinds)
    content = manifest().model_copy(update={"sets": sets}).model_dump_json(indent=2, exclude_defaults=True)
    MANIFEST.write_text(f"{content}\n", encoding="utf-8")


def _planted_as_in_a_cell(frozen: SuiteSet, inputs: CellInputs) -> Truth | None:
    """The set that `bench run` makes from this recipe. On the way, what the attack fits to a model is stored."""
    if not frozen.is_poisoned or fitted_file(frozen).exists():
        return None

    def remember(make: Callable[[], Tensor]) -> Tensor:
        fitted = make()
        np.savez_compressed(fitted_file(frozen), fitted=fitted.numpy())
        return fitted

    train = PluginTraining(inputs.models, inputs.victim(inputs.clean), "Training for the attack")
    context = AttackContext(inputs.clean, torch.Generator().manual_seed(frozen.seed), train, remember)
    with inputs.models.compute.active():
        poisoning = load_plugins().get("attack", frozen.recipe).make(frozen.settings).plant(context)
    return None if fitted_file(frozen).exists() else apply(inputs.clean, poisoning)


def _has_the_victim(record: Record, inputs: CellInputs) -> bool:
    usual = inputs.cell.shared()
    return all(record.settings[key] == usual[key] for key in ("dataset", "model", "train", "label_noise"))


def _shows(record: Record, frozen: SuiteSet, is_a_cells_set: bool) -> bool:
    attack = record.settings["attack"]
    if is_a_cells_set and attack == {"name": frozen.recipe, **frozen.settings} and record.seed == frozen.seed:
        return True
    return attack.get("sha256") == frozen.sha256


def _took_hold(record: Record | None) -> TookHold | None:
    if record is None:
        return None
    figures = {name: round(getattr(record, name), 2) for name in ("asr", "asr_clean_model", "acc", "acc_clean_model")}
    return TookHold(**figures, record=record.id)


if __name__ == "__main__":
    main(sys.argv[1:])
