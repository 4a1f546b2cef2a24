"""A 3×3 convolution that trains faster on a CPU in float32, by Winograd's algorithm (Lavin and Gray 2016).

The image is cut into tiles. Each tile and the kernel are taken to a few points, where the convolution is a plain
product. A tile of 6×6 outputs then costs 64 multiplications in place of 324. Every step is linear, so the gradients
come at the same saving.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from . import plain

KERNEL = 3
OVERLAP = KERNEL - 1  # of two tiles that lie side by side
# Where the polynomials are evaluated, besides infinity. Small numbers and their inverses lose the fewest digits.
POINTS = (0.0, 1.0, -1.0, 2.0, -0.5, -2.0, 0.5)
LONGEST_STEP = len(POINTS) + 1 - OVERLAP
# With fewer channels, the way to the points and back costs more than it saves.
FEWEST_CHANNELS = 32
# Few enough to stay in the processor's cache from one step to the next.
TILES_AT_ONCE = 400


def nc_cnn(num_classes: int, shape: plain.Shape) -> nn.Module:
    """The Neural Cleanse network, with the same initial weights."""
    layers = plain.nc_cnn(num_classes, shape).children()
    return nn.Sequential(*(WinogradConv2d(layer) if isinstance(layer, nn.Conv2d) else layer for layer in layers))


class WinogradConv2d(nn.Conv2d):
    """Stands in for a plain 3×3 convolution with a bias. It has the same weights and, but for rounding, results."""

    def __init__(self, layer: nn.Conv2d) -> None:
        self.border = int(layer.padding[0])
        super().__init__(layer.in_channels, layer.out_channels, KERNEL, padding=self.border, device="meta")
        self.weight = layer.weight
        self.bias = layer.bias

    def forward(self, images: Tensor) -> Tensor:
        if not self._gains_on(images):
            return super().forward(images)
        assert self.bias is not None
        return convolve(images, self.weight, self.bias, self.border)

    def _gains_on(self, images: Tensor) -> bool:
        """Most of the gain is in the backward pass, and bfloat16 has too few digits for the algorithm."""
        if not self.training or images.device.type != "cpu":
            return False
        is_float32 = images.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        return is_float32 and self.in_channels >= FEWEST_CHANNELS


@dataclass(frozen=True)
class Axis:
    """How one axis is cut into tiles, and the three linear maps of a tile along it."""

    outputs: int
    tiles: int
    step: int  # from one tile to the next, and so the outputs of each
    from_image: Tensor
    from_kernel: Tensor
    to_output: Tensor

    @property
    def covered(self) -> int:
        return self.tiles * self.step + OVERLAP


def convolve(images: Tensor, weight: Tensor, bias: Tensor, padding: int) -> Tensor:
    """What `torch.conv2d` gives, in the channels-last layout."""
    height, width = images.shape[2:]
    down = _axis(height + 2 * padding - OVERLAP)
    across = _axis(width + 2 * padding - OVERLAP)

    taps = weight.permute(2, 3, 1, 0).contiguous()
    kernel_values = _map_both_axes(down.from_kernel, across.from_kernel, taps).flatten(0, 1)

    # The last tiles may reach beyond the padding, and then have outputs that nobody asked for.
    margins = [padding, across.covered - width - padding, padding, down.covered - height - padding]
    padded = functional.pad(images, margins) if any(margins) else images
    outputs: Tensor = TiledConvolution.apply(padded, kernel_values, bias, down, across)
    if outputs.shape[2:] == (down.outputs, across.outputs):
        return outputs
    return outputs[:, :, : down.outputs, : across.outputs]


class TiledConvolution(torch.autograd.Function):
    """The convolution of images that whole tiles cover. Autograd's own backward pass would copy far more."""

    @staticmethod
    def forward(context: Any, images: Tensor, kernel_values: Tensor, bias: Tensor, down: Axis, across: Axis) -> Tensor:
        points, channels, _ = kernel_values.shape
        shape = (len(images), len(bias), down.covered - OVERLAP, across.covered - OVERLAP)
        outputs = torch.empty(shape, dtype=images.dtype, memory_format=torch.channels_last)

        values_of_parts = []
        for part in _parts(len(images), down, across):
            tiles = _tiles(images[part], down, across, OVERLAP)
            tile_values = _map_both_axes(down.from_image, across.from_image, tiles.contiguous())
            tile_values = tile_values.view(points, -1, channels)
            values_of_parts.append(tile_values)

            products = torch.bmm(tile_values, kernel_values).view(*tiles.shape[:-1], -1)
            output_tiles = _map_both_axes(down.to_output, across.to_output, products)
            torch.add(output_tiles, bias, out=_tiles(outputs[part], down, across, 0))

        context.axes = down, across
        context.save_for_backward(kernel_values, *values_of_parts)
        return outputs

    @staticmethod
    @once_differentiable
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, Tensor, None, None]:
        """The steps of the forward pass, last first and each transposed. `by_x` is the gradient by x."""
        down, across = context.axes
        kernel_values, *values_of_parts = context.saved_tensors
        points, channels, filters = kernel_values.shape
        by_outputs = gradients[0]
        shape = (len(by_outputs), channels, down.covered, across.covered)
        by_images = torch.empty(shape, dtype=by_outputs.dtype, memory_format=torch.channels_last)
        by_kernel_values = torch.zeros_like(kernel_values)

        for part, tile_values in zip(_parts(len(by_outputs), down, across), values_of_parts, strict=True):
            by_output_tiles = _tiles(by_outputs[part], down, across, 0).contiguous()
            by_products = _map_both_axes(down.to_output.T, across.to_output.T, by_output_tiles)
            by_tile_values = torch.bmm(by_products.view(points, -1, filters), kernel_values.mT)
            by_kernel_values.baddbmm_(tile_values.mT, by_products.view(points, -1, filters))

            by_tile_values = by_tile_values.view(*by_products.shape[:-1], channels)
            by_tiles = _map_both_axes(down.from_image.T, across.from_image.T, by_tile_values)
            _add_up(by_tiles, _tiles(by_images[part].zero_(), down, across, OVERLAP))

        return by_images, by_kernel_values, by_outputs.sum((0, 2, 3)), None, None


