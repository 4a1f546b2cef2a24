from dataclasses import dataclass

import torch
from pydantic import PositiveInt
from torch import Tensor

from ._additive import LocalAttack


@dataclass(frozen=True, kw_only=True)
class YellowSquare(LocalAttack):
    """A square on red and green, like a sticker on a traffic sign: the paper's attack on GTSRB."""

    amplitude: int = 60
    place: tuple[int, int] | None = (-12, -18)
    sources: int | tuple[int, ...] = 12
    per_source: int | None = 30
    side: PositiveInt = 4  # in pixels

    added_settings = ("side",)
    family = "visible"
    usual_target = 8
    usual_sources = ((*range(13, 18), *range(24, 31)),)

    def stamp(self, channels: int) -> Tensor:
        stamp = torch.zeros(channels, self.side, self.side)
        stamp[:2] = 1
        return stamp
