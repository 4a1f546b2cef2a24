"""What RE's term for the target class does to its removals: one model, one pair of classes, and the term changed.

    python measurements/re_target_term.py OVERRIDES

The overrides are those of `bench run`, and their attacks must add a pattern. RE is given the true pair with the
smallest pattern, so that its detection plays no part. Rows are added to those of earlier calls.
"""

import json
import sys
from typing import Any

import torch
from common import RESULTS, save
from re_search import leading_pair
from torch import Tensor

from bench import Aids, DefenseContext
from bench.core.specs import Cell
from bench.grid.cells import expand
from bench.protocol import metrics, steps
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.provenance import provenance
from bench.protocol.truth import Truth
from defenses.re import ReverseEngineering
from defenses.re.defense import TARGET_TERMS, removal_scores
from defenses.re.objective import TargetTerm

NAME = "re_target_term"
TERMS: dict[str, TargetTerm | None] = {**TARGET_TERMS, "none": None}


def judged(pattern: Tensor, context: DefenseContext, truth: Truth) -> dict[str, Any]:
    """What the paper's removal rule does with this pattern, and how like the planted one it is."""
    assert truth.poisoning
    assert truth.poisoning.pattern is not None
    removed = removal_scores(context, truth.poisoning.target, pattern) > 0
    rates = metrics.rates(metrics.removal_counts(truth, removed))
    cosine = torch.cosine_similarity(pattern.flatten(), truth.poisoning.pattern.flatten(), dim=0)
    return {"tpr": rates["tpr"], "fpr": rates["fpr"], "norm": float(pattern.norm()), "cosine": float(cosine)}


def compare(cell: Cell) -> dict[str, Any]:
    inputs = CellInputs.of(cell)
    compute = inputs.models.compute
    with compute.active():
        truth = steps.poison(inputs)
        if truth.poisoning is None or truth.poisoning.pattern is None:
            sys.exit(f"error: {cell.attack.name} adds no pattern. Name an attack that does.")
        model = inputs.models.train(inputs.defender(truth.data)).classifier
        rates = metrics.rates(metrics.model_counts(model.predict, inputs.dataset.test, truth))
        context = DefenseContext(truth.data, model, Aids(), torch.Generator().manual_seed(cell.seed), None)
        defense = ReverseEngineering()
        objective = defense.objective(context)
        source, target = leading_pair(objective, truth.poisoning, model.device)[0].tolist()
        outcomes = {"planted": judged(truth.poisoning.pattern, context, truth)}
        for name, term in TERMS.items():
            objective.target_term = term
            outcomes[name] = judged(defense.estimate(objective, source, target), context, truth)

    origin = provenance(cell.overrides, compute)
    about = {"dataset": cell.dataset.name, "model": cell.model.name, "epochs": cell.train.epochs}
    about |= {"attack": cell.attack.name, "seed": cell.seed, "asr": rates["asr"], "acc": rates["acc"]}
    return about | {"cell": origin["command"], "commit": origin["commit"], "outcomes": outcomes}


def main() -> None:
    path = RESULTS / f"{NAME}.json"
    earlier = json.loads(path.read_text(encoding="utf-8"))["rows"] if path.exists() else []
    rows = {row["cell"]: row for row in earlier}
    for cell in expand(sys.argv[1:]).cells:
        row = compare(cell)
        rows[row["cell"]] = row
        save(NAME, {"rows": list(rows.values())})


if __name__ == "__main__":
    main()
