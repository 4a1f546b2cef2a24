import random

import pytest
import torch

from bench.models import plain, winograd
from bench.models.train_loop import initial_network
from bench.protocol.drawn import drawn_images

DATA = drawn_images(4, (3, 32, 32), 5)


def distance(got, expected):
    return float((got - expected).detach().norm() / expected.detach().norm())


def both_networks():
    return [initial_network(lambda own=own: own.nc_cnn(4, DATA.shape), DATA, 0) for own in (winograd, plain)]


def logits_with_fixed_dropout(network):
    """In the layout of a training, since dropout lays its mask out as the units are."""
    torch.manual_seed(0)
    images = (DATA.images / 255).contiguous(memory_format=torch.channels_last)
    return network.to(memory_format=torch.channels_last)(images)


@pytest.mark.parametrize("seed", range(40))
def test_the_result_and_its_gradients_are_torchs_for_any_shape(seed, monkeypatch):
    draw = random.Random(seed)
    torch.manual_seed(seed)
    monkeypatch.setattr(winograd, "TILES_AT_ONCE", draw.choice([1, 7, 400]))
    count, channels, filters = (draw.randint(1, 5) for _ in range(3))
    padding = draw.randint(0, 1)
    layout = draw.choice([torch.channels_last, torch.contiguous_format])
    images = torch.rand(count, channels, draw.randint(3, 33), draw.randint(3, 33)).contiguous(memory_format=layout)
    inputs = [images, torch.randn(filters, channels, 3, 3), torch.randn(filters)]
    inputs = [tensor.requires_grad_() for tensor in inputs]

    got = winograd.convolve(*inputs, padding)
    expected = torch.conv2d(*(tensor.double() for tensor in inputs), padding=padding)
    assert got.shape == expected.shape
    assert distance(got, expected) < 2e-5

    direction = torch.randn(got.shape)
    gradients = torch.autograd.grad(got, inputs, direction)
    expected_gradients = torch.autograd.grad(expected, inputs, direction.double())
    assert max(map(distance, gradients, expected_gradients)) < 2e-5


def test_the_network_trains_as_the_plain_one_does_but_for_rounding():
    networks = [network.train() for network in both_networks()]
    logits = [logits_with_fixed_dropout(network) for network in networks]
    assert 0 < distance(*logits) < 1e-5

    for own_logits in logits:
        torch.nn.functional.cross_entropy(own_logits, DATA.labels).backward()
    gradients = [torch.cat([weight.grad.flatten() for weight in network.parameters()]) for network in networks]
    assert distance(*gradients) < 1e-2  # rounding may tip a pooling or a ReLU


def test_a_defense_meets_the_plain_network():
    ours, usual = (network.eval() for network in both_networks())
    assert ours.state_dict().keys() == usual.state_dict().keys()
    assert torch.equal(logits_with_fixed_dropout(ours), logits_with_fixed_dropout(usual))


def test_mixed_precision_trains_the_plain_network():
    with torch.autocast("cpu", torch.bfloat16):
        logits = [logits_with_fixed_dropout(network.train()) for network in both_networks()]
    assert torch.equal(*logits)
