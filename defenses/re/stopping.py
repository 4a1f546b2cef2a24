"""The stopping checks: does a pattern reach π, and how far can it shrink and still do so?"""

import math

import torch
from torch import Tensor

from .objective import Objective

BISECTIONS = 4
LOWEST_SCALE = 0.6


def _needed(objective: Objective, size: int) -> int:
    """How many of this many source images must go to the target."""
    # A hair less, or a product such as 0.07 × 100 would round up past its whole number.
    return math.ceil(objective.misclassified_share * size - 1e-9)


class WholeClassCheck:
    """The paper's ρ ≥ π for one pair, step after step.

    The answer is no once too many images have missed the target, so those that missed last time go first.
    """

    def __init__(self, objective: Objective, pair: Tensor) -> None:
        self.objective = objective
        self.pair = pair
        self.members = objective.data.indices_of(int(pair[0])).to(pair.device)

    def passes(self, pattern: Tensor) -> bool:
        most_missed = len(self.members) - _needed(self.objective, len(self.members))
        # The next check's order: 0 for an image that missed, 1 for one that wasn't looked at, and 2 for a hit.
        turns = torch.ones_like(self.members)
        size = self.objective.model.batch_size(pattern)
        for batch, batch_turns in zip(self.members.split(size), turns.split(size), strict=True):
            hits = self.objective.hits(self.pair[None], pattern[None], torch.zeros_like(batch), batch, exact=True)
            batch_turns.copy_(2 * hits)
            if (turns == 0).sum() > most_missed:
                self.members = self.members[turns.argsort(stable=True)]
                return False
        return True


class _Trial:
    """The source images of several pairs, in one list. A mask has an entry for each of them."""

    def __init__(self, objective: Objective, pairs: Tensor, patterns: Tensor, checked: int | None) -> None:
        self.objective = objective
        self.pairs = pairs
        self.patterns = patterns
        self.exact = checked is None
        if checked is None:
            members = [objective.data.indices_of(source).to(pairs.device) for source in pairs[:, 0].tolist()]
        else:
            members = list(objective.sample(pairs[:, 0], checked))
        sizes = [len(indices) for indices in members]
        needed = [_needed(objective, size) for size in sizes]
        self.sizes = torch.tensor(sizes, device=pairs.device)
        self.needed = torch.tensor(needed, device=pairs.device)
        self.indices = torch.cat(members)
        self.pair_of_image = torch.repeat_interleave(self.sizes, output_size=len(self.indices))

    def hits(self, scales: Tensor, among: Tensor) -> Tensor:
        """Which of the images `among` go to their target, once each pair's pattern is scaled."""
        scaled = self.patterns * scales[:, None, None, None]
        hits = torch.zeros_like(among)
        chosen = among.nonzero().flatten()  # the one place in a bisection that waits for a GPU
        hits[chosen] = self.objective.hits(
            self.pairs, scaled, self.pair_of_image[chosen], self.indices[chosen], self.exact
        )
        return hits

    def count(self, mask: Tensor) -> Tensor:
        """For each pair, how many of its images the mask holds."""
        return torch.zeros_like(self.sizes).index_add(0, self.pair_of_image, mask.long())


def check_and_shrink(
    objective: Objective, pairs: Tensor, patterns: Tensor, checked: int | None
) -> tuple[Tensor, Tensor]:
    """Each pair's misclassified share, and its pattern, scaled down as far as that share stays at π.

    It looks at `checked` images of each source class, or at all of them if that is None.
    """
    trial = _Trial(objective, pairs, patterns, checked)
    high = torch.ones(len(pairs), device=pairs.device)
    low = torch.full_like(high, LOWEST_SCALE)
    hit_at_high = trial.hits(high, among=torch.ones_like(trial.indices, dtype=torch.bool))
    hit_at_low = torch.zeros_like(hit_at_high)
    shares = trial.count(hit_at_high) / trial.sizes
    passed = trial.count(hit_at_high) >= trial.needed

    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        # An image that a smaller pattern takes to the target stays there under a larger one, so only those on which
        # the two ends differ go through the model.
        undecided = hit_at_high & ~hit_at_low & passed[trial.pair_of_image]
        hit_at_middle = hit_at_low | trial.hits(middle, among=undecided)

        shrinks = passed & (trial.count(hit_at_middle) >= trial.needed)
        high = torch.where(shrinks, middle, high)
        low = torch.where(shrinks, low, middle)
        image_shrinks = shrinks[trial.pair_of_image]
        hit_at_high = torch.where(image_shrinks, hit_at_middle, hit_at_high)
        hit_at_low = torch.where(image_shrinks, hit_at_low, hit_at_middle)
    return shares, patterns * high[:, None, None, None]
