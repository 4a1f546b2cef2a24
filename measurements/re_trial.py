"""What the trials of RE share: a poisoned model whose truth is known, and the paper's rule of removal as the judge."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from common import RESULTS, save
from torch import Tensor

from bench import Aids, Classifier, DefenseContext, Poisoning
from bench.core.specs import Cell
from bench.grid.cells import expand
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.protocol import metrics, steps
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.provenance import provenance
from bench.protocol.truth import Truth
from defenses.re import ReverseEngineering
from defenses.re.defense import removal_scores

Figures = dict[str, Any]
Trainer = Callable[[ModelCache, TrainingSpec], Classifier]


@dataclass(frozen=True)
class Trial:
    inputs: CellInputs
    context: DefenseContext
    truth: Truth
    poisoning: Poisoning
    planted: Tensor

    def defense(self) -> ReverseEngineering:
        """RE with the cell's own settings."""
        spec = self.inputs.cell.defense
        if spec.name != "re":
            sys.exit(f"error: this measures RE, not {spec.name}. Add defense=re.")
        return ReverseEngineering(**spec.settings)

    def judged(self, pattern: Tensor) -> Figures:
        """What the paper's rule of removal does with this pattern, and how like the planted one it is."""
        removed = removal_scores(self.context, self.poisoning.target, pattern) > 0
        rates = metrics.rates(metrics.removal_counts(self.truth, removed))
        cosine = torch.cosine_similarity(pattern.flatten(), self.planted.flatten(), dim=0)
        return {"tpr": rates["tpr"], "fpr": rates["fpr"], "norm": float(pattern.norm()), "cosine": float(cosine)}


def _train_as_a_cell_does(models: ModelCache, spec: TrainingSpec) -> Classifier:
    return models.train(spec).classifier


def run_trials(name: str, measure: Callable[[Trial], Figures], train: Trainer = _train_as_a_cell_does) -> None:
    """Measures each cell of the command line, and adds its row to those that results/NAME.json has already."""
    path = RESULTS / f"{name}.json"
    for cell in expand(sys.argv[1:]).cells:
        new_row = _row(cell, measure, train)
        # Read only now: a training is long, and another call may have added a row meanwhile.
        earlier = json.loads(path.read_text(encoding="utf-8"))["rows"] if path.exists() else []
        rows = {row["cell"]: row for row in [*earlier, new_row]}
        save(name, {"rows": list(rows.values())})


def _row(cell: Cell, measure: Callable[[Trial], Figures], train: Trainer) -> Figures:
    inputs = CellInputs.of(cell)
    compute = inputs.models.compute
    with compute.active():
        truth = steps.poison(inputs)
        if truth.poisoning is None or truth.poisoning.pattern is None:
            sys.exit(f"error: {cell.attack.name} adds no pattern. Name an attack that does.")
        model = train(inputs.models, inputs.defender(truth.data))
        rates = metrics.rates(metrics.model_counts(model.predict, inputs.dataset.test, truth))
        context = DefenseContext(truth.data, model, Aids(), torch.Generator().manual_seed(cell.seed), None)
        figures = measure(Trial(inputs, context, truth, truth.poisoning, truth.poisoning.pattern))

    origin = provenance(cell.overrides, compute)
    about = {"dataset": cell.dataset.name, "model": cell.model.name, "epochs": cell.train.epochs}
    about |= {"attack": cell.attack.name, "seed": cell.seed, "asr": rates["asr"], "acc": rates["acc"]}
    return about | {"cell": origin["command"], "commit": origin["commit"]} | figures