def _parts(count: int, down: Axis, across: Axis) -> list[slice]:
    at_once = math.ceil(TILES_AT_ONCE / (down.tiles * across.tiles))
    return [slice(start, start + at_once) for start in range(0, count, at_once)]


def _tiles(images: Tensor, down: Axis, across: Axis, overlap: int) -> Tensor:
    """A view by the row and column within a tile, the image, the tile's own row and column, and the channel."""
    rows = images.unfold(2, down.step + overlap, down.step)
    tiles = rows.unfold(3, across.step + overlap, across.step)
    return tiles.permute(4, 5, 0, 2, 3, 1)


def _add_up(addends: Tensor, tiles: Tensor) -> None:
    """Adds to a view whose tiles overlap. One addition can't do that, so each tile's rim is added apart."""
    body_and_rim = (slice(None, -OVERLAP), slice(-OVERLAP, None))
    for piece in itertools.product(body_and_rim, body_and_rim):
        tiles[piece].add_(addends[piece])


def _map_both_axes(down: Tensor, across: Tensor, values: Tensor) -> Tensor:
    """Applies one matrix to the first axis, and the other to the second."""
    rows = down @ values.flatten(1)
    rows = rows.view(len(down), values.shape[1], -1)
    mapped = torch.bmm(across.expand(len(down), -1, -1), rows)
    return mapped.view(len(down), len(across), *values.shape[2:])


@functools.cache
def _axis(outputs: int) -> Axis:
    tiles = math.ceil(outputs / LONGEST_STEP)
    step = math.ceil(outputs / tiles)
    points = step + OVERLAP
    # Toom and Cook multiply polynomials by evaluating and interpolating. A convolution is that map, transposed.
    interpolation = torch.linalg.inv(_evaluation(points, points))
    return Axis(
        outputs,
        tiles,
        step,
        from_image=interpolation.T.float().contiguous(),
        from_kernel=_evaluation(points, KERNEL).float(),
        to_output=_evaluation(points, step).T.float().contiguous(),
    )


def _evaluation(points: int, terms: int) -> Tensor:
    """Takes a polynomial's coefficients to its values. The last point is infinity, where the highest term is all."""
    finite = torch.tensor(POINTS[: points - 1], dtype=torch.float64)
    at_infinity = torch.eye(terms, dtype=torch.float64)[-1:]
    return torch.cat([torch.vander(finite, terms, increasing=True), at_infinity])
