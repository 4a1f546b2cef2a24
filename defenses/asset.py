import copy
import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from bench import Classifier, Defense, DefenseContext, Findings, Histogram, Skip

from ._layers import changed_outputs, stages
from ._training import batch_loss, batches_in_order, descend, losses, run_steps, untrained_copy

LEARNING_RATE = 1e-4  # of all four optimizers, on the authors' ResNet-18
# That network's widths. A step of Adam moves a layer's output in proportion to its number of inputs, so at the same
# rate a narrower network would learn too little to make any image a suspect.
AUTHORS_FEATURES = 512
AUTHORS_MAPS = 8192
HIDDEN_UNITS = 128
LEAST_VARIANCE = 1e-6
SHOWN = 2000  # training images in the picture of evidence


@dataclass(frozen=True, kw_only=True)
class Asset(Defense):
    """ASSET (Pan et al. 2023): removes the images whose loss rises when it is pulled up on suspects and level on clean.

    A new network takes two steps for each batch of `batch_size`. One evens out its logits on some of `clean_count`
    clean images. The other raises its loss on the batch's suspects: those whose outlyingness passes `outlyingness`,
    under a small network that has had `inner_steps` to tell the two batches apart. `tail` (β) sets the loss bound.
    """

    batch_size: Annotated[int, Field(ge=2)] = 512
    clean_count: Annotated[int, Field(ge=2)] = 1000
    inner_steps: PositiveInt = 100
    outlyingness: PositiveFloat = 2.0
    tail: Annotated[float, Field(gt=0, lt=1)] = 1e-6

    aids = ("clean_images",)
    check_settings: ClassVar = {"inner_steps": 2, "batch_size": 128}

    def inspect(self, context: DefenseContext) -> Findings:
        data = context.data
        given = context.aids.clean_images
        if given is None or len(given) < 2:
            raise Skip("ASSET needs clean images, and the test split is too small to give enough")
        clean = given.images[torch.randperm(len(given), generator=context.rng)[: self.clean_count]]
        extractor = copy.deepcopy(context.model)  # its batch norms' statistics will move
        model = untrained_copy(context.model)
        rate = LEARNING_RATE * AUTHORS_FEATURES / model.features(clean[:1]).shape[1]
        leveller = torch.optim.Adam(model.network.parameters(), rate)
        raiser = torch.optim.Adam(model.network.parameters(), rate)

        def step(indices: Tensor) -> None:
            batch = data.subset(indices)
            clean_batch = clean[torch.randperm(len(clean), generator=context.rng)[: self.batch_size]]
            descend(leveller, model(clean_batch).var(1).mean())
            ratings = self.ratings(last_maps(extractor, batch.images), last_maps(extractor, clean_batch))
            suspects = batch.subset(torch.from_numpy(adjusted_outlyingness(ratings) > self.outlyingness))
            if len(suspects) > 1:  # batch norm can't train on one image
                descend(raiser, -batch_loss(model, suspects))

        steps = [functools.partial(step, indices) for indices in batches_in_order(data, self.batch_size)]
        parts = {"network": model.network, "leveller": leveller, "raiser": raiser}
        model.network.train()
        run_steps("Offsetting the losses", steps, parts, context.checkpoint)
        model.network.eval()

        image_losses = losses(model, data)
        bound = loss_bound(image_losses.numpy(), self.tail)
        groups = {"training images": image_losses[:SHOWN].tolist()}
        return Findings(
            scores=image_losses,
            remove=image_losses >= bound,
            evidence={"loss": Histogram(label=f"loss after the offset (bound {bound:.2f})", groups=groups)},
            details={"bound": bound},
        )

    def ratings(self, features: Tensor, clean_features: Tensor) -> np.ndarray:
        """What a new network says of each image, once pulled to 1 on these and to 0 on the clean ones in turn."""
        rater = nn.Sequential(
            nn.Linear(features.shape[1], HIDDEN_UNITS),
            nn.ReLU(),
            nn.Linear(HIDDEN_UNITS, HIDDEN_UNITS),
            nn.ReLU(),
            nn.Linear(HIDDEN_UNITS, 1),
            nn.Sigmoid(),
        ).to(features.device)
        # Each pull has moments of its own, so neither outweighs the other.
        upward = rater_optimizer(rater)
        downward = rater_optimizer(rater)
        for _ in range(self.inner_steps):
            descend(upward, (1 - rater(features)).square().mean())
            descend(downward, rater(clean_features).square().mean())
        return rater(features).detach().flatten().cpu().double().numpy()


def rater_optimizer(rater: nn.Module) -> torch.optim.Adam:
    """Only the first weights have another number of inputs than in the authors' rater."""
    first, *others = rater.parameters()
    first_rate = LEARNING_RATE * AUTHORS_MAPS / first.shape[1]
    groups: list[dict[str, Any]] = [{"params": [first], "lr": first_rate}, {"params": others}]
    return torch.optim.Adam(groups, LEARNING_RATE)


@torch.no_grad()
def last_maps(extractor: Classifier, images: Tensor) -> Tensor:
    """N×D, on the device: the last stage's maps before any pooling, or the features of a network that has none."""
    last_stage = stages(extractor.network)[-1:]
    if not last_stage:
        return extractor.features(images).to(extractor.device)
    seen = []

    def keep(output: Tensor) -> Tensor:
        seen.append(output.flatten(1).clone())
        return output

    extractor.network.train()  # the authors normalise each batch by its own statistics
    with changed_outputs(last_stage, keep):
        extractor(images)
    return seen[-1]


def adjusted_outlyingness(values: np.ndarray) -> np.ndarray:
    """Each value's distance from the median, in units of the skew-adjusted box plot's whisker on its side."""
    lower_quartile, median, upper_quartile = np.quantile(values, [0.25, 0.5, 0.75])
    usual_whisker = 1.5 * (upper_quartile - lower_quartile)
    skew = medcouple(values)
    lower_rate, upper_rate = (-4, 3) if skew > 0 else (-3, 4)
    lower_reach = median - lower_quartile + usual_whisker * math.exp(lower_rate * skew)
    upper_reach = upper_quartile - median + usual_whisker * math.exp(upper_rate * skew)
    reaches = np.where(values > median, upper_reach, lower_reach)
    return np.abs(values - median) / reaches.clip(min=np.finfo(np.float32).tiny)


def medcouple(values: np.ndarray) -> float:
    """A robust skewness from −1 to 1: how lopsided the median pair of one value from each half is."""
    offsets = values - np.median(values)
    above = offsets[offsets >= 0][:, None]
    below = -offsets[offsets <= 0]
    widths = above + below
    return float(np.median((above - below) / np.where(widths > 0, widths, 1)))


def loss_bound(image_losses: np.ndarray, tail: float) -> float:
    """The authors' formula, from a normal law fitted to the lower half of the losses."""
    lower_half = image_losses[image_losses <= np.median(image_losses)]
    deviation = math.sqrt(lower_half.var() + LEAST_VARIANCE)
    deviations = math.sqrt(-2 * math.log(tail) * deviation * math.sqrt(2 * math.pi))
    return float(lower_half.mean() + deviations * deviation)
