"""A group with its verdict, and which of its images are suspects."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from . import verdict
from .groups import Group
from .signs import Signs

DOUBTFUL = 3.0  # standard deviations above the rest
LIKE_ITS_LABEL = 0.7


@dataclass(frozen=True)
class Examined:
    """A group of the images `among`, which are of the class `label`, or of any if that is None.

    `look_alikes` are indices of the set. A judge without the group takes each of `among` for the class `seems`, and
    `is_disputed` says where that isn't its label.
    """

    label: int | None
    among: Tensor
    group: Group
    signs: Signs
    look_alikes: Tensor
    seems: Tensor
    is_disputed: Tensor

    @property
    def strength(self) -> float:
        return verdict.strength(self.signs)

    @property
    def is_backdoor(self) -> bool:
        return self.strength >= 1

    @property
    def is_clean_label(self) -> bool:
        """Whether its images look like their label, so that only the transfer of its mark shows the backdoor."""
        is_by_transfer = self.is_backdoor and verdict.wrong_label_strength(self.signs) < 1
        return is_by_transfer and self.signs.likeness >= LIKE_ITS_LABEL

    @cached_property
    def is_suspect(self) -> Tensor:
        """A mask over `among`. Near the cut, on either side, the judge decides."""
        group = self.group
        if self.is_clean_label:
            return group.is_core
        weak, usual = group.scores[group.is_member].quantile(torch.tensor([0.05, 0.5])).tolist()
        # A trigger may hardly show on some images. The members' own spread says how far down such poisons can lie.
        lowest = min(group.cut, max(DOUBTFUL, weak - (usual - weak)))
        return group.is_core | (self.is_disputed & (group.scores > lowest))
