"""Small drawn images, and a network and a recipe that learn them in a moment: for checking plugins."""

import torch
from torch.nn import functional

from bench.core.images import ImageSet, to_bytes
from bench.core.specs import ModelSpec, Recipe

MODEL = ModelSpec(name="toy", factory="bench.models.small:SmallNet", args={"width": 4})
# With 4 features in place of 128, for a method that needs many images for each feature.
NARROW_MODEL = ModelSpec(name="narrow", factory="bench.models.deep:resnet", args={"widths": [4], "depths": [1]})
RECIPE = Recipe(epochs=4, batch_size=16, optimizer="adamw", learning_rate=5e-3, schedule="one_cycle")


def drawn_images(classes: int, shape: tuple[int, int, int], per_class: int, seed: int = 0) -> ImageSet:
    """Each class is one smooth random picture under noise. The pictures don't depend on the seed."""
    coarse = torch.rand(classes, shape[0], 3, 3, generator=torch.Generator().manual_seed(0))
    pictures = 0.2 + 0.4 * functional.interpolate(coarse, shape[1:], mode="bilinear")
    labels = torch.arange(classes).repeat(per_class)
    noise = 0.02 * torch.randn(len(labels), *shape, generator=torch.Generator().manual_seed(seed + 1))
    return ImageSet(to_bytes(pictures[labels] + noise), labels, classes)
