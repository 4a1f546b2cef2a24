"""Checks what an attack returns, before any of it reaches the training set."""

from collections.abc import Mapping

import torch
from torch import Tensor

from bench.core.attack import Poisoning
from bench.core.images import ImageSet
from bench.util.errors import BenchError


def check_poisoning(poisoning: Poisoning, clean: ImageSet) -> None:
    if not isinstance(poisoning, Poisoning):
        raise _broken(f"plant returned a {type(poisoning).__name__}, not a Poisoning")
    for name, value in vars(poisoning).items():
        if isinstance(value, Tensor) and not value.is_cpu:
            raise _broken(f"{name} must be on the CPU")
    if not isinstance(poisoning.details, Mapping):
        raise _broken("details must be a dict")
    _check_labels(poisoning)
    _check_classes(poisoning, clean)
    _check_indices(poisoning, clean)
    _check_pixels(poisoning, clean)


def _check_labels(poisoning: Poisoning) -> None:
    labels = poisoning.labels
    if labels is None:
        return
    if not isinstance(labels, Tensor) or labels.dtype != torch.int64 or labels.shape != poisoning.indices.shape:
        raise _broken("labels must be an int64 tensor with one label for each poison")
    if poisoning.target not in labels:
        raise _broken(f"no poison is labelled with its target, {poisoning.target}")


def _check_classes(poisoning: Poisoning, clean: ImageSet) -> None:
    named = (*poisoning.targets, *poisoning.sources)
    if not poisoning.sources or not all(label in range(clean.num_classes) for label in named):
        raise _broken(f"it needs a target and sources among the classes 0 to {clean.num_classes - 1}")
    # Among many targets, one may well be the source of another.
    if len(poisoning.targets) == 1 and poisoning.target in poisoning.sources:
        raise _broken(f"its target {poisoning.target} is among its sources")


def _check_indices(poisoning: Poisoning, clean: ImageSet) -> None:
    touched = torch.cat([poisoning.indices, poisoning.cover_indices])
    are_distinct = len(touched.unique()) == len(touched)
    are_inside = bool(((touched >= 0) & (touched < len(clean))).all())
    if not (len(poisoning.indices) and are_distinct and are_inside):
        raise _broken("it needs at least one poison, and distinct indices within the training set")
    keeps_its_label = clean.labels[poisoning.indices] == poisoning.poison_labels
    if (keeps_its_label != poisoning.clean_label).any():
        raise _broken("poisons come from the target class if, and only if, it says clean_label=True")


def _check_pixels(poisoning: Poisoning, clean: ImageSet) -> None:
    covers = clean.images[:0] if poisoning.cover_images is None else poisoning.cover_images
    _check_images("images", poisoning.images, (len(poisoning.indices), *clean.shape))
    _check_images("cover_images", covers, (len(poisoning.cover_indices), *clean.shape))
    _check_images("what mark returns", poisoning.mark(clean.images[:2].clone()), (2, *clean.shape))
    if poisoning.pattern is not None and poisoning.pattern.shape != clean.shape:
        raise _broken(f"pattern must have shape {clean.shape}")


def _check_images(name: str, images: Tensor, shape: tuple[int, ...]) -> None:
    if images.dtype != torch.uint8 or images.shape != shape:
        raise _broken(f"{name} must be uint8 of shape {shape}, not {images.dtype} {tuple(images.shape)}")


def _broken(problem: str) -> BenchError:
    return BenchError(f"The attack breaks its contract: {problem}.")
