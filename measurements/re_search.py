"""RE's fast search against the literal one, on the same models and pairs: the six three-source attacks of `quick`.

The literal search needs minutes for a pair with no backdoor, so each attack gives its leading pair alone. The fast
time includes all that the defense spends on that pair: the survey, the check on the whole class, and the second search.
"""

import statistics
import tempfile
import time
from typing import Any

import torch
from common import require_idle_machine, save
from torch import Tensor

from bench import Aids, DefenseContext, Poisoning
from bench.core.specs import Cell
from bench.grid.cells import expand
from bench.plugins.truth import Truth
from bench.protocol import metrics, steps
from bench.protocol.cell_inputs import CellInputs
from defenses.re import ReverseEngineering
from defenses.re.defense import removal_scores
from defenses.re.fast_search import SURVEY, fast_search
from defenses.re.objective import Objective

SEED = 10


def leading_pair(objective: Objective, poisoning: Poisoning, device: torch.device) -> Tensor:
    """1×2: of the attack's pairs of source and target, the one with the smallest pattern."""
    pairs = torch.tensor([[source, poisoning.target] for source in poisoning.sources], device=device)
    norms = fast_search(objective, pairs, SURVEY).norms
    return pairs[norms.argmin()][None]


def timed_search(
    defense: ReverseEngineering, objective: Objective, pair: Tensor, context: DefenseContext, truth: Truth
) -> dict[str, Any]:
    source, target = pair[0].tolist()
    started = time.perf_counter()
    surveyed = defense.survey(objective, pair)
    survey_seconds = time.perf_counter() - started
    # The literal search has only one pass.
    pattern = defense.estimate(objective, source, target) if defense.search == "fast" else surveyed.patterns[0].cpu()
    seconds = time.perf_counter() - started

    removed = removal_scores(context, target, pattern) > 0
    rates = metrics.rates(metrics.removal_counts(truth, removed))
    return {
        "seconds": seconds,
        "survey_seconds": survey_seconds,
        "norm": float(surveyed.norms),
        "reached": bool(surveyed.reached),
        "tpr": rates["tpr"],
        "fpr": rates["fpr"],
    }


def compare(cell: Cell) -> dict[str, Any]:
    inputs = CellInputs.of(cell)
    with inputs.models.compute.active():
        truth = steps.poison(inputs)
        assert truth.poisoning
        model = inputs.models.train(inputs.defender(truth.data)).classifier
        context = DefenseContext(truth.data, model, Aids(), torch.Generator().manual_seed(SEED), None)
        objective = ReverseEngineering().objective(context)
        pair = leading_pair(objective, truth.poisoning, model.device)
        row: dict[str, Any] = {"attack": cell.attack.name, "pair": pair[0].tolist()}
        for search in ("paper", "fast"):
            row[search] = timed_search(ReverseEngineering(search=search), objective, pair, context, truth)
    return row


def main() -> None:
    require_idle_machine()
    with tempfile.TemporaryDirectory() as workdir:
        cells = expand(["attack=glob(pattern_*)", f"seed={SEED}", f"workdir={workdir}"]).cells
        rows = [compare(cell) for cell in cells]
    summary = {
        "speed_up": sum(row["paper"]["seconds"] for row in rows) / sum(row["fast"]["seconds"] for row in rows),
        "median_norm_ratio": statistics.median(row["fast"]["norm"] / row["paper"]["norm"] for row in rows),
        "tpr_change": statistics.fmean(row["fast"]["tpr"] - row["paper"]["tpr"] for row in rows),
        "fpr_change": statistics.fmean(row["fast"]["fpr"] - row["paper"]["fpr"] for row in rows),
    }
    save("re_search", summary | {"rows": rows})


if __name__ == "__main__":
    main()
