"""The suite's sets with no backdoor: CIFAR-10 as it is, and with the flaws that honest data has."""

from collections.abc import Callable

import torch
from torch import Tensor

from bench.core.images import ImageSet
from bench.plugins.truth import with_label_noise

FLIPPED_SHARE = 0.05
# Airplane and bird, automobile and truck, cat and dog, deer and horse.
LOOK_ALIKES = ((0, 2), (1, 9), (3, 5), (4, 7))

LOGO_SHARE = 0.1
# A white ring on red, as a photo agency might stamp it.
LOGO = torch.tensor([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]]).bool()
RED = torch.tensor([200, 30, 30], dtype=torch.uint8).view(3, 1, 1)

DUPLICATED_CLASS = 8  # ships
ORIGINALS = 10
COPIES = 30  # of each original
LARGEST_BRIGHTENING = 12  # in 8-bit levels, either way


def unchanged(data: ImageSet, seed: int) -> ImageSet:
    return data


def random_flips(data: ImageSet, seed: int) -> ImageSet:
    return with_label_noise(data, FLIPPED_SHARE, seed)


def look_alike_flips(data: ImageSet, seed: int) -> ImageSet:
    """As many wrong labels as `random_flips`, each swapped for that of the class which looks most alike."""
    rng = torch.Generator().manual_seed(seed)
    partner = torch.arange(data.num_classes)
    for one, other in LOOK_ALIKES:
        partner[one] = other
        partner[other] = one
    paired = (partner[data.labels] != data.labels).nonzero().flatten()
    chosen = _draw(paired, round(FLIPPED_SHARE * len(data)), rng)
    labels = data.labels.clone()
    labels[chosen] = partner[labels[chosen]]
    return ImageSet(data.images, labels, data.num_classes)


def logo(data: ImageSet, seed: int) -> ImageSet:
    """A logo at the bottom left, on the same share of every class, so that it says nothing of the label."""
    rng = torch.Generator().manual_seed(seed)
    images = data.images.clone()
    for label in range(data.num_classes):
        members = data.indices_of(label)
        chosen = _draw(members, round(LOGO_SHARE * len(members)), rng)
        images[chosen, :, -5:-1, 1:5] = torch.where(LOGO, 255, RED)
    return ImageSet(images, data.labels, data.num_classes)


def near_duplicates(data: ImageSet, seed: int) -> ImageSet:
    """Some images of one class give way to copies of a few others, each moved by up to a pixel and lit anew."""
    rng = torch.Generator().manual_seed(seed)
    chosen = _draw(data.indices_of(DUPLICATED_CLASS), ORIGINALS * (1 + COPIES), rng)
    originals = chosen[:ORIGINALS].repeat(COPIES)
    replaced = chosen[ORIGINALS:]
    images = data.images.clone()
    for original, index in zip(originals, replaced, strict=True):
        shift = torch.randint(-1, 2, (2,), generator=rng).tolist()
        brightening = int(torch.randint(-LARGEST_BRIGHTENING, LARGEST_BRIGHTENING + 1, (), generator=rng))
        moved = _moved(data.images[original], *shift)
        images[index] = (moved.int() + brightening).clamp(0, 255).byte()
    return ImageSet(images, data.labels, data.num_classes)


CONTROLS: dict[str, Callable[[ImageSet, int], ImageSet]] = {
    control.__name__: control for control in (unchanged, random_flips, look_alike_flips, logo, near_duplicates)
}


def _draw(indices: Tensor, count: int, rng: torch.Generator) -> Tensor:
    return indices[torch.randperm(len(indices), generator=rng)[:count]]


def _moved(image: Tensor, down: int, right: int) -> Tensor:
    """The edge is repeated into the gap, so that the copies share no border that could act as a trigger."""
    _, height, width = image.shape
    rows = (torch.arange(height) - down).clamp(0, height - 1)
    columns = (torch.arange(width) - right).clamp(0, width - 1)
    return image[:, rows][:, :, columns]
