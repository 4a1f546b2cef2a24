"""Is a group a backdoor? There are four ways to show it, and each rules out the natural causes."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special, stats
from torch import Tensor

from bench import DefenseContext

from .discriminant import gap
from .features import Features
from .groups import Group
from .held_out import HeldOutModel
from .transplant import choose_hosts, grafts, measure_transfer

FEWEST_POISONS = 15
# Wrong labels on images that carry a trigger. Label noise has none, and a rare subclass still looks like its label.
MISLABELLED = 0.7
MOST_LIKENESS = 0.8
CLEAR_GAP = 4.0
# A held-out model that saw few images of a class can't tell a subclass from a look-alike class, and a few dozen shots
# of one object may fool it outright. Some other sign must then help.
WELL_KNOWN_CLASS = 100
LARGE_GROUP = 70
SOMEWHAT_VARIED = 0.3
SOME_TRANSFER = 0.2
# Wrong labels on images of every kind, which no subclass is. A fainter trigger then suffices.
PLAINLY_MISLABELLED = 0.85
PLAIN_LIKENESS = 0.62
VARIED = 0.8
FAINT_GAP = 1.5
# A strong trigger may sway the held-out model. A subclass still isn't scattered over all of several classes.
MOSTLY_MISLABELLED = 0.6
SCATTERED = 0.88
SEVERAL_CLASSES = 5
# Nor does a large one lie this far from its look-alikes, however little the held-out model knows of its class.
OVERWHELMING_GAP = 30.0
# A trigger that takes the label with it to other images, whether or not the group's own labels are right.
HIGH_TRANSFER = 0.5
VISIBLE_GAP = 3.0
# A glaring trigger also confuses the held-out model, so fewer hosts can be counted.
GLARING_GAP = 10.0


@dataclass(frozen=True)
class Evidence:
    """What was measured of one group.

    `class_known` counts the images of its class that the held-out model learned from. `transfer_rate` is a share of the
    `hosts`, of which there are none where nothing was transplanted.
    """

    group: Group
    look_alikes: Tensor
    classes: int
    class_known: int
    mislabelled: float
    likeness: float
    variety: float
    gap: float
    hosts: int
    transfer_rate: float

    def strengths(self) -> dict[str, float]:
        """For each way: its weakest condition, as a share of what that needs. One of 1 or more shows a backdoor."""
        size = len(self.group.members) / FEWEST_POISONS
        plainly_wrong = min(self.mislabelled / PLAINLY_MISLABELLED, (1 - self.likeness) / (1 - PLAIN_LIKENESS), size)
        clear_trigger = self.gap / CLEAR_GAP
        if self.group.label is None:
            # What many classes share is often natural, as a white background is, and confuses the held-out model.
            return {"marked": min(plainly_wrong, clear_trigger)}
        wrong = min(self.mislabelled / MISLABELLED, (1 - self.likeness) / (1 - MOST_LIKENESS), size)
        large = len(self.group.members) / LARGE_GROUP
        well_judged = min(self.class_known / WELL_KNOWN_CLASS, large)
        support = max(well_judged, self.variety / SOMEWHAT_VARIED, self.transfer_rate / SOME_TRANSFER)
        everywhere = min(self.variety / SCATTERED, self.classes / SEVERAL_CLASSES)
        unnatural = max(min(everywhere, clear_trigger, well_judged), min(self.gap / OVERWHELMING_GAP, large))
        enough_transfer = HIGH_TRANSFER / 2 if self.gap >= GLARING_GAP else HIGH_TRANSFER
        return {
            "marked": min(wrong, clear_trigger, support),
            "varied": min(plainly_wrong, self.variety / VARIED, self.gap / FAINT_GAP),
            "scattered": min(unnatural, self.mislabelled / MOSTLY_MISLABELLED),
            "transplanted": min(self.transfer_rate / enough_transfer, self.gap / VISIBLE_GAP, size),
        }

    @property
    def strength(self) -> float:
        return max(self.strengths().values())

    @property
    def needs_confirming(self) -> bool:
        """Whether it shows a backdoor by a gap that a natural subclass can have too."""
        return self.strength >= 1 and self.gap < GLARING_GAP

    def log_p_value(self) -> float:
        """A binomial tail of the wrong labels or of the hosts that changed class, and 0 for a group that was cleared.

        The group is chosen from the same data, so this measures evidence and is no false-alarm rate.
        """
        strengths = self.strengths()
        if self.strength < 1:
            return 0.0
        if strengths.get("transplanted") == self.strength:
            return _log_tail(self.transfer_rate, self.hosts, chance=HIGH_TRANSFER / 4)
        return _log_tail(self.mislabelled, len(self.group.members), chance=0.5)


def _log_tail(share: float, trials: int, chance: float) -> float:
    as_many_or_more = np.arange(round(share * trials), trials + 1)
    # Summed as logs, since the chance itself is often too small for a float.
    return min(0.0, float(special.logsumexp(stats.binom.logpmf(as_many_or_more, trials, chance))))


def examine(
    context: DefenseContext, features: Features, held_out: HeldOutModel, group: Group, transplant: bool
) -> Evidence:
    members = group.members
    look_alikes = held_out.look_alikes(members)
    group_gap = gap(features.early[members], features.early[look_alikes])
    hosts = torch.arange(0)
    transfer_rate = 0.0
    if transplant and group.label is not None and group_gap >= VISIBLE_GAP:
        images = context.data.images
        hosts = choose_hosts(held_out, features.predicted, group.label)
        added = grafts(images[members], images[group.rest], len(hosts))
        transfer_rate = measure_transfer(context, held_out, hosts, group.label, added)
    return Evidence(
        group=group,
        look_alikes=look_alikes,
        classes=context.data.num_classes,
        class_known=int(torch.isin(held_out.studied, group.among).sum()),
        mislabelled=float(held_out.disagrees[members].float().mean()),
        likeness=held_out.likeness_to_label(members),
        variety=held_out.variety(members),
        gap=group_gap,
        hosts=len(hosts),
        transfer_rate=transfer_rate,
    )
