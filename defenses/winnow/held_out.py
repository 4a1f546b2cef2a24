"""The held-out model, which has seen no group, and what it makes of the groups' images."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from bench import DefenseContext, ImageSet

from .encoded import Encoded
from .groups import Group
from .probe import fit_probe, unseen_logits

DOUBTFUL = 3.0  # standard deviations above the rest of a class
MARGIN = 0.6  # of the way from that rest to the cut

TRAINING_IMAGES = 12_000
IMAGES_A_CLASS = 120  # for a class that would get fewer
IMAGES_SEEN = 36_000  # over all its epochs
FEWEST_EPOCHS = 3
MOST_EPOCHS = 6

MATCHED_MEMBERS = 500
LOOK_ALIKES = 1500
MOST_COMPARED = 50_000


@dataclass(frozen=True)
class HeldOutModel:
    """A model that learned from the images `studied`.

    `judge` gives its logits of any images, and `logits` holds those of the training set.
    """

    studied: Tensor
    judge: Callable[[Tensor], Tensor]
    logits: Tensor
    labels: Tensor

    @cached_property
    def predicted(self) -> Tensor:
        return self.logits.argmax(1)

    @cached_property
    def disagrees(self) -> Tensor:
        return self.predicted != self.labels

    def likeness_to_label(self, members: Tensor) -> float:
        """How much the members that it puts elsewhere still look like their label, from 0 to 1.

        Each is ranked by its label's log-odds among the images that this model puts in the same class. A poison is an
        ordinary image of that class, and ranks at 0.5 on average. A rare kind of its own class ranks near 1.
        """
        ranks = []
        moved = members[self.disagrees[members]]
        pairs = torch.stack([self.labels[moved], self.predicted[moved]], 1)
        is_outside = torch.ones(len(self.labels), dtype=torch.bool)
        is_outside[members] = False
        for label, predicted in pairs.unique(dim=0).tolist():
            is_put_there = self.predicted == predicted
            peers = self._log_odds(is_put_there & is_outside & (self.labels != label), label).sort().values
            own = self._log_odds(is_put_there & ~is_outside & (self.labels == label), label)
            ranks.append(torch.searchsorted(peers, own) / len(peers) if len(peers) else torch.ones(len(own)))
        return float(torch.cat(ranks).mean()) if ranks else 1.0

    def variety(self, members: Tensor) -> float:
        """Over how many classes it scatters them, as a share of those over which it scatters as many other images."""
        return _perplexity(self.predicted[members]) / _perplexity(self.predicted[: len(members)])

    def look_alikes(self, members: Tensor) -> Tensor:
        """The images outside the group that it judges most like the members, the nearest first."""
        # The data comes shuffled, so its start is a fair sample.
        compared = torch.arange(min(len(self.labels), MOST_COMPARED))
        outside = compared[~torch.isin(compared, members)]
        centred = self.logits - self.logits.mean(1, keepdim=True)
        distances = torch.cdist(centred[members[:MATCHED_MEMBERS]], centred[outside])
        # Twice as many as are needed, since members share their neighbours.
        neighbours = min(len(outside), 2 * math.ceil(LOOK_ALIKES / len(distances)))
        nearest_first = distances.topk(neighbours, largest=False).indices.T.flatten().tolist()
        each_once = list(dict.fromkeys(nearest_first))
        return outside[each_once[:LOOK_ALIKES]]

    def _log_odds(self, is_chosen: Tensor, label: int) -> Tensor:
        logits = self.logits[is_chosen]
        return logits[:, label] - logits.index_fill(1, torch.tensor(label), -torch.inf).logsumexp(1)


def _perplexity(classes: Tensor) -> float:
    return float(torch.special.entr(classes.bincount() / len(classes)).sum().exp())


def trusted_images(count: int, groups: Sequence[Group]) -> Tensor:
    """Those that lie well clear of every group. A few missed poisons would teach the held-out model their trigger."""
    is_trusted = torch.ones(count, dtype=torch.bool)
    for group in groups:
        limit = min(DOUBTFUL, MARGIN * group.split.cut)
        is_trusted[group.among[group.split.scores > limit]] = False
    return is_trusted.nonzero().flatten()


def train_held_out(context: DefenseContext, trusted: Tensor) -> HeldOutModel:
    """One short training serves all groups, so its cost doesn't grow with the classes."""
    data = context.data
    parts = [trusted[:TRAINING_IMAGES]]
    for label in range(data.num_classes):
        parts.append(trusted[data.labels[trusted] == label][:IMAGES_A_CLASS])
    studied = torch.cat(parts).unique()
    epochs = min(MOST_EPOCHS, max(FEWEST_EPOCHS, IMAGES_SEEN // len(studied)))
    model = context.train(data.subset(studied), epochs=epochs)
    return HeldOutModel(studied, model.logits, model.logits(data.images), data.labels)


def probe_held_out(data: ImageSet, trusted: Tensor, encoded: Encoded) -> HeldOutModel:
    """A held-out model that sees through a pretrained encoder."""
    is_trusted = torch.isin(torch.arange(len(data)), trusted)
    probe = fit_probe(encoded.embeddings, data, is_trusted)
    logits = unseen_logits(encoded.embeddings, data, is_trusted)
    return HeldOutModel(trusted, lambda images: probe(encoded.embed(images)), logits, data.labels)
