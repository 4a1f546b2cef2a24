"""The same objective and stopping rule as the paper's search, reached with far fewer passes through the model.

Many pairs share a batch. Steps follow normalised gradients with momentum and grow with the pattern, so their number
is logarithmic in its norm. A pair is checked only once its own small batches go to the target, and a pattern that
passes is shrunk by bisection until it only just does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from bench import Checkpoint

from .objective import Estimates, Objective
from .stopping import check_and_shrink

# A pair is checked once its recent batches come this near to π.
NEAR_ENOUGH = 0.05
# After a check, the recent share starts from this part of what the check found, so that the next isn't due at once.
AFTER_CHECK = 0.8


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How carefully to search."""

    sources: int  # images of the source class in a step
    targets: int  # and of the target class
    checked: int | None  # source images in the stopping check; None is all of them, in full precision
    momentum: float
    least_step: float
    growth: float  # a step's length as a share of the pattern's norm, while no source image goes to the target
    late_growth: float  # and once all of them do
    max_steps: int = 100


SURVEY = Effort(sources=12, targets=6, checked=64, momentum=0.5, least_step=0.04, growth=0.25, late_growth=0.08)
CAREFUL = Effort(
    sources=32, targets=64, checked=None, momentum=0.5, least_step=0.01, growth=0.08, late_growth=0.03, max_steps=300
)


@dataclass
class _State:
    """One row for each pair."""

    patterns: Tensor
    velocity: Tensor
    reached: Tensor
    recent_share: Tensor  # a running mean of the share of source images that went to the target


def fast_search(
    objective: Objective,
    pairs: Tensor,
    effort: Effort,
    show: Callable[[float], None] = lambda done: None,
    checkpoint: Checkpoint | None = None,
) -> Estimates:
    """`show` is told how many pairs are done, with each of the others as the share of its steps that it has used.

    Among many classes, minutes pass before the first is done.
    """
    checkpoint = checkpoint or Checkpoint()
    state = _first_state(objective, pairs)
    steps_done = 0
    saved = checkpoint.load()
    if saved:
        state = _State(**{name: rows.to(pairs.device) for name, rows in saved["rows"].items()})
        steps_done = saved["steps"]

    pairs_in_batch = max(1, objective.model.batch_size(state.patterns) // (effort.sources + effort.targets))
    for step in range(steps_done, effort.max_steps):
        _check_those_due(objective, pairs, state, effort)
        unfinished = (~state.reached).nonzero().flatten()
        done = len(pairs) - len(unfinished) * (1 - step / effort.max_steps)
        show(done)
        if not len(unfinished):
            break
        for rows in unfinished.split(pairs_in_batch):
            _climb(objective, pairs, state, rows, effort)
            done += len(rows) / effort.max_steps
            show(done)
        checkpoint.save({"rows": vars(state), "steps": step + 1})
    return Estimates(state.patterns, state.reached)


def _first_state(objective: Objective, pairs: Tensor) -> _State:
    device = pairs.device
    patterns = torch.zeros(len(pairs), *objective.data.shape, device=device)
    recent_share = torch.zeros(len(pairs), device=device)
    reached = torch.zeros(len(pairs), dtype=torch.bool, device=device)
    return _State(patterns, torch.zeros_like(patterns), reached, recent_share)


def _check_those_due(objective: Objective, pairs: Tensor, state: _State, effort: Effort) -> None:
    is_near = state.recent_share >= objective.misclassified_share - NEAR_ENOUGH
    due = (is_near & ~state.reached).nonzero().flatten()
    if not len(due):
        return
    shares, shrunk = check_and_shrink(objective, pairs[due], state.patterns[due], effort.checked)
    state.patterns[due] = shrunk
    state.reached[due] = shares >= objective.misclassified_share
    state.recent_share[due] = AFTER_CHECK * shares


def _climb(objective: Objective, pairs: Tensor, state: _State, rows: Tensor, effort: Effort) -> None:
    """One step for the pairs in these rows."""
    patterns = state.patterns[rows]
    gradient, shares = objective.gradient(pairs[rows], patterns, effort.sources, effort.targets, exact=False)
    recent_share = (state.recent_share[rows] + shares) / 2
    velocity = effort.momentum * state.velocity[rows] + _unit(gradient)

    # Steps get shorter as more images go to the target, so that the last one overshoots little.
    growth = effort.growth + (effort.late_growth - effort.growth) * recent_share[:, None, None, None]
    least_length = effort.least_step * growth / effort.growth
    length = (_norms(patterns) * growth).clamp(min=least_length)

    # Past ±1 a pattern changes no clipped pixel.
    state.patterns[rows] = (patterns + length * _unit(velocity)).clamp(-1, 1)
    state.velocity[rows] = velocity
    state.recent_share[rows] = recent_share


def _norms(patterns: Tensor) -> Tensor:
    return torch.linalg.vector_norm(patterns, dim=(1, 2, 3), keepdim=True)


def _unit(patterns: Tensor) -> Tensor:
    return patterns / _norms(patterns).clamp(min=1e-20)
