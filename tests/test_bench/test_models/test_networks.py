import dataclasses

import pytest
import torch
from support import CPU
from torchvision.models import resnet18

from bench import BenchError, to_unit
from bench.core.data_spec import DatasetSpec
from bench.core.specs import ModelSpec, Recipe
from bench.data import load_dataset
from bench.grid.composer import choices, read_yaml
from bench.models.factory import build_network
from bench.models.layers import ByteDropout
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.train_loop import initial_network
from bench.plugins.drawn import MODEL, drawn_images
from bench.util.cache import Cache

DATA = drawn_images(4, (3, 12, 12), 30)
FEATURES = {"small": 128, "tiny": 128, "lenet5": 84, "vgg9": 128, "nc_cnn": 512, "resnet18_wide": 512}
FEATURES |= {"resnet18_compact": 64, "resnet34": 512, "mobilenet_v2": 1280, "densenet": 342, "resnet10_slim": 96}
FEATURES |= {"resnet18": 512}
LARGE = ("resnet18", "resnet18_wide", "resnet34", "mobilenet_v2", "densenet")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in LARGE else []) for name in choices("model")]
)
def test_every_model_learns_real_digits_and_its_features_feed_its_last_layer(name, tmp_path):
    spec = ModelSpec(**read_yaml("model", name))
    digits = load_dataset(DatasetSpec(name="mnist5k"), tmp_path).train
    few = digits.subset(torch.cat([digits.indices_of(label)[:4] for label in (0, 1)]))
    recipe = Recipe(epochs=8, batch_size=8, optimizer="adam", learning_rate=1e-3)
    trained = ModelCache(Cache(tmp_path), CPU).train(TrainingSpec(few, spec, recipe, 0))
    assert min(trained.curve["loss"]) < 0.93 * trained.curve["loss"][0]
    model = trained.classifier
    last = [layer for layer in model.network.modules() if isinstance(layer, torch.nn.Linear)][-1]
    features = model.features(few.images)
    assert features.shape == (8, FEATURES[name])
    assert torch.allclose(last(features), model.logits(few.images), atol=1e-3)
    assert build_network(spec, 43, (3, 32, 32))(torch.rand(1, 3, 32, 32)).shape == (1, 43)


def test_resnet18_has_the_weights_of_torchvisions_with_a_small_stem():
    ours = build_network(ModelSpec(**read_yaml("model", "resnet18")), 10, (3, 32, 32))
    shapes = [weight.shape for weight in resnet18(num_classes=10).parameters()]
    assert [weight.shape for weight in ours.parameters()] == [(64, 3, 3, 3), *shapes[1:]]


@pytest.mark.parametrize(("args", "norms"), [({}, 6), ({"batch_norm": False}, 0)])
def test_vgg9_comes_with_or_without_batch_norm(args, norms):
    network = build_network(ModelSpec(**read_yaml("model", "vgg9") | {"args": args}), 10, (1, 28, 28))
    assert sum(isinstance(layer, torch.nn.BatchNorm2d) for layer in network.modules()) == norms
    assert network(torch.rand(2, 1, 28, 28)).shape == (2, 10)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 5, 17), (1, 33, 33), (3, 100, 64)])
def test_the_small_model_takes_any_size(shape):
    assert build_network(MODEL, 3, shape)(torch.rand(2, *shape)).shape == (2, 3)


def test_a_model_that_cannot_take_the_images_says_so():
    with pytest.raises(BenchError, match="doesn't run on 1×8×8 images"):
        build_network(ModelSpec(**read_yaml("model", "lenet5")), 3, (1, 8, 8))


def test_the_stem_whitens_the_training_patches():
    images = torch.randint(256, (200, 3, 8, 8), dtype=torch.uint8).cummax(2).values
    data = dataclasses.replace(DATA, images=images)
    stem = initial_network(lambda: build_network(MODEL, 4, data.shape), data, 0)[0]
    outputs = stem(to_unit(images)).transpose(0, 1).flatten(1)
    assert torch.allclose(torch.cov(outputs), torch.eye(12), atol=0.02)
    assert torch.allclose(outputs.mean(1), torch.zeros(12), atol=1e-3)


def test_byte_dropout_drops_its_share_and_keeps_the_mean():
    units = torch.ones(50, 7, 30, 30).contiguous(memory_format=torch.channels_last)
    dropped = ByteDropout(0.25)(units)
    assert float((dropped == 0).float().mean()) == pytest.approx(0.25, abs=0.005)
    assert float(dropped.mean()) == pytest.approx(1, abs=0.01)
    assert torch.equal(ByteDropout(0.25).eval()(units), units)
