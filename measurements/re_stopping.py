"""What RE's rule for stopping does to its removals: it ends the search once a single source class goes to the target.

    python measurements/re_stopping.py OVERRIDES

For each source class of the attack, two patterns only just send enough of that class to the target: RE's estimate, and
the planted pattern, faded, which is what a search with a perfect aim would find. The overrides are those of
`bench run` with `defense=re`, and their attacks must add a pattern. Rows are added to those of earlier calls.
"""

import torch
from re_trial import Figures, Trial, run_trials
from torch import Tensor

from defenses.re.objective import Objective

FADING_STEPS = 50


def faded(planted: Tensor, objective: Objective, source: int, target: int) -> Tensor | None:
    """The faintest copy of the planted pattern that would stop the search. None if even the whole of it wouldn't."""
    device = objective.model.device
    pair = torch.tensor([source, target], device=device)
    for step in range(1, FADING_STEPS + 1):
        pattern = planted * step / FADING_STEPS
        if objective.share_of_class(pair, pattern.to(device)) >= objective.misclassified_share:
            return pattern
    return None


def compare_sources(trial: Trial) -> Figures:
    defense = trial.defense()
    objective = defense.objective(trial.context)
    target = trial.poisoning.target
    sources = []
    for source in trial.poisoning.sources:
        estimate = defense.estimate(objective, source, target)
        faintest = faded(trial.planted, objective, source, target)
        of_faintest = None if faintest is None else trial.judged(faintest)
        sources.append({"source": source, "estimate": trial.judged(estimate), "faded": of_faintest})
    return {"planted": trial.judged(trial.planted), "sources": sources}


if __name__ == "__main__":
    run_trials("re_stopping", compare_sources)
