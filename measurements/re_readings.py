"""RE's search under each reading of the paper, given the attack's leading pair.

    python measurements/re_readings.py OVERRIDES

The overrides name cells, as for `bench run`. A cell's row replaces its earlier one, and other cells' rows stay.
"""

import json
import shlex
import sys
from collections.abc import Iterator
from typing import Any

import torch
from common import RESULTS, save
from torch import Tensor

from bench import Aids, DefenseContext, to_unit
from bench.core.specs import Cell
from bench.grid.cells import expand
from bench.protocol import metrics, steps
from bench.protocol.cell_inputs import CellInputs
from bench.util.files import without_paths
from defenses.re import ReverseEngineering
from defenses.re.defense import TARGET_TERMS, removal_scores
from defenses.re.fast_search import CAREFUL, SURVEY, fast_search
from defenses.re.objective import Objective
from defenses.re.paper_search import BATCH, paper_search
from defenses.re.stopping import WholeClassCheck

RE = ReverseEngineering()
# Multiples of δ. A step on the batch's sum is BATCH times one on its mean.
STEP_FACTORS = {"literal": 1, "four_times_the_step": 4, "sum": BATCH}


def value(objective: Objective, pair: Tensor, pattern: Tensor, step: int) -> float:
    """J at λ = 1, on the batches of this step."""
    assert objective.target_term
    rng = objective.own_rng(pair, step)
    sources, targets = (to_unit(objective.pixels[objective.sample(label[None], BATCH, rng)[0]]) for label in pair)
    marked = objective.model.logits((sources + pattern).clamp(0, 1)).log_softmax(1)
    unmarked = objective.model.logits((targets - pattern).clamp(0, 1)).log_softmax(1)
    is_target = torch.arange(objective.data.num_classes) == int(pair[1])
    return float(marked[:, is_target].mean() + objective.target_term(unmarked, is_target).mean())


def line_search(objective: Objective, pair: Tensor) -> Tensor:
    """The literal search, with each step doubled for as long as that raises J and stays short of π.

    J alone would let the step grow until every pixel is clipped.
    """
    pattern = torch.zeros(objective.data.shape, device=pair.device)
    check = WholeClassCheck(objective, pair)
    for step in range(RE.max_steps):
        if check.passes(pattern):
            break
        gradient, _ = objective.gradient(pair[None], pattern[None], BATCH, BATCH, True, objective.own_rng(pair, step))
        move = RE.step_size * gradient[0]
        best = value(objective, pair, pattern + move, step)
        while (doubled := value(objective, pair, pattern + 2 * move, step)) > best:
            if check.passes(pattern + 2 * move):
                break
            best = doubled
            move *= 2
        pattern += move
    return pattern


def patterns(context: DefenseContext, pair: Tensor) -> Iterator[tuple[str, Tensor]]:
    for term in TARGET_TERMS:
        objective = ReverseEngineering(target_term=term).objective(context)
        yield f"fast_{term}", fast_search(objective, pair[None], CAREFUL).patterns[0]
    objective = RE.objective(context)
    for name, factor in STEP_FACTORS.items():
        yield name, paper_search(objective, pair[None], factor * RE.step_size, RE.max_steps).patterns[0]
    yield "line_search", line_search(objective, pair)


def readings(cell: Cell) -> dict[str, Any]:
    inputs = CellInputs.of(cell)
    with inputs.models.compute.active():
        truth = steps.poison(inputs)
        poisoning = truth.poisoning
        assert poisoning
        model = inputs.models.train(inputs.defender(truth.data)).classifier
        context = DefenseContext(truth.data, model, Aids(), torch.Generator().manual_seed(cell.seed), None)
        planted = torch.tensor([[source, poisoning.target] for source in poisoning.sources], device=model.device)
        pair = planted[fast_search(RE.objective(context), planted, SURVEY).norms.argmin()]

        found = {}
        for name, pattern in patterns(context, pair):
            removed = removal_scores(context, poisoning.target, pattern.cpu()) > 0
            rates = metrics.rates(metrics.removal_counts(truth, removed))
            found[name] = {"norm": float(pattern.norm()), "tpr": rates["tpr"], "fpr": rates["fpr"]}
            print(name, found[name], flush=True)
    return {"overrides": shlex.join(without_paths(sys.argv[1:])), "pair": pair.tolist(), "readings": found}


def main() -> None:
    path = RESULTS / "re_readings.json"
    for cell in expand(sys.argv[1:]).cells:
        row = readings(cell)
        rows = json.loads(path.read_bytes())["rows"] if path.exists() else {}
        name = f"{cell.dataset.name}, {cell.attack.name}, seed {cell.seed}"
        save("re_readings", {"rows": rows | {name: row}})


if __name__ == "__main__":
    main()
