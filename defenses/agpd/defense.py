import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from bench import Backdoor, Defense, DefenseContext, Findings, Skip, progress_bar

from .filtering import grow_group, last_suspect_round, unit
from .gradients import activation_gradients

MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True, kw_only=True)
class Agpd(Defense):
    """AGPD (Yuan et al. 2025): finds classes whose activation gradients point two ways, and removes one of them.

    A class's reference is the mean gradient of `clean_per_class` clean images. A target's spread (ρ) stands out from
    the other classes' by `threshold` (z), or else, as under an all-to-all attack, is over `spread_threshold`. Its
    suspects are gathered in rounds, each taking those within `closeness` (τ) of the nearest, until the `window` (w)
    rounds with the lowest mean change plus `steadiness` (β) standard deviations.
    """

    clean_per_class: PositiveInt = 10
    threshold: PositiveFloat = math.e**2
    spread_threshold: PositiveFloat = 0.3
    closeness: Annotated[float, Field(ge=0, le=1)] = 0.05
    window: PositiveInt = 10
    steadiness: NonNegativeFloat = 5.0

    aids = ("clean_images",)

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        references = self.references(context)
        labels = list(references)
        spreads = class_spreads(context, references)
        layer, columns = self.targets(spreads)

        scores = torch.zeros(len(data), dtype=torch.float64)
        remove = torch.zeros(len(data), dtype=torch.bool)
        targets = [labels[column] for column in columns]
        for target in targets:
            members = data.indices_of(target)
            # Taken anew, since all layers' gradients for all images can fill gigabytes.
            gradients = activation_gradients(context.model, data.images[members], target)[layer]
            rounds, distances = grow_group(gradients.double().numpy(), references[target][layer], self.closeness)
            scores[members] = torch.from_numpy(1 - rounds / (rounds.max() + 1))
            remove[members] = torch.from_numpy(rounds <= last_suspect_round(distances, self.window, self.steadiness))
        return Findings(
            scores=scores,
            remove=remove,
            backdoors=[Backdoor(target) for target in targets],
            statistic=float(outlier_scores(spreads).max()),
            details={"layer": layer, "spreads": dict(zip(labels, spreads[layer].tolist(), strict=True))},
        )

    def references(self, context: DefenseContext) -> dict[int, list[np.ndarray]]:
        """For each class that has training images and clean ones that the model gets right: each layer's reference."""
        clean = context.aids.clean_images
        if not clean:
            raise Skip("AGPD needs clean images, and the test split is too small to give any")
        clean = clean.subset(context.model.predict(clean.images) == clean.labels)
        references = {}
        for label in context.data.labels.unique().tolist():
            members = clean.indices_of(label)
            drawn = members[torch.randperm(len(members), generator=context.rng)[: self.clean_per_class]]
            if len(drawn):
                gradients = activation_gradients(context.model, clean.images[drawn], label)
                references[label] = [of_layer.double().mean(0).numpy() for of_layer in gradients]
        if not references:
            raise Skip("AGPD needs clean images that the model gets right, and it gets none right")
        return references

    def targets(self, spreads: np.ndarray) -> tuple[int, list[int]]:
        """From layers×classes spreads: the layer to work in, and the targets' columns, the most spread first."""
        outliers = outlier_scores(spreads)
        layer = int(outliers.max(1).argmax())
        is_target = outliers[layer] >= self.threshold
        if not is_target.any():
            # If every class is poisoned, none stands out.
            is_wide = spreads > self.spread_threshold
            late_layers = range(len(spreads))[-4:-1] or [0]
            layer = max(late_layers, key=lambda late: is_wide[late].sum())
            is_target = is_wide[layer]
        by_spread = np.argsort(-spreads[layer], kind="stable")
        return layer, by_spread[is_target[by_spread]].tolist()


def class_spreads(context: DefenseContext, references: dict[int, list[np.ndarray]]) -> np.ndarray:
    """Layers×classes."""
    data = context.data
    columns = []
    with progress_bar("Taking activation gradients", len(references)) as show:
        for label, of_layers in references.items():
            gradients = activation_gradients(context.model, data.images[data.indices_of(label)], label)
            columns.append(list(map(spread, gradients, of_layers)))
            show(len(columns))
    return np.array(columns).T


def spread(gradients: Tensor, reference: np.ndarray) -> float:
    """The paper's ρ: how much a class's cosines with the reference differ from those with its least typical image."""
    directions = unit(gradients.double().numpy())
    to_reference = directions @ unit(reference)
    seed = to_reference.argmin()
    differences = np.delete(to_reference - directions @ directions[seed], seed)
    return math.sqrt((differences**2).sum() / len(directions))


def outlier_scores(spreads: np.ndarray) -> np.ndarray:
    """The paper's z: within each layer, how far a class's spread is above the median, in robust deviations."""
    excess = spreads - np.median(spreads, axis=1, keepdims=True)
    deviation = MAD_TO_DEVIATION * (np.median(np.abs(excess), axis=1, keepdims=True) + 1e-6)
    return excess.clip(min=0) / deviation
