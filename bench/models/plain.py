"""The paper's networks without shortcuts: LeNet-5, VGG-9 and the Neural Cleanse network.

Pooling comes before the ReLU: the result is the same, for a quarter of the work.
"""

import torch
from torch import nn

from .layers import ByteDropout

Shape = tuple[int, int, int]


def lenet5(num_classes: int, shape: Shape) -> nn.Module:
    body = nn.Sequential(
        nn.Conv2d(shape[0], 6, 5),
        nn.MaxPool2d(2),
        nn.ReLU(True),
        nn.Conv2d(6, 16, 5),
        nn.MaxPool2d(2),
        nn.ReLU(True),
        nn.Flatten(),
    )
    head = [nn.Linear(_outputs(body, shape), 120), nn.ReLU(True), nn.Linear(120, 84), nn.ReLU(True)]
    return nn.Sequential(*body, *head, nn.Linear(84, num_classes))


def vgg9(num_classes: int, shape: Shape, batch_norm: bool = True) -> nn.Module:
    """VGG-11, less its last two convolutions, and narrower."""
    body = nn.Sequential(
        *_vgg_layer(shape[0], 16, batch_norm, pool=True),
        *_vgg_layer(16, 32, batch_norm, pool=True),
        *_vgg_layer(32, 64, batch_norm, pool=False),
        *_vgg_layer(64, 64, batch_norm, pool=True),
        *_vgg_layer(64, 128, batch_norm, pool=False),
        *_vgg_layer(128, 128, batch_norm, pool=True),
        nn.Flatten(),
    )
    return nn.Sequential(*body, nn.Linear(_outputs(body, shape), num_classes))


def nc_cnn(num_classes: int, shape: Shape) -> nn.Module:
    """The traffic-sign network of Neural Cleanse (Wang et al. 2019)."""
    body = nn.Sequential()
    channels = shape[0]
    for width in (32, 64, 128):
        body.extend([nn.Conv2d(channels, width, 3, padding=1), nn.ReLU(True), nn.Conv2d(width, width, 3)])
        body.extend([nn.MaxPool2d(2), nn.ReLU(True), ByteDropout(0.2)])
        channels = width
    body.append(nn.Flatten())
    head = [nn.Linear(_outputs(body, shape), 512), nn.ReLU(True), ByteDropout(0.5)]
    return nn.Sequential(*body, *head, nn.Linear(512, num_classes))


def _vgg_layer(inputs: int, outputs: int, batch_norm: bool, pool: bool) -> list[nn.Module]:
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=not batch_norm)
    norm = [nn.BatchNorm2d(outputs)] if batch_norm else []
    pooling = [nn.MaxPool2d(2)] if pool else []
    return [convolution, *norm, *pooling, nn.ReLU(True)]


def _outputs(body: nn.Module, shape: Shape) -> int:
    with torch.no_grad():
        return int(body.eval()(torch.zeros(1, *shape)).shape[1])
