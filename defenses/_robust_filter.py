"""The filter of Diakonikolas et al. (2017) for a robust covariance, with the constants of SPECTRE's authors.

Under a Gaussian law no quadratic form of the points varies much. Each round finds the one that varies most, and drops
the points far out in its tails.
"""

import math

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, eigsh
from torch import Tensor
from torch.types import Device

from ._linear import whitener

SLACK = 10  # C, in every bound
FAILURE_CHANCE = 0.1  # τ
SHIFT = 3  # a cut lies this far below the deviation that prompts it
LANCZOS_VECTORS = 8
LANCZOS_TOLERANCE = 1e-3


def robust_core(points: Tensor, outliers: int, device: Device = "cpu") -> Tensor:
    """The indices of the centred N×k points that the filter keeps, if told of this many outliers (m).

    It drops 2m at most, the worst first. k must be 2 or more. The heavy products run on `device`.
    """
    outlier_share = outliers / len(points)  # ε
    fewest_kept = len(points) - 2 * outliers
    kept = torch.arange(len(points))
    while len(kept) > fewest_kept:
        badness, count = _worst(points[kept], outlier_share, device)
        if not count:
            break
        kept = kept[badness.argsort()[: max(len(kept) - count, fewest_kept)]]
    return kept


def _worst(points: Tensor, outlier_share: float, device: Device) -> tuple[Tensor, int]:
    """One round: how far out each point is, and how many of the farthest to drop."""
    count, dimensions = points.shape
    white = points @ whitener(points.T @ points / count)
    squared_norms = white.square().sum(1)
    is_far = squared_norms >= SLACK * dimensions * math.log(count / FAILURE_CHANCE)
    if is_far.any() or not squared_norms.any():
        return squared_norms, int(is_far.sum())

    variance, form = most_varying_form(white.float().to(device))
    if variance <= 1 + SLACK * outlier_share * math.log(1 / outlier_share) ** 2:
        return squared_norms, 0
    values = (((white @ form) * white).sum(1) - form.trace()) / math.sqrt(2)
    deviations = (values - values.quantile(0.5)).abs()
    return deviations, int((deviations > _cut(deviations, outlier_share)).sum())


def most_varying_form(white: Tensor) -> tuple[float, Tensor]:
    """The top eigenpair (λ, V) of V ↦ mean[(yᵀVy) yyᵀ] − tr(V) I, over white points y. A Gaussian has λ near 2."""
    count, dimensions = white.shape
    points = white.float()  # nearly all of SPECTRE's time goes to the two products below
    identity = torch.eye(dimensions, device=white.device)

    def apply(flat: np.ndarray) -> np.ndarray:
        form = torch.from_numpy(flat).float().to(white.device).view(dimensions, dimensions)
        values = ((points @ form) * points).sum(1, keepdim=True)
        return (points.T @ (values * points) / count - form.trace() * identity).flatten().cpu().double().numpy()

    size = dimensions**2
    operator = LinearOperator((size, size), matvec=apply, dtype=np.float64)
    vectors = min(LANCZOS_VECTORS, size)
    (variance,), top = eigsh(operator, 1, which="LA", v0=np.ones(size), ncv=vectors, tol=LANCZOS_TOLERANCE)
    form = torch.from_numpy(top).view(dimensions, dimensions)
    return float(variance), (form + form.T) / 2


def _cut(deviations: Tensor, outlier_share: float) -> float:
    """T: the lowest cut whose rank reaches the bound on a Gaussian's tail, or infinity if there is none."""
    cuts = deviations.sort().values - SHIFT
    ranks = torch.arange(1, len(cuts) + 1) / len(cuts)
    is_in_tail = cuts > SLACK * math.log(1 / outlier_share)
    bounds = torch.where(is_in_tail, 3 * outlier_share / (cuts * cuts.log()) ** 2, 1)
    passing = cuts[(cuts > 0) & (ranks >= bounds)]
    return float(passing[0]) if len(passing) else math.inf
