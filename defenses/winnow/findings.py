"""From the judged groups to what the benchmark takes: scores, the images to remove, and the backdoors."""

import math
from typing import Any

import torch
from torch import Tensor

from bench import Backdoor, Findings, Histogram, ImageSet

from .groups import Group
from .held_out import DOUBTFUL, HeldOutModel
from .transplant import mean_difference
from .verdict import MOSTLY_MISLABELLED, Evidence

CLEARED = 0.1  # scales the scores of a group that proved natural
STRAY = 0.05  # of the suspects in the main target
MAIN_SOURCE = 0.25  # of a backdoor's suspects must seem to come from one class, for that to be named


def no_findings(data: ImageSet) -> Findings:
    """For a set with no group at all."""
    scores = torch.zeros(len(data))
    return Findings(scores=scores, remove=[], backdoors=[], statistic=0.0, log10_p_value=0.0, details={"groups": []})


def findings_of(data: ImageSet, held_out: HeldOutModel, examined: list[Evidence]) -> Findings:
    """`examined` has the strongest group first."""
    scores = torch.zeros(len(data))
    remove = torch.zeros(len(data), dtype=torch.bool)
    backdoors: dict[int, Backdoor] = {}
    histograms: dict[str, Histogram] = {}
    for evidence in examined:
        group = evidence.group
        group_scores = _bounded(group)
        if evidence.strength < 1:
            scores[group.among] = torch.maximum(scores[group.among], CLEARED * group_scores)
            continue
        is_suspect = _suspects(evidence, held_out)
        labels = data.labels[group.among]
        targets = _targets(labels[is_suspect])
        is_suspect &= torch.isin(labels, targets)
        suspects = group.among[is_suspect]
        remove[suspects] = True
        scores[group.among] = torch.maximum(scores[group.among], (group_scores + is_suspect) / 2)

        pattern = mean_difference(data.images[suspects], data.images[evidence.look_alikes])
        for target in targets.tolist():
            source = _main_source(held_out, suspects[data.labels[suspects] == target])
            backdoors.setdefault(target, Backdoor(target, source, pattern, is_average=True))
        name = "all_classes" if group.label is None else f"class_{group.label}"
        histograms.setdefault(name, _histogram(group, is_suspect))

    return Findings(
        scores=scores,
        remove=remove,
        backdoors=list(backdoors.values()),
        statistic=examined[0].strength,
        log10_p_value=examined[0].log_p_value() / math.log(10),
        evidence=histograms,
        details={"groups": [_describe(evidence) for evidence in examined]},
        cleared=_cleared(examined),
    )


def _cleared(examined: list[Evidence]) -> list[Tensor]:
    """The members of the groups that proved natural: the sharpest group first, and in each the most typical image."""
    groups = [evidence.group for evidence in examined if evidence.strength < 1]
    groups.sort(key=lambda group: -group.split.sharpness)
    return [group.among[group.split.scores.topk(len(group.members)).indices] for group in groups]


def _suspects(evidence: Evidence, held_out: HeldOutModel) -> Tensor:
    """A mask over the group's `among`. Near the cut, on either side, the held-out model decides."""
    group = evidence.group
    split = group.split
    weak, usual = split.scores[split.is_member].quantile(torch.tensor([0.05, 0.5])).tolist()
    # A trigger may hardly show on some images. The members' own spread says how far down such poisons can lie.
    lowest = min(split.cut, max(DOUBTFUL, weak - (usual - weak)))
    # Where the poisons' labels are right, the held-out model's agreement clears no image.
    sure = max(split.cut, usual / 2) if evidence.mislabelled >= MOSTLY_MISLABELLED else split.cut
    return (split.scores > sure) | (held_out.disagrees[group.among] & (split.scores > lowest))


def _targets(labels: Tensor) -> Tensor:
    """Of the suspects' labels, the commonest first. A class with only a stray suspect or two is no target."""
    targets, counts = labels.unique(return_counts=True)
    counts, order = counts.sort(descending=True, stable=True)
    return targets[order][counts >= STRAY * counts[0]]


def _bounded(group: Group) -> Tensor:
    """Scores from 0 to 1 in the same order, with 0.5 at the cut."""
    beyond = group.split.scores / group.split.cut - 1
    return (1 + beyond / (1 + beyond.abs())) / 2


def _main_source(held_out: HeldOutModel, suspects: Tensor) -> int | None:
    votes = held_out.predicted[suspects[held_out.disagrees[suspects]]].bincount(minlength=1)
    return int(votes.argmax()) if votes.max() >= MAIN_SOURCE * len(suspects) else None


def _describe(evidence: Evidence) -> dict[str, Any]:
    group = evidence.group
    measured = {name: getattr(evidence, name) for name in ("mislabelled", "likeness", "variety", "gap")}
    measured["obeyed"] = evidence.transfer_rate  # under the name that stored records have for it
    measured |= {"sharpness": group.split.sharpness, "strength": evidence.strength}
    shown_by = [way for way, strength in evidence.strengths().items() if strength >= 1]
    about = {"label": group.label, "images": len(group.members), "shown_by": shown_by}
    return about | {name: round(value, 3) for name, value in measured.items()}


def _histogram(group: Group, is_suspect: Tensor) -> Histogram:
    scores = _bounded(group)
    images = "all images" if group.label is None else f"the images of class {group.label}"
    groups = {"kept": scores[~is_suspect].tolist(), "removed": scores[is_suspect].tolist()}
    return Histogram(label=f"scores of {images}", groups=groups)
