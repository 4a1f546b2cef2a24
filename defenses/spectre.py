import math
import statistics
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor
from torch.types import Device

from bench import Defense, DefenseContext, Findings, progress_bar

from ._inner_features import Layer, layer_features
from ._linear import covariance, whitener, wide_principal_components
from ._robust_filter import robust_core

FEWEST_IMAGES = 8  # of a class
# Qi et al.'s bounds on m, as shares of the class: what to assume when told of no poisons, and the most to filter for.
NOMINAL_SHARE = 0.1
LARGEST_SHARE = 0.33
IMAGES_A_DIMENSION = 2


@dataclass(frozen=True)
class Signature:
    """What one class shows in its first `components` (k) principal components: a score for each of its images."""

    strength: float
    components: int
    scores: Tensor


@dataclass(frozen=True, kw_only=True)
class Spectre(Defense):
    """SPECTRE (Hayase et al. 2021): whitens a class's features robustly, and removes the images that stand out most.

    It tries 1, 4, 9 … principal components (k) of the features of `layer`, up to `most_dimensions`, and takes the
    number that leaves the strongest signature. The class with the strongest of all is the target, unless `assisted`
    gives it the true one. That class loses `removal_factor` times the number of poisons (m). `focus` (α) says how far
    the score leans towards the top direction.
    """

    focus: NonNegativeFloat = 4.0
    most_dimensions: PositiveInt = 100
    removal_factor: NonNegativeFloat = 1.5
    layer: Layer = "inner"
    assisted: bool = False

    added_settings = ("layer", "assisted")
    check_settings: ClassVar = {"most_dimensions": 4}

    def needs(self) -> tuple[str, ...]:
        return ("poison_count", "true_target") if self.assisted else ("poison_count",)

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        poisons = context.aids.poison_count or 0
        given_target = context.aids.true_target
        labels = range(data.num_classes) if given_target is None else [given_target]
        candidates = [label for label in labels if len(data.indices_of(label)) >= FEWEST_IMAGES]
        if not candidates:
            return Findings(scores=torch.zeros(len(data)), remove=[])
        # Strengths from spaces of different sizes don't compare, so larger classes get no more than a usual one.
        usual_size = statistics.median_low(len(data.indices_of(label)) for label in candidates)
        dimensions = min(self.most_dimensions, _most_dimensions(usual_size, poisons))

        fresh: dict[str, Any] = {"scores": torch.zeros(len(data), dtype=torch.float64), "strengths": {}, "k": {}}
        state = context.checkpoint.load() or fresh
        scores = state["scores"]
        strengths = state["strengths"]
        with progress_bar("Whitening the classes", len(candidates)) as show:
            for label in candidates[len(strengths) :]:
                members = data.indices_of(label)
                features = layer_features(context.model, data.images[members], self.layer)
                count = min(dimensions, _most_dimensions(len(members), poisons))
                points = wide_principal_components(features, count, context.seed())
                signature = self._strongest_signature(points, poisons, context.model.device)
                strengths[label] = signature.strength
                state["k"][label] = signature.components
                # Each class has a k of its own. With its strength as their mean, scores compare across classes.
                scores[members] = signature.strength * signature.scores / signature.scores.mean().clamp(min=1e-300)
                context.checkpoint.save(state)
                show(len(strengths))

        target = max(strengths, key=strengths.__getitem__)
        members = data.indices_of(target)
        count = round(self.removal_factor * _assumed_poisons(len(members), poisons))
        remove = members[scores[members].argsort(descending=True, stable=True)[:count]]
        details = {"target": target, "strengths": strengths, "dimensions": dimensions, "k": state["k"][target]}
        return Findings(scores=scores, remove=remove, details=details)

    def _strongest_signature(self, points: Tensor, poisons: int, device: Device) -> Signature:
        size, dimensions = points.shape
        outliers = _filtered_poisons(size, poisons)
        chosen_count = min(round(self.removal_factor * outliers), size // 2)
        squares = [root**2 for root in range(1, math.isqrt(dimensions) + 1)]
        signatures = []
        for components in sorted({*squares, dimensions}):
            scores = robust_scores(points[:, :components], outliers, self.focus, device)
            # The choice is rated in all dimensions, by how far the whole class stands out from the rest.
            rest = scores.argsort()[: size - chosen_count]
            white = points @ whitener(covariance(points[rest]))
            strength = float((covariance(white) @ quantum_weights(white, self.focus)).trace())
            signatures.append(Signature(strength, components, scores))
        return max(signatures, key=lambda signature: signature.strength)


def robust_scores(points: Tensor, outliers: int, focus: float, device: Device) -> Tensor:
    """The quantum entropy score hᵀQh, where h is a centred point, whitened by those that the filter keeps."""
    core = points if points.shape[1] == 1 else points[robust_core(points, outliers, device)]
    white = points @ whitener(covariance(core))
    return ((white @ quantum_weights(white, focus)) * white).sum(1)


def quantum_weights(white: Tensor, focus: float) -> Tensor:
    """Q: the matrix exponential of α (Σ − I) / (‖Σ‖ − 1), scaled to a trace of 1. Σ is the points' covariance."""
    variances, directions = torch.linalg.eigh(covariance(white))
    # If the filter dropped nothing then Σ = I, and the floor keeps rounding from choosing a direction.
    weights = (focus * (variances - 1) / (variances[-1] - 1).clamp(min=1e-6)).softmax(0)
    return (directions * weights) @ directions.T


def _assumed_poisons(size: int, poisons: int) -> int:
    """m. The method never says that a set is clean, so a count of 0 must not say so in its place."""
    return poisons or max(1, round(NOMINAL_SHARE * size))


def _filtered_poisons(size: int, poisons: int) -> int:
    """m for the filter, which drops up to twice as many and must leave some images."""
    return min(_assumed_poisons(size, poisons), round(LARGEST_SHARE * size))


def _most_dimensions(size: int, poisons: int) -> int:
    """The most dimensions in which the images that the filter is sure to keep still give a covariance."""
    return max(1, (size - 2 * _filtered_poisons(size, poisons)) // IMAGES_A_DIMENSION)
