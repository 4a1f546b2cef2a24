"""The defense itself: it finds candidates, has them confirmed, and reports them."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor

from bench import Backdoor, Defense, DefenseContext, Findings, Histogram, progress_bar

from .candidates import Candidate, Examiner
from .confirmation import Opinion, second_opinions
from .contrast import local_contrast
from .pixels import PixelModel

SCORE_SCALE = 5.0  # log-odds of this size give a score of 0.75
UNCONFIRMED = 0.1  # scales the scores of a group that the second model cleared

Accepted = tuple[Candidate, int]  # a candidate that counts as a backdoor, and its source class


@dataclass(frozen=True, kw_only=True)
class ReverseEngineeringPlus(Defense):
    """Ours: reads the pattern off a few suspects, picks the poisons by it, and has a second model confirm them.

    `use_smoothing`, `use_gradients`, `use_contrast` and `confirm` switch its parts off, for the ablation.
    """

    looks_for = ("a small or faint pattern that was added to dozens of wrongly labelled images",)
    blind_spots = (
        "a pattern that changes or moves from image to image, or a warp",
        "poisons that keep their correct label",
    )

    significance: Annotated[float, Field(gt=0, lt=1)] = 0.001
    use_smoothing: bool = True
    use_gradients: bool = True
    use_contrast: bool = True
    confirm: bool = True

    def inspect(self, context: DefenseContext) -> Findings:
        candidates = self.candidates(context)
        if self.confirm:
            opinions = sorted(second_opinions(context, candidates), key=lambda opinion: opinion.log_p_value)
            accepted = self._significant(opinions)
        else:
            opinions = []
            accepted = _accept_all(candidates)

        scores = torch.zeros(len(context.data))
        for candidate in candidates:
            scores[candidate.members] = UNCONFIRMED * _bounded(candidate.log_odds)

        remove = torch.zeros(len(context.data), dtype=torch.bool)
        backdoors = []
        evidence = {}
        for candidate, source in accepted:
            scores[candidate.members] = _bounded(candidate.log_odds)
            remove[candidate.suspects] = True
            backdoors.append(Backdoor(candidate.target, source, candidate.pattern))
            evidence[f"class_{candidate.target}"] = _histogram(candidate)

        log10_p_value = opinions[0].log_p_value / math.log(10) if opinions else 0.0
        return Findings(
            scores=scores,
            remove=remove,
            backdoors=backdoors,
            statistic=-log10_p_value,
            log10_p_value=log10_p_value if self.confirm else None,
            evidence=evidence,
            details={"candidates": [_describe(opinion) for opinion in opinions]},
            cleared=[candidate.suspects for candidate in candidates if not remove[candidate.suspects].any()],
        )

    def candidates(self, context: DefenseContext) -> list[Candidate]:
        """At most one for each class."""
        data = context.data
        classes = data.labels.unique().tolist()
        if len(classes) < 2:
            return []
        contrast = None
        if self.use_contrast:
            contrast = functools.cache(lambda: PixelModel(data, local_contrast))
        examiner = Examiner(context, PixelModel(data), contrast, self.use_smoothing, self.use_gradients)

        candidates = []
        with progress_bar(f"Examining {len(classes)} classes", len(classes)) as show:
            for examined, target in enumerate(classes, 1):
                candidate = examiner.examine(target)
                if candidate:
                    candidates.append(candidate)
                show(examined)
        return candidates

    def _significant(self, opinions: list[Opinion]) -> list[Accepted]:
        limit = math.log(self.significance)
        return [(opinion.candidate, opinion.source) for opinion in opinions if opinion.log_p_value < limit]


def _accept_all(candidates: list[Candidate]) -> list[Accepted]:
    """With no second opinion, the pattern that fools most comes first, and its source is the class it was tried on."""
    by_strength = sorted(candidates, key=lambda candidate: -candidate.trial.fooled_share)
    return [(candidate, int(candidate.trial.labels.mode().values)) for candidate in by_strength]


def _bounded(log_odds: Tensor) -> Tensor:
    """Scores from 0 to 1, in the same order. A sigmoid would round the surest images to one value."""
    return (1 + log_odds / (SCORE_SCALE + log_odds.abs())) / 2


def _describe(opinion: Opinion) -> dict[str, Any]:
    candidate = opinion.candidate
    return {
        "target": candidate.target,
        "suspects": len(candidate.suspects),
        "norm": round(float(candidate.pattern.norm()), 3),
        "mislabelled": round(opinion.mislabelled, 3),
        "obeyed": round(opinion.transfer_rate, 3),  # under the name that stored records have for it
    }


def _histogram(candidate: Candidate) -> Histogram:
    scores = _bounded(candidate.log_odds)
    groups = {"kept": scores[~candidate.is_suspect].tolist(), "removed": scores[candidate.is_suspect].tolist()}
    return Histogram(label=f"scores of the images of class {candidate.target}", groups=groups)
