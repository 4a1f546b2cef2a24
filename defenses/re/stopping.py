"""The fast search's stopping check: does a pattern reach π, and how far can it shrink and still do so?"""

import math

import torch
from torch import Tensor

from .objective import Objective

BISECTIONS = 4
LOWEST_SCALE = 0.6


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
        # A hair less, or a product such as 0.07 × 100 would round up past its whole number.
        needed = [math.ceil(objective.misclassified_share * size - 1e-9) for size in sizes]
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
