"""The defense itself: it searches the whole set and then each class, and reports the groups that are backdoors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from bench import Defense, DefenseContext, Findings, progress_bar

from .content import content_by_encoder, content_by_patches
from .examined import Examined
from .examiner import Examiner
from .findings import findings_of
from .search import search
from .views import SAMPLE


@dataclass(frozen=True, kw_only=True)
class Winnow(Defense):
    """Ours: finds groups that share a mark, and tells those with wrong labels, or whose mark moves other images.

    `encoder` takes the aid of a pretrained encoder, which suits photos. `across_classes` and `transplant` switch its
    parts off, for the ablation.
    """

    looks_for = (
        "wrongly labelled images that share a trigger (a patch, a blend, a filter, a warp or noise)",
        "rightly labelled images with a trigger that carries their label to other images",
    )
    blind_spots = (
        "fewer than about 20 poisons, and a faint trigger in a small set",
        "a trigger that looks like the differences between ordinary images, such as a smooth warp or a real object",
        "an attack that was built against winnow",
    )
    encoder_settings: ClassVar[Mapping[str, bool]] = {"encoder": True}
    scans_by_default = True

    encoder: bool = False
    across_classes: bool = True
    transplant: bool = True

    def needs(self) -> tuple[str, ...]:
        return ("pretrained",) if self.encoder else ()

    def inspect(self, context: DefenseContext) -> Findings:
        return findings_of(context.data, self.examine(context))

    def examine(self, context: DefenseContext) -> list[Examined]:
        data = context.data
        encoder = context.aids.pretrained
        content = (
            content_by_encoder(data, encoder, context.rng) if encoder else content_by_patches(data.images, context.rng)
        )
        examiner = Examiner(context, content, self.transplant)
        examined = []
        # A trigger with many targets may have too few poisons in each. If it isn't in the first part, it is in none.
        for part in _parts(torch.arange(len(data))) if self.across_classes else ():
            across = search(examiner, part, None)
            examined += across
            if not any(each.is_backdoor for each in across):
                break
        with progress_bar(f"Looking for groups in {data.num_classes} classes", data.num_classes) as show:
            for label in data.labels.unique().tolist():
                show(label)
                for part in _parts(data.indices_of(label)):
                    examined += search(examiner, part, label)
        return examined


def _parts(indices: Tensor) -> tuple[Tensor, ...]:
    """Of a size that bounds the memory."""
    return indices.tensor_split(math.ceil(len(indices) / SAMPLE))
