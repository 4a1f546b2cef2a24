"""From a set's recipe to its images, its labels and its truth."""

import dataclasses
import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bench.core.attack import AttackContext, Poisoning
from bench.core.classifier import Classifier
from bench.core.images import ImageSet
from bench.plugins.registry import load_plugins
from bench.plugins.truth import Truth, apply
from bench.protocol.frozen.controls import CONTROLS
from bench.protocol.frozen.portable import PortableArithmetic
from bench.suite.manifest import FOLDER, IMAGES, SuiteSet
from bench.util.errors import BenchError
from bench.util.files import derived_seed


def build(frozen: SuiteSet, cifar10: ImageSet) -> Truth:
    """The set, checked against the manifest's hash."""
    truth = follow_recipe(frozen, cifar10)
    if sha256(truth.data) != frozen.sha256:
        raise BenchError(
            f"{frozen.name} came out with another SHA-256 than the suite's, under torch {torch.__version__}. "
            "Install a version of torch that this release of cleansebench supports."
        )
    return truth


def follow_recipe(frozen: SuiteSet, cifar10: ImageSet) -> Truth:
    order = public_order(frozen)
    if not frozen.is_poisoned:
        flawed = CONTROLS[frozen.recipe](cifar10, frozen.seed)
        return apply(flawed.subset(order), None)

    poisoning = plant(frozen, cifar10)
    places = order.argsort()
    moved = dataclasses.replace(
        poisoning, indices=places[poisoning.indices], cover_indices=places[poisoning.cover_indices]
    )
    return apply(cifar10.subset(order), moved)


def public_order(frozen: SuiteSet) -> Tensor:
    """Each set has an order of its own, so that neither an image's place nor another set gives a poison away."""
    rng = torch.Generator().manual_seed(derived_seed("order", frozen.name))
    return torch.randperm(IMAGES, generator=rng)


def sha256(data: ImageSet) -> str:
    digest = hashlib.sha256(channels_last(data.images).data)
    digest.update(data.labels.numpy().astype("<i8").data)
    return digest.hexdigest()


def channels_last(images: Tensor) -> np.ndarray:
    return images.permute(0, 2, 3, 1).contiguous().numpy()


def fitted_file(frozen: SuiteSet) -> Path:
    """What the set's attack got from a trained model, if it needs one."""
    return FOLDER / "fitted" / f"{frozen.name}.npz"


def plant(frozen: SuiteSet, cifar10: ImageSet) -> Poisoning:
    def remember(make: Callable[[], Tensor]) -> Tensor:
        with np.load(fitted_file(frozen)) as stored:
            return torch.from_numpy(stored["fitted"])

    rng = torch.Generator().manual_seed(frozen.seed)
    context = AttackContext(data=cifar10, rng=rng, train=_no_training, remember=remember)
    attack = load_plugins().get("attack", frozen.recipe).make(frozen.settings)
    with PortableArithmetic():
        return attack.plant(context)


def _no_training(data: ImageSet, *, epochs: int | None = None) -> Classifier:
    raise AssertionError("an attack of the suite trains only within `remember`, whose result is stored")
