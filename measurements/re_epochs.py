"""How RE's removals change as one training goes on.

    python measurements/re_epochs.py OVERRIDES train.epochs=10,20,30

The overrides are those of `bench run`. Their attack must add a pattern, and their recipe keep a constant learning rate,
as the paper's does: each length then goes on from the one before. RE is given the true pair with the smallest pattern.
Rows are added to those of earlier calls.
"""

import torch
from continued_training import train_on
from re_target_term import compare_terms
from re_trial import Figures, Trial, run_trials

from defenses.re.defense import removal_scores

# The two readings of the paper's term, and the search without it.
SHOWN_TERMS = ("paper", "floored", "none")


def median_margin(trial: Trial) -> float:
    """How firmly the model holds the target's clean images: their logit's lead over that of the next class."""
    target = trial.poisoning.target
    is_clean_member = (trial.context.data.labels == target) & ~trial.truth.is_poison
    scores = removal_scores(trial.context, target, torch.zeros_like(trial.planted))
    return -float(scores[is_clean_member].median())


def terms_and_margin(trial: Trial) -> Figures:
    return compare_terms(trial, SHOWN_TERMS) | {"margin": median_margin(trial)}


if __name__ == "__main__":
    run_trials("re_epochs", terms_and_margin, train_on)
