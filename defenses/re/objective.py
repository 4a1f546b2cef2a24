"""What both of RE's searches climb, and when they stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bench import Classifier, ImageSet, to_unit

# From N×K log-probabilities, and a mask of each row's target: what each image of the target class adds to J.
TargetTerm = Callable[[Tensor, Tensor], Tensor]
FLOOR = 1e-7  # about the least that 1 − p can be in float32


@dataclass(frozen=True)
class Estimates:
    """One row for each pair. `patterns` is P×C×H×W. `reached` is false where the search gave up short of π."""

    patterns: Tensor
    reached: Tensor

    @property
    def norms(self) -> Tensor:
        return self.patterns.flatten(1).norm(dim=1)

    def leaders(self, margin: float) -> Tensor:
        """The rows that reached π with a norm within a factor `margin` of the least, from the smallest up."""
        norms = self.norms.masked_fill(~self.reached | (self.norms == 0), torch.inf)
        rows = norms.argsort()
        return rows[norms[rows] < margin * norms.min()]

    def update(self, rows: Tensor, better: "Estimates") -> None:
        """Takes a closer search's patterns for these rows. One that gave up short of π says less than we knew."""
        self.patterns[rows[better.reached]] = better.patterns[better.reached]
        self.reached[rows] |= better.reached


def log_of_rest(log_p: Tensor, is_target: Tensor) -> Tensor:
    """The paper's log(1 − p_t). From the other classes' terms, since 1 − p_t rounds to 0 on a confident model."""
    return log_p.masked_fill(is_target, -torch.inf).logsumexp(1)


def floored_log_of_rest(log_p: Tensor, is_target: Tensor) -> Tensor:
    """log(1 − p_t + ε), as a direct evaluation in float32 would need it. It lets go once p_t rounds to 1."""
    log_rest = log_of_rest(log_p, is_target)
    return log_rest.logaddexp(torch.full_like(log_rest, math.log(FLOOR)))


def cross_entropy(log_p: Tensor, is_target: Tensor) -> Tensor:
    """−log p_t. It hardly pulls on an image of which the model is sure, where the paper's term pulls hardest."""
    return -(log_p * is_target).sum(1)


class Objective:
    """J(v) = mean over D_t of log(1 − p_t(m(x; −v))) + λ · mean over D_s of log p_t(m(x; v)), the paper's Eq. 9.

    `target_term` may put another function in the place of the first logarithm, or drop it.
    Methods take P pairs at once: `pairs` is P×2 (source, target) and `patterns` P×C×H×W, both on the model's device.
    """

    def __init__(
        self,
        data: ImageSet,
        model: Classifier,
        rng: torch.Generator,
        misclassified_share: float,  # π
        source_weight: float,  # λ
        target_term: TargetTerm | None = floored_log_of_rest,
    ) -> None:
        self.data = data
        self.model = model
        self.rng = rng
        self.misclassified_share = misclassified_share
        self.source_weight = source_weight
        self.target_term = target_term
        self.pixels = data.images.to(model.device)

        # Drawn before any search, so that one which resumes from a checkpoint has the same order.
        shuffled = torch.randperm(len(data), generator=rng)
        self._seed = int(torch.randint(2**31, (), generator=rng))
        self._by_class = shuffled[data.labels[shuffled].argsort(stable=True)].to(model.device)
        self._class_sizes = data.labels.bincount(minlength=data.num_classes).to(model.device)
        self._class_starts = self._class_sizes.cumsum(0) - self._class_sizes

    def gradient(
        self,
        pairs: Tensor,
        patterns: Tensor,
        sources: int,
        targets: int,
        exact: bool,
        rng: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor]:
        """∇J on this many random images of each class, and the share of the source images that go to the target."""
        if self.target_term is None:
            targets = 0
        patterns = patterns.detach().requires_grad_()
        marked = to_unit(self.pixels[self.sample(pairs[:, 0], sources, rng)]) + patterns[:, None]
        unmarked = to_unit(self.pixels[self.sample(pairs[:, 1], targets, rng)]) - patterns[:, None]
        # One row for each image: a pair's source images, then its target images, then the next pair's.
        images = torch.cat([marked, unmarked], dim=1).clamp(0, 1).flatten(0, 1)
        per_pair = sources + targets
        target_of_row = pairs[:, 1].repeat_interleave(per_pair)
        is_source_row = torch.arange(len(images), device=images.device) % per_pair < sources

        def terms(logits: Tensor, rows: slice) -> Tensor:
            is_target = torch.arange(self.data.num_classes, device=logits.device) == target_of_row[rows, None]
            log_p = logits.log_softmax(1)
            source_terms = self.source_weight * (log_p * is_target).sum(1) / sources
            if self.target_term is None:
                return source_terms.sum()
            target_terms = self.target_term(log_p, is_target) / targets
            return torch.where(is_source_row[rows], source_terms, target_terms).sum()

        image_gradients, logits = self.model.gradient(images, terms, exact=exact)
        (gradient,) = torch.autograd.grad(images, patterns, image_gradients)
        goes_to_target = (logits.argmax(1) == target_of_row).reshape(len(pairs), per_pair)
        return gradient, goes_to_target[:, :sources].float().mean(1)

    @torch.no_grad()
    def hits(self, pairs: Tensor, patterns: Tensor, rows: Tensor, indices: Tensor, exact: bool) -> Tensor:
        """For each i: does image `indices[i]` go to the target of pair `rows[i]`, under that pair's pattern?"""
        predicted = torch.empty_like(rows)
        size = self.model.batch_size(self.pixels)
        for start in range(0, len(rows), size):
            batch = slice(start, start + size)
            marked = (to_unit(self.pixels[indices[batch]]) + patterns[rows[batch]]).clamp_(0, 1)
            predicted[batch] = self.model(marked, exact=exact).argmax(1)
        return predicted == pairs[rows, 1]

    def own_rng(self, pair: Tensor, step: int) -> torch.Generator:
        """Draws the same batches for this step of this pair, whatever was searched before."""
        seed = np.random.SeedSequence([self._seed, *pair.tolist(), step]).generate_state(1)
        return torch.Generator().manual_seed(int(seed[0]))

    def sample(self, labels: Tensor, count: int, rng: torch.Generator | None = None) -> Tensor:
        """P×count indices: for each label, a run of its class's shuffled images from a random start."""
        first = torch.randint(2**31, (len(labels), 1), generator=rng or self.rng).to(labels.device)
        places = (first + torch.arange(count, device=labels.device)) % self._class_sizes[labels, None]
        return self._by_class[self._class_starts[labels, None] + places]
