"""A second opinion: what a model that never saw the suspects makes of them, and of their pattern."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special, stats
from torch import Tensor

from bench import Classifier, DefenseContext, embed

from .candidates import Candidate
from .trial import LEAST_TRANSFER

MISLABELLED = 0.5  # this share and LEAST_TRANSFER are the null hypotheses. A backdoor must beat both
# A large natural subclass can pass the first test narrowly, since the second model saw little of its class.
CLEARLY_MISLABELLED = 0.7

# The second model's training.
TRAINING_IMAGES = 12_000
IMAGES_A_CLASS = 50  # where that comes to more
IMAGES_SEEN = 36_000  # over all its epochs
FEWEST_EPOCHS = 3
MOST_EPOCHS = 6


@dataclass(frozen=True)
class Opinion:
    """What the second model says of a candidate.

    `mislabelled` is the share of the likely poisons that it puts in another class, and `source` the commonest one.
    `transfer_rate` is the share of images on which the pattern fools the first model and not the second.
    """

    candidate: Candidate
    source: int
    mislabelled: float
    transfer_rate: float
    log_p_value: float


def second_opinions(context: DefenseContext, candidates: Sequence[Candidate]) -> list[Opinion]:
    """An opinion of each candidate. One short training serves all, so its cost doesn't grow with the classes."""
    if not candidates:
        return []
    second_model = _train_without_suspects(context, candidates)
    return [_judge(context, second_model, candidate) for candidate in candidates]


def _train_without_suspects(context: DefenseContext, candidates: Sequence[Candidate]) -> Classifier:
    data = context.data
    is_trusted = torch.ones(len(data), dtype=torch.bool)
    for candidate in candidates:
        is_trusted[candidate.suspects] = False
    trusted = is_trusted.nonzero().flatten()
    # The data comes shuffled, so its start is a fair sample.
    sample = data.subset(trusted[: max(TRAINING_IMAGES, IMAGES_A_CLASS * data.num_classes)])
    epochs = min(MOST_EPOCHS, max(FEWEST_EPOCHS, IMAGES_SEEN // len(sample)))
    return context.train(sample, epochs=epochs)


def _judge(context: DefenseContext, second_model: Classifier, candidate: Candidate) -> Opinion:
    group = candidate.likely_poisons
    predicted = second_model.predict(context.data.images[group.indices])
    is_mislabelled = predicted != candidate.target
    mislabelled = float(is_mislabelled.float().mean())
    source_votes = torch.cat([predicted[is_mislabelled], group.resembled])

    is_transferred = _fools_first_model_alone(second_model, candidate)
    transfer_rate = float(is_transferred.sum() / max(1, len(is_transferred)))

    log_p_value = 0.0
    if mislabelled >= CLEARLY_MISLABELLED:
        log_p_value = max(_log_tail(is_mislabelled, MISLABELLED), _log_tail(is_transferred, LEAST_TRANSFER))
    return Opinion(candidate, int(source_votes.mode().values), mislabelled, transfer_rate, log_p_value)


def _fools_first_model_alone(second_model: Classifier, candidate: Candidate) -> Tensor:
    """For each image of the trial that the second model knows: whether the pattern fools the first and not the second.

    Natural likeness fools both models, or at least confuses the second. Label noise fools neither.
    """
    trial = candidate.trial
    is_known = second_model.predict(trial.images) == trial.labels
    fools_first = trial.fooled[is_known]
    fools_first_alone = fools_first.clone()
    if fools_first.any():
        triggered = embed(trial.images[is_known][fools_first], candidate.pattern)
        true_labels = trial.labels[is_known][fools_first]
        fools_first_alone[fools_first] = second_model.predict(triggered) == true_labels
    return fools_first_alone


def _log_tail(successes: Tensor, chance: float) -> float:
    """The log of the binomial chance of this many successes or more."""
    trials = len(successes)
    as_many_or_more = np.arange(int(successes.sum()), trials + 1)
    # Summed as logs, since the chance itself is often too small for a float.
    tail = float(special.logsumexp(stats.binom.logpmf(as_many_or_more, trials, chance)))
    return min(0.0, tail) if math.isfinite(tail) else 0.0
