import math
import warnings
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from sklearn.neighbors import KNeighborsRegressor
from torch import Tensor, nn

from bench import Classifier, Defense, DefenseContext, Findings, Skip, progress_bar

NEIGHBOURS = 40  # UMAP's
VOTERS = 10  # the neighbours that an image outside the sample follows
BEFORE_SPLIT = 1e-4  # the tree is cut at a density this far below that of the split
NOISE = -1  # HDBSCAN's label for a point in no group


@dataclass(frozen=True, kw_only=True)
class Flare(Defense):
    """FLARE (Hou et al. 2025): groups all images by their least likely activation in every batch norm.

    It follows the largest cluster for `depth` (d) splits, to one that stays whole over a range of densities wider than
    `threshold` (ξ), and drops the last layers until there is one. At that density, every group but the largest is
    removed. A group has `cluster_size` images or more. With `sample`, only that many are clustered, and the rest
    follow their nearest neighbours.
    """

    threshold: PositiveFloat = 0.02
    depth: PositiveInt = 3
    sample: PositiveInt | None = None
    cluster_size: Annotated[int, Field(ge=2)] = 100

    added_settings = ("cluster_size",)
    requires: ClassVar = {"umap": "umap-learn", "hdbscan": "hdbscan"}

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        clustered = min(len(data), self.sample or len(data))
        if clustered < 2 * self.cluster_size:
            raise Skip(
                f"FLARE needs two groups of {self.cluster_size} images, and has {clustered} to cluster. "
                "Lower defense.cluster_size"
            )

        state = context.checkpoint.load() or {"features": least_log_densities(context.model, data.images), "dropped": 0}
        all_layers = state["features"].shape[1]
        with progress_bar("Clustering", all_layers) as show:
            while state["dropped"] < all_layers:
                features = state["features"][:, : all_layers - state["dropped"]].numpy()
                groups = self.stable_groups(_embedded(features[:clustered], context.seed()))
                if groups is not None:
                    return _findings(features, groups)
                state["dropped"] += 1
                context.checkpoint.save(state)
                show(state["dropped"])
        return Findings(scores=np.zeros(len(data)), remove=[], details={"layers": 0, "groups": []})

    def stable_groups(self, points: np.ndarray) -> np.ndarray | None:
        """Each 2-D point's group, just before the first stable cluster divides. None if no cluster is stable."""
        from hdbscan import HDBSCAN

        fitted = HDBSCAN(min_cluster_size=self.cluster_size, core_dist_n_jobs=1).fit(points)
        density = self._end_of_stable_cluster(fitted.condensed_tree_.to_numpy())
        if density is None:
            return None
        # Points that coincide part at an infinite density, and a cut at a distance of 0 would leave them all noise.
        distance = max(1 / (density - BEFORE_SPLIT), 1e-12)
        return fitted.single_linkage_tree_.get_clusters(distance, min_cluster_size=self.cluster_size)

    def _end_of_stable_cluster(self, tree: np.ndarray) -> float | None:
        """The density (λ) at which the first stable cluster divides, along the larger side of each split.

        `tree` has a row for each child, be it a cluster or one point: its parent, its size, and the λ of its birth.
        """
        cluster = tree[tree["child_size"].argmax()]
        for _ in range(self.depth):
            if cluster["child_size"] == 1:
                return None
            children = tree[tree["parent"] == cluster["child"]]
            # A cluster that never divides has only points for children. As in the authors' code, the first counts.
            larger = children[children["child_size"].argmax()]
            if larger["lambda_val"] > cluster["lambda_val"] + self.threshold:
                return float(larger["lambda_val"])
            cluster = larger
        return None


def outside_largest_group(groups: np.ndarray) -> np.ndarray:
    """A mask of the points to remove. Noise is kept, and never counts as the largest group."""
    in_a_group = groups != NOISE
    largest = np.bincount(groups[in_a_group], minlength=1).argmax()
    return in_a_group & (groups != largest)


def _findings(features: np.ndarray, groups: np.ndarray) -> Findings:
    """`groups` is for the first rows of `features`, and any other rows follow their neighbours among those."""
    scores = outside_largest_group(groups).astype(float)
    sample, rest = np.split(features, [len(groups)])
    if len(rest):
        voters = KNeighborsRegressor(min(VOTERS, len(sample))).fit(sample, scores)
        scores = np.concatenate([scores, voters.predict(rest)])
    sizes = sorted(np.bincount(groups[groups != NOISE]).tolist(), reverse=True)
    return Findings(scores=scores, remove=scores > 0.5, details={"layers": features.shape[1], "groups": sizes})


def least_log_densities(model: Classifier, images: Tensor) -> Tensor:
    """N×L: for each batch norm, the log-density of its least likely input, under its channel's running normal law."""
    layers = [layer for layer in model.network.modules() if isinstance(layer, nn.BatchNorm2d)]
    batches: dict[nn.Module, list[Tensor]] = {layer: [] for layer in layers if layer.track_running_stats}

    def note(layer: nn.BatchNorm2d, inputs: tuple[Tensor]) -> None:
        assert layer.running_mean is not None
        assert layer.running_var is not None
        # A channel's least likely activation is its highest or its lowest.
        above = inputs[0].amax((2, 3)) - layer.running_mean
        below = layer.running_mean - inputs[0].amin((2, 3))
        variance = layer.running_var + layer.eps
        log_densities = -(above.maximum(below).square() / variance + (2 * math.pi * variance).log()) / 2
        batches[layer].append(log_densities.amin(1).cpu())

    hooks = [layer.register_forward_pre_hook(note) for layer in batches]
    try:
        model.logits(images)
    finally:
        for hook in hooks:
            hook.remove()
    # A layer that the network never runs, or runs twice, has no one number for each image.
    columns = [torch.cat(values) for values in batches.values() if sum(map(len, values)) == len(images)]
    if not columns:
        raise Skip("FLARE reads batch-norm statistics, and this model has none")
    return torch.stack(columns, 1)


def _embedded(features: np.ndarray, seed: int) -> np.ndarray:
    """N×2."""
    with warnings.catch_warnings(action="ignore"):
        from umap import UMAP

        return UMAP(n_neighbors=NEIGHBOURS, min_dist=0.0, random_state=seed).fit_transform(features)
