"""A model that the user has already trained."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bench.core.images import ImageSet
from bench.core.specs import ModelSpec
from bench.models.factory import Shape, adapted, call_factory
from bench.scanner.state_dicts import Misfit, load_weights
from bench.scanner.weights_file import read_weights_file
from bench.util.errors import BenchError


class Normalise(nn.Module):
    """Takes images in [0, 1] to the scale that a model was trained on."""

    mean: Tensor
    std: Tensor

    def __init__(self, mean: tuple[float, ...], std: tuple[float, ...]) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(mean)[:, None, None])
        self.register_buffer("std", torch.tensor(std)[:, None, None])

    def forward(self, images: Tensor) -> Tensor:
        return (images - self.mean) / self.std


@dataclass(frozen=True)
class OwnModel:
    """A user's network and the file of its weights.

    `mean` and `std` are what its inputs were normalised with. Three of each give grey images three channels.
    `sorts_as_text` says that it numbers its classes as ImageFolder does, where "10" comes before "2".
    """

    spec: ModelSpec
    weights: Path
    mean: tuple[float, ...]
    std: tuple[float, ...]
    sorts_as_text: bool

    def load(self, data: ImageSet) -> nn.Module:
        """The trained network, from this data's images in [0, 1] to a logit for each class."""
        if not {len(self.mean), len(self.std)} <= {1, 3} or not all(self.std):
            raise BenchError("--model-mean and --model-std take one number or three, and no std may be 0.")
        channels, height, width = data.shape
        shape = max(channels, len(self.mean), len(self.std)), height, width
        checkpoint = read_weights_file(self.weights)
        network: nn.Module | None
        try:
            network = self._with_weights(checkpoint, data.num_classes, shape)
        except Misfit as misfit:
            network = self._with_one_logit(checkpoint, shape) if data.num_classes == 2 else None
            if network is None:
                raise BenchError(
                    f"{self.weights} doesn't fit {self.spec.name} with {data.num_classes} classes on images of "
                    f"{width}×{height} (--size changes that): {misfit}"
                ) from misfit
        return nn.Sequential(Normalise(self.mean, self.std), adapted(network, self.spec.name, data.num_classes, shape))

    def _with_weights(self, checkpoint: Any, outputs: int, shape: Shape) -> nn.Module:
        network = call_factory(self.spec, outputs, shape)
        load_weights(network, checkpoint, self.weights)
        return network

    def _with_one_logit(self, checkpoint: Any, shape: Shape) -> nn.Module | None:
        """A model for two classes is often built with num_classes=1."""
        try:
            return self._with_weights(checkpoint, 1, shape)
        except (Misfit, BenchError):  # the misfit with two outputs says more
            return None
