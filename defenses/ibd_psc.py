from collections import Counter
from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from bench import Classifier, Defense, DefenseContext, Findings, Histogram, ImageSet, Skip, progress_bar

from ._layers import changed_outputs

SHOWN = 2000  # training images in the picture of evidence

Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True, kw_only=True)
class IbdPsc(Defense):
    """IBD-PSC (Hou et al. 2024): removes the images whose prediction stays sure when batch norms are amplified.

    The last batch norms are multiplied by `factor` (ω), one more at a time, until the model gets more than
    `error_share` (ξ) of `clean_count` clean images wrong. An image's score is the mean probability of its predicted
    class under the next `copies` (n) such models. It is removed from `threshold` (T) up.
    """

    factor: PositiveFloat = 1.5
    error_share: Share = 0.6
    copies: PositiveInt = 5
    threshold: Share = 0.9
    clean_count: PositiveInt = 100

    aids = ("clean_images",)

    def inspect(self, context: DefenseContext) -> Findings:
        model = context.model
        norms = [layer for layer in model.network.modules() if isinstance(layer, nn.BatchNorm2d)]
        if not norms:
            raise Skip("IBD-PSC amplifies batch norms, and this model has none")
        given = context.aids.clean_images
        if not given:
            raise Skip("IBD-PSC needs clean images, and the test split is too small to give any")
        clean = given.subset(torch.randperm(len(given), generator=context.rng)[: self.clean_count])

        breaking_depth = self.breaking_depth(model, norms, clean)
        depth = len(norms) - 1 if breaking_depth is None else breaking_depth
        scores = self.consistency(model, norms, depth, context.data.images)
        groups = {"training images": scores[:SHOWN].tolist()}
        return Findings(
            scores=scores,
            remove=scores >= self.threshold,
            evidence={"consistency": Histogram(label="probability under amplified batch norms", groups=groups)},
            details={"depth": depth, "batch_norms": len(norms), "error_reached": breaking_depth is not None},
        )

    def breaking_depth(self, model: Classifier, norms: list[nn.BatchNorm2d], clean: ImageSet) -> int | None:
        """The paper's k: how many of the last batch norms it takes to break the model, short of all of them."""
        for depth in range(1, len(norms)):
            predictions = self.amplified_logits(model, norms[-depth:], clean.images).argmax(1)
            if (predictions != clean.labels).double().mean() > self.error_share:
                return depth
        return None

    def consistency(self, model: Classifier, norms: list[nn.BatchNorm2d], depth: int, images: Tensor) -> Tensor:
        """The paper's PSC of each image."""
        predicted = model.predict(images)[:, None]
        # Copies that would go past the first batch norm are all one model, which runs once.
        depths = Counter(min(depth + copy + 1, len(norms)) for copy in range(self.copies))
        totals = torch.zeros(len(images), dtype=torch.float64)
        with progress_bar("Amplifying batch norms", len(depths)) as show:
            for done, (copy_depth, count) in enumerate(depths.items(), 1):
                probabilities = self.amplified_logits(model, norms[-copy_depth:], images).double().softmax(1)
                totals += count * probabilities.gather(1, predicted)[:, 0]
                show(done)
        return totals / self.copies

    def amplified_logits(self, model: Classifier, norms: list[nn.BatchNorm2d], images: Tensor) -> Tensor:
        """Multiplying a batch norm's output is the same as multiplying its weight and its bias."""
        with changed_outputs(norms, lambda output: output * self.factor):
            return model.logits(images)
