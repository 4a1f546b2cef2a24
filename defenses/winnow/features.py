"""What the model's layers see in each image. A model that has learned a trigger has units that answer to it."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from bench import Classifier, Skip, progress_bar

from .._inner_features import ACTIVATIONS
from .texture import texture

LAYERS = 4  # evenly spaced. The first half of them is the early ones
MOST_FEATURES_A_LAYER = 512
GRID = 2


@dataclass(frozen=True)
class Features:
    """`whole` is N×D, each column standardised. `predicted` is the model's class for each image.

    The first `early_width` columns are too shallow to know an image by heart, or to know much of what it shows. The
    first `texture_width` of those come from its pixels alone.
    """

    whole: Tensor
    texture_width: int
    early_width: int
    predicted: Tensor

    @property
    def early(self) -> Tensor:
        return self.whole[:, : self.early_width]

    def with_early(self, columns: Tensor) -> "Features":
        whole = torch.cat([self.early, _standardise(columns.clone()), self.whole[:, self.early_width :]], 1)
        return Features(whole, self.texture_width, self.early_width + columns.shape[1], self.predicted)


@torch.no_grad()
def read_features(model: Classifier, images: Tensor) -> Features:
    """One pass of all images through the model."""
    layers = _watched_layers(model.network)
    calls = len(_outputs(model, layers, images[:1], lambda _call, output: output)[0])
    if not calls:
        raise Skip("winnow reads a model's activations, convolutions or linear layers, and this one runs none")
    # By the call and not by the module, since a residual block runs one ReLU module twice.
    wanted = {math.ceil(calls * (step + 1) / LAYERS) - 1 for step in range(LAYERS)}

    def summarise(call: int, output: Tensor) -> Tensor | None:
        return _pooled(output) if call in wanted else None

    widths = [summary.shape[1] for summary in _outputs(model, layers, images[:1], summarise)[0]]
    texture_width = texture(images[:1]).shape[1]
    whole = torch.empty(len(images), texture_width + sum(widths))
    predicted = torch.empty(len(images), dtype=torch.int64)
    batch_size = model.batch_size(images)
    with progress_bar("Reading the model's layers", len(images)) as show:
        for start in range(0, len(images), batch_size):
            rows = slice(start, start + batch_size)
            summaries, logits = _outputs(model, layers, images[rows], summarise)
            whole[rows] = torch.cat([texture(images[rows]), torch.cat(summaries, 1).cpu()], 1)
            predicted[rows] = logits.argmax(1).cpu()
            show(start)

    early_layers = math.ceil(len(widths) / 2)
    return Features(_standardise(whole), texture_width, texture_width + sum(widths[:early_layers]), predicted)


def _standardise(columns: Tensor) -> Tensor:
    """In place, since they may fill much of the memory."""
    # A constant column must come out as exact zeros. Its mean is rounded, and that error would be scaled up.
    columns -= columns[0].clone()
    columns -= columns.mean(0)
    columns /= columns.std(0) + 1e-6
    return columns


def _watched_layers(network: nn.Module) -> list[nn.Module]:
    """The activations. A network that calls them as functions has none to watch, and gives its weighted layers."""
    activations: list[nn.Module] = [layer for layer in network.modules() if isinstance(layer, ACTIVATIONS)]
    return activations or [layer for layer in network.modules() if isinstance(layer, nn.Conv2d | nn.Linear)]


def _outputs(
    model: Classifier, layers: list[nn.Module], batch: Tensor, summarise: Callable[[int, Tensor], Tensor | None]
) -> tuple[list[Tensor], Tensor]:
    """What `summarise` keeps of each call of these layers, and the logits."""
    summaries: list[Tensor | None] = []

    def watch(_layer: nn.Module, _inputs: object, output: Tensor) -> None:
        summaries.append(summarise(len(summaries), output))

    with contextlib.ExitStack() as hooks:
        for layer in layers:
            hooks.enter_context(layer.register_forward_hook(watch))
        logits = model(batch)
    return [summary for summary in summaries if summary is not None], logits


def _pooled(output: Tensor) -> Tensor:
    """N×D. The maximum shows a small trigger wherever it lies, and the means one that is spread out."""
    if output.dim() == 2:
        return _thinned(output, MOST_FEATURES_A_LAYER).clone()  # a later layer may work in place
    if output.dim() == 3:
        output = output.mT[..., None]  # a transformer's N×tokens×channels
    maps = _thinned(output, MOST_FEATURES_A_LAYER // 2).relu()
    fits_grid = maps.shape[1] * (1 + GRID**2) <= MOST_FEATURES_A_LAYER and min(maps.shape[2:]) >= GRID
    cells = GRID if fits_grid else 1
    # Not adaptive pooling, which MPS has only for sizes that divide evenly.
    cell_size = [math.ceil(side / cells) for side in maps.shape[2:]]
    means = functional.avg_pool2d(maps, cell_size, ceil_mode=True)
    return torch.cat([means.flatten(1), maps.amax((2, 3))], 1)


def _thinned(output: Tensor, most_channels: int) -> Tensor:
    return output[:, :: math.ceil(output.shape[1] / most_channels)]
