"""Groups of images that share something which the rest lack. Most are natural, and the verdict tells which."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

FEWEST_MEMBERS = 12
SEED_SHARE = 0.025
LARGE_SEED_SHARE = 0.35
AXES = 2  # of each view
POWER_STEPS = 5
ROUNDS = 9
STEADY_ROUNDS = 2  # in which a group keeps its size, and only trades members
BEYOND_DOUBT = 8.0  # standard deviations from the rest
LEAST_SHARPNESS = 1.7
# Poisons that are half of their class blur into the rest of it, and their number is evidence by itself.
LEAST_OF_LARGE = 1.2
LARGE_SHARE = 0.2
FEWEST_OF_LARGE = 100
MOST_GROUPS = 6
IMAGES_A_GROUP = 30  # so that many small classes take no longer than a few large ones
NORMAL_MAD = 1.48  # the standard deviation of a normal law, in median absolute deviations


@dataclass(frozen=True)
class Group:
    """Some images, cut in two along one direction.

    `scores` and `cut` are in standard deviations of the rest, from its median. `sharpness` is the distance between the
    two sides, in the sum of their standard deviations.
    """

    scores: Tensor
    cut: float
    sharpness: float

    @property
    def is_member(self) -> Tensor:
        return self.scores > self.cut

    @property
    def is_large(self) -> bool:
        return int(self.is_member.sum()) >= max(FEWEST_OF_LARGE, LARGE_SHARE * len(self.scores))

    @property
    def is_core(self) -> Tensor:
        """Those that are also over halfway to the members' median. Under a glaring mark, the cut lies far lower."""
        return self.scores > max(self.cut, float(self.scores[self.is_member].median()) / 2)


def find_groups(views: list[Tensor], doubts: list[Tensor], is_one_class: bool) -> list[Group]:
    """The sharpest groups among some images, each once. `doubts` are higher where an image's label seems wrong."""
    means = [view.mean(0) for view in views]
    centred = [view - mean for view, mean in zip(views, means, strict=True)]
    leads = [*doubts]
    # The whole set is white in each view, so it has neither a mean nor main axes to follow.
    for mean, rows in zip(means, centred, strict=True) if is_one_class else ():
        # Many poisons pull the mean of their class towards themselves, and a few make a tail along a main axis.
        leads.append(rows @ mean - rows.norm(dim=1) ** 2 / len(rows))
        leads += _tails(rows)
    seeds = [_top(torch.stack(leads), SEED_SHARE), _top(torch.stack(doubts), LARGE_SEED_SHARE)]
    groups = _distinct(grow(centred, torch.cat(seeds)))
    most = min(MOST_GROUPS, math.ceil(len(views[0]) / IMAGES_A_GROUP))
    # Many poisons may hold sharper groups, such as those that share one reflection, which must not crowd them out.
    return groups[:most] + [group for group in groups[most:] if group.is_large]


def _tails(rows: Tensor) -> list[Tensor]:
    """The rows' places along their main axes, with the longer tail upwards."""
    # By power iteration, since torch.svd_lowrank multiplies in an order that takes 20 times as long.
    places = torch.randn(AXES + 3, len(rows))
    for _ in range(POWER_STEPS):
        places = torch.linalg.svd(places @ rows @ rows.T, full_matrices=False).Vh
    places = places[:AXES]
    return list(places * places.pow(3).sum(1, keepdim=True).sign())


def _top(leads: Tensor, share: float) -> Tensor:
    count = max(FEWEST_MEMBERS, round(share * leads.shape[1]))
    return torch.zeros(leads.shape, dtype=torch.bool).scatter_(1, leads.topk(count).indices, True)


def grow(views: list[Tensor], is_member: Tensor) -> list[Group]:
    """From each row of seeds (K×N) to all images that are like them. Seeds that lead nowhere are dropped."""
    for rounds_done in range(ROUNDS):
        scores, distance, spread = _standardised(contrast(views, is_member), is_member)
        sharpness = distance / (1 + spread)
        sizes = is_member.sum(1, keepdim=True)
        if rounds_done < STEADY_ROUNDS:
            cuts = scores.sort(descending=True).values.gather(1, sizes)
        else:
            # Where an image is as likely to be of either side. A trigger that moves may first show in the images that
            # have it in one place, and the others must be let in.
            rarity = (scores.shape[1] / sizes - 1).log()
            cuts = (sharpness + rarity / distance.clamp(min=1)).clamp(max=BEYOND_DOUBT)
        is_member = scores > cuts
        sizes = is_member.sum(1)
        is_alive = (sizes >= FEWEST_MEMBERS) & (scores.shape[1] - sizes >= FEWEST_MEMBERS)
        is_member = is_member[is_alive]
        if not is_alive.any():
            return []
    alive = zip(scores[is_alive], cuts[is_alive], sharpness[is_alive], strict=True)
    return [Group(row, float(cut), float(sharp)) for row, cut, sharp in alive]


def contrast(views: list[Tensor], is_member: Tensor) -> Tensor:
    """K×N: Fisher's discriminant of members and the rest in each whitened view, and then of the views' scores."""
    members = is_member / is_member.sum(1, keepdim=True)
    rest = ~is_member / (~is_member).sum(1, keepdim=True)
    shares = members - rest
    # Each image's own part in the direction is taken out, or any set of images would look like a group.
    by_view = [shares @ view @ view.T - shares * view.norm(dim=1) ** 2 for view in views]
    scores = torch.stack(by_view, 1)  # K×views×N
    scores = scores - scores @ rest[..., None]
    scores = scores / ((scores.square() @ rest[..., None]).sqrt() + 1e-9)
    moments = (scores * rest[:, None]) @ scores.mT + 0.05 * torch.eye(len(views))
    weights = torch.linalg.solve(moments, scores @ members[..., None]).clamp(min=0)
    return (weights.mT @ scores)[:, 0]


def _standardised(scores: Tensor, is_member: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The scores in standard deviations of the rest, and the members' median and standard deviation in those units."""
    middle, deviation = _median_and_deviation(scores, ~is_member)
    scores = (scores - middle) / deviation.clamp(min=1e-6)
    distance, spread = _median_and_deviation(-scores, is_member)
    # A trigger shows more on some images than on others, and that spread must not push the cut into the rest.
    return scores, -distance, spread.clamp(0.7, 2)


def _median_and_deviation(scores: Tensor, is_counted: Tensor) -> tuple[Tensor, Tensor]:
    """The deviation is that of the lower half, which the cut and the images of the other side leave as it is."""
    middle = scores.where(is_counted, torch.nan).nanmedian(-1, keepdim=True).values
    quartile = scores.where(is_counted & (scores <= middle), torch.nan).nanmedian(-1, keepdim=True).values
    return middle, NORMAL_MAD * (middle - quartile)


def _distinct(groups: list[Group]) -> list[Group]:
    kept: list[Group] = []
    for group in sorted(groups, key=_merit, reverse=True):
        is_new = all(_overlap(group, other) < 0.5 for other in kept)
        if is_new and group.sharpness >= (LEAST_OF_LARGE if group.is_large else LEAST_SHARPNESS):
            kept.append(group)
    return kept


def _merit(group: Group) -> tuple[float, int]:
    """Of two groups that are both beyond doubt, the larger is the better, since the other may be a part of it."""
    return min(group.sharpness, BEYOND_DOUBT), int(group.is_member.sum())


def _overlap(one: Group, other: Group) -> float:
    return float((one.is_member & other.is_member).sum() / (one.is_member | other.is_member).sum())
