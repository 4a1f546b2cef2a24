"""What RE's term for the target class does to its removals: one model, one pair of classes, and the term changed.

    python measurements/re_target_term.py OVERRIDES

The overrides are those of `bench run`, and their attacks must add a pattern. RE is given the true pair with the
smallest pattern, so that its detection plays no part. Rows are added to those of earlier calls.
"""

from collections.abc import Iterable

from re_search import leading_pair
from re_trial import Figures, Trial, run_trials

from defenses.re import ReverseEngineering
from defenses.re.defense import TARGET_TERMS
from defenses.re.objective import TargetTerm

TERMS: dict[str, TargetTerm | None] = {**TARGET_TERMS, "none": None}


def compare_terms(trial: Trial, names: Iterable[str] = tuple(TERMS)) -> Figures:
    defense = ReverseEngineering()
    objective = defense.objective(trial.context)
    source, target = leading_pair(objective, trial.poisoning, trial.context.model.device)[0].tolist()
    outcomes = {"planted": trial.judged(trial.planted)}
    for name in names:
        objective.target_term = TERMS[name]
        outcomes[name] = trial.judged(defense.estimate(objective, source, target))
    return {"source": source, "outcomes": outcomes}


if __name__ == "__main__":
    run_trials("re_target_term", compare_terms)
