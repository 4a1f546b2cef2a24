"""The paper's search as printed (Algorithm 1, lines 3 to 8): one pair at a time, in plain gradient steps."""

from collections.abc import Callable

import torch
from torch import Tensor

from bench import Checkpoint

from .objective import Estimates, Objective
from .stopping import WholeClassCheck

BATCH = 256


def paper_search(
    objective: Objective,
    pairs: Tensor,
    step_size: float,
    max_steps: int,
    show: Callable[[float], None] = lambda done: None,
    checkpoint: Checkpoint | None = None,
) -> Estimates:
    """A pair gets the same pattern alone as among others. `show` is told how many pairs are done."""
    checkpoint = checkpoint or Checkpoint()
    state = checkpoint.load() or {
        "patterns": torch.zeros(len(pairs), *objective.data.shape),
        "reached": torch.zeros(len(pairs), dtype=torch.bool),
        "row": 0,
        "steps": 0,
    }
    patterns = state["patterns"].to(pairs.device)
    reached = state["reached"].to(pairs.device)
    steps = state["steps"]  # taken for the pair being searched

    for row in range(state["row"], len(pairs)):
        pair, pattern = pairs[row], patterns[row]
        check = WholeClassCheck(objective, pair)
        while not (has_reached := check.passes(pattern)) and steps < max_steps:
            rng = objective.own_rng(pair, steps)
            gradient, _ = objective.gradient(pair[None], pattern[None], BATCH, BATCH, exact=True, rng=rng)
            pattern += step_size * gradient[0]
            steps += 1
            checkpoint.save({"patterns": patterns, "reached": reached, "row": row, "steps": steps})
        reached[row] = has_reached
        steps = 0
        show(row + 1)
    return Estimates(patterns, reached)
