"""A second opinion of each label, by linear discriminant analysis of the content. It forgets any images at no cost."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

SHRINKAGE = 0.1  # of the mean variance, added to each


@dataclass(frozen=True)
class Judge:
    """The count and the sum of each class's rows, and the scatter of all rows. All classes are equally likely."""

    counts: Tensor
    sums: Tensor
    scatter: Tensor
    nuisance: Tensor

    @classmethod
    def of(cls, rows: Tensor, labels: Tensor, classes: int, nuisance: Tensor) -> "Judge":
        sums = torch.zeros(classes, rows.shape[1]).index_add_(0, labels, rows)
        return cls(labels.bincount(minlength=classes), sums, rows.T @ rows, nuisance)

    def without(self, rows: Tensor, labels: Tensor) -> "Judge":
        part = Judge.of(rows, labels, len(self.counts), self.nuisance)
        return Judge(self.counts - part.counts, self.sums - part.sums, self.scatter - part.scatter, self.nuisance)

    def coarse(self, axes: int) -> "Judge":
        """One that sees only the widest axes, where a small trigger doesn't show."""
        return Judge(self.counts, self.sums[:, :axes], self.scatter[:axes, :axes], self.nuisance[:axes, :axes])

    def explained(self, rows: Tensor, labels: Tensor) -> float:
        """The share of the rows' mean offset from their classes' centres that goes if each is of its rival class."""
        whitener, means = self._fitted
        points = rows @ whitener
        left = _squared_mean(points - means[rivals(self.logits(rows), labels)], labels)
        return max(0.0, 1 - left / max(1e-6, _squared_mean(points - means[labels], labels)))

    def logits(self, rows: Tensor, studied_as: Tensor | None = None) -> Tensor:
        """N×classes. Give the labels of rows that it has studied, and each is judged as if it had been left out."""
        whitener, means = self._fitted
        points = rows[:, : len(whitener)] @ whitener
        counts = self.counts.clamp(min=2)
        # The mean of a small class is noisy, and so lies further from every row.
        noise = points.square().mean() * len(whitener) / counts
        # Minus half of each squared distance, but for the row's own length, which all classes share.
        logits = torch.addmm((noise - means.square().sum(1)) / 2, points, means.T)
        if studied_as is not None:
            growth = (counts / (counts - 1))[studied_as] ** 2 - 1
            logits[torch.arange(len(rows)), studied_as] -= growth * (points - means[studied_as]).square().sum(1) / 2
        return logits.sub_(logits.mean(1, keepdim=True))

    @cached_property
    def _fitted(self) -> tuple[Tensor, Tensor]:
        means = self.sums / self.counts.clamp(min=1)[:, None]
        moments = (self.scatter - self.sums.T @ means) / self.counts.sum() + self.nuisance
        ridge = SHRINKAGE * moments.diagonal().mean() + 1e-3 * self.scatter.diagonal().mean() / self.counts.sum() + 1e-9
        factor = torch.linalg.cholesky(moments + ridge * torch.eye(len(moments)))
        whitener = torch.linalg.solve_triangular(factor.T, torch.eye(len(factor)), upper=True)
        return whitener, means @ whitener


def _squared_mean(rows: Tensor, labels: Tensor) -> float:
    """Of each label's rows, summed by their number. As a sum over pairs of rows, to which chance adds nothing."""
    is_pair = (labels[:, None] == labels).fill_diagonal_(False)
    products = (rows @ rows.T * is_pair).sum(1) / is_pair.sum(1).clamp(min=1)
    return max(0.0, float(products.sum()))


def rivals(logits: Tensor, labels: Tensor) -> Tensor:
    """For each row, the likeliest class but its label."""
    return logits.scatter(1, labels[:, None], -torch.inf).argmax(1)


def log_odds(logits: Tensor, labels: Tensor) -> Tensor:
    """Of each row's label, against all other classes."""
    own = logits.gather(1, labels[:, None])[:, 0]
    return own - logits.scatter(1, labels[:, None], -torch.inf).logsumexp(1)
