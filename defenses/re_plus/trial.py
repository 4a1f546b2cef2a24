"""Tries a pattern on images of other classes, to see whether it fools the model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from bench import DefenseContext, embed

from .margins import margins_of

LEAST_TRANSFER = 0.15  # the share of look-alikes that a pattern must send to the target


@dataclass(frozen=True)
class Trial:
    """What a pattern did to images of the classes that a group resembles.

    `images` are without the pattern. `fooled` masks those that it sends to the target, and `margins` are the target's
    log-odds with it.
    """

    images: Tensor
    labels: Tensor
    fooled: Tensor
    margins: Tensor

    @property
    def fooled_share(self) -> float:
        return float(self.fooled.float().mean())


def try_pattern(context: DefenseContext, target: int, pattern: Tensor, resembled: Tensor, count: int) -> Trial:
    """Adds the pattern to `count` images. `resembled` has the class that each image of the group looks like."""
    chosen = _draw_look_alikes(context, target, resembled, count)
    images = context.data.images[chosen]
    logits = context.model.logits(embed(images, pattern))
    went_to_target = logits.argmax(1) == target
    fooled = went_to_target.clone()
    if went_to_target.any():
        # An image that goes there without the pattern says nothing about it.
        fooled[went_to_target] = context.model.predict(images[went_to_target]) != target
    return Trial(images, context.data.labels[chosen], fooled, margins_of(logits, target))


def _draw_look_alikes(context: DefenseContext, target: int, resembled: Tensor, count: int) -> Tensor:
    """The indices of images outside the target class, with each class drawn by its share of `resembled`."""
    data = context.data
    class_sizes = data.labels.bincount(minlength=data.num_classes)
    # Every class gets a trace of weight, so that the draw can be filled when the resembled classes are small.
    class_weights = resembled.bincount(minlength=data.num_classes) + 1e-6 * class_sizes
    class_weights[target] = 0
    image_weights = (class_weights / class_sizes.clamp(min=1))[data.labels]
    available = len(data) - int(class_sizes[target])
    return torch.multinomial(image_weights, min(count, available), generator=context.rng)
