"""Whether RE's fast search is to blame for a wrong target: the literal one, on the pairs that led the verdict.

    python measurements/re_leaders.py OVERRIDES

The pairs are those with the smallest patterns in the cell's own run, down to the first of the attack's. The overrides
are those of `bench run` with `defense=re`, and a work folder that has the cell saves running it again. Rows are added
to those of earlier calls.
"""

import numpy as np
import torch
from re_trial import Figures, Trial, run_trials

from bench.protocol import steps
from defenses.re.paper_search import paper_search

# A pair with no backdoor may need thousands. One that is cut off shows how far it has come.
MAX_STEPS = 200


def leaders(trial: Trial) -> dict[tuple[int, int], float]:
    """Each leading pair, with the norm that the cell's search found for it. The last is the attack's."""
    findings = steps.prepare_defense(trial.inputs, trial.truth).findings()
    norms = 1 / np.array(findings.details["reciprocals"], dtype=float)
    leading = {}
    for place in norms.argsort(axis=None):  # a pair with no norm comes last
        source, target = divmod(int(place), len(norms))
        leading[source, target] = float(norms[source, target])
        if trial.truth.sends[source, target]:
            break
    return leading


def compare_searches(trial: Trial) -> Figures:
    defense = trial.defense()
    objective = defense.objective(trial.context)
    rows = []
    for (source, target), fast_norm in leaders(trial).items():
        pairs = torch.tensor([[source, target]], device=trial.context.model.device)
        literal = paper_search(objective, pairs, defense.step_size, MAX_STEPS)
        pattern = literal.patterns[0]
        row: Figures = {"source": source, "target": target, "planted": bool(trial.truth.sends[source, target])}
        row |= {"fast_norm": fast_norm, "literal_norm": float(pattern.norm()), "reached": bool(literal.reached)}
        row["share"] = objective.share_of_class(pairs[0], pattern)
        row["removal"] = trial.judged(pattern.cpu()) if target == trial.poisoning.target else None
        rows.append(row)
    return {"max_steps": MAX_STEPS, "pairs": rows}


if __name__ == "__main__":
    run_trials("re_leaders", compare_searches)
