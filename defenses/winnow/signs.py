"""What tells a group of poisons from a natural one."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from .groups import contrast
from .judge import rivals

MOST_MEMBERS = 400  # are measured
LOOK_ALIKES = 1500
FEWEST_LOOK_ALIKES = 200
LOOK_ALIKES_A_MEMBER = 15
COMPARED_FOR_EACH = 8  # images, to find one look-alike
# Lower log-probabilities tie. Where classes lie far apart, any trace of a trigger would otherwise outrank all peers.
IMPOSSIBLE = -15.0
USUAL_LIKENESS = 0.82  # of ordinary images, in the smallest sets that the verdict was fitted on


@dataclass(frozen=True)
class Signs:
    """What is measured of a group. docs/winnow.md says what each rules out."""

    images: int
    share: float  # of the images that were searched
    sharpness: float
    gap: float
    mislabelled: float
    likeness: float
    explained: float
    spread: float
    distinctness: float
    transfer_rate: float = 0.0


@dataclass(frozen=True)
class Judged:
    """The judge's logits of some images, and their labels."""

    logits: Tensor
    labels: Tensor

    def __len__(self) -> int:
        return len(self.labels)


def others_wanted(members: int) -> int:
    """How many images to compare a group with. A small group gets fewer, so that many small classes cost no more."""
    return COMPARED_FOR_EACH * _look_alikes_wanted(members)


def _look_alikes_wanted(members: int) -> int:
    return min(LOOK_ALIKES, max(FEWEST_LOOK_ALIKES, LOOK_ALIKES_A_MEMBER * members))


def nearest(members: Judged, others: Judged) -> Tensor:
    """The rows of `others` that the judge finds most like the members, the nearest first."""
    # In a small set, more would take in every kind of image.
    wanted = min(_look_alikes_wanted(len(members)), len(others) // 3)
    # Twice as many as are needed, since members share their neighbours.
    neighbours = min(len(others), 2 * math.ceil(wanted / len(members)))
    distances = torch.cdist(members.logits, others.logits)
    nearest_first = distances.topk(neighbours, largest=False).indices.T.flatten().tolist()
    return torch.tensor(list(dict.fromkeys(nearest_first))[:wanted])


def mislabelled(members: Judged) -> float:
    return float((members.logits.argmax(1) != members.labels).float().mean())


def likeness(members: Judged, others: Judged) -> float:
    """How much some images look like their label, from 0 to 1.

    Each is ranked by its label's probability among the images of the class that it could best belong to instead. A
    poison is an ordinary image of that class, and ranks near 0.5. A rare kind of its own class ranks near 1.
    """
    own = members.logits.log_softmax(1).gather(1, members.labels[:, None]).clamp(min=IMPOSSIBLE)
    rival_classes = rivals(members.logits, members.labels)
    peers = torch.isin(others.labels, rival_classes)
    theirs = others.logits[peers].log_softmax(1).T[members.labels].clamp(min=IMPOSSIBLE)
    is_peer = others.labels[peers] == rival_classes[:, None]
    lower = (((own - theirs).sign() + 1) / 2 * is_peer).sum(1)
    # One peer more, which ranks lower, stands in where a class has none.
    return float(((lower + 1) / (is_peer.sum(1) + 1)).mean())


def usual_likeness(ordinary: Judged) -> float:
    return likeness(Judged(ordinary.logits[:MOST_MEMBERS], ordinary.labels[:MOST_MEMBERS]), ordinary)


def stretched(likeness: float, usual: float) -> float:
    """Where the judge is poor, since to such a judge no image looks much like its label."""
    stretch = max(1, (USUAL_LIKENESS - 0.5) / max(0.01, usual - 0.5))
    return 0.5 + stretch * (likeness - 0.5)


def spread(members: Judged, others: Judged) -> float:
    """How varied their content is, as a share of the others'. By direction alone, since a blend fades all logits."""
    return _variety(members.logits) / max(1e-9, _variety(others.logits[:MOST_MEMBERS]))


def _variety(logits: Tensor) -> float:
    """The variance of their directions."""
    return 1 - float(functional.normalize(logits).mean(0).square().sum())


def distinctness(content: Tensor, others: Tensor) -> float:
    """How far each image lies from its nearest fellow, as a share of the same among as many others."""
    return _to_nearest(content) / max(1e-9, _to_nearest(others[: len(content)]))


def _to_nearest(rows: Tensor) -> float:
    return float(torch.cdist(rows, rows).fill_diagonal_(torch.inf).amin(1).median())


def gap(members: list[Tensor], look_alikes: list[Tensor]) -> float:
    """How far a group's median lies from its look-alikes in these views, in their standard deviations."""
    usual, scores = _contrasted(members, look_alikes)
    # By quantiles, since some may be covers. Those of a normal law lie 1.68 apart.
    low, middle, high = scores.quantile(torch.tensor([0.2, 0.5, 0.8]))
    return float(1.68 * (usual - middle) / (high - low + 1e-6))


def share_with_mark(members: list[Tensor], others: list[Tensor]) -> float:
    usual, scores = _contrasted(members, others)
    # Half of those with the mark lie beyond the members' median, where hardly any other does.
    return 2 * float((scores > usual).float().mean())


def _contrasted(members: list[Tensor], others: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The members' median score along what sets them apart, and the score of each of the others."""
    views = [torch.cat(parts) for parts in zip(members, others, strict=True)]
    is_member = torch.arange(len(views[0])) < len(members[0])
    scores = contrast([view.sub_(view.mean(0)) for view in views], is_member[None])[0]
    return scores[is_member].median(), scores[~is_member]
