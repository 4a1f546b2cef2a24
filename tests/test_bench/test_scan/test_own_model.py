"""A user's own model, as people write and save it. The right logits come from the same network, run plainly."""

import argparse
import collections
import datetime
import os
import pickle
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from support import CPU, write
from torch import nn

from bench import BenchError, Classifier, to_unit
from bench.core.specs import ModelSpec
from bench.models.factory import build_network, call_factory
from bench.models.train_loop import Training, initial_network
from bench.plugins.drawn import RECIPE, drawn_images
from bench.scanner.own_model import OwnModel

SHAPE = (3, 6, 6)
NETS = """
    import collections, dataclasses, types
    import torch
    from torch import nn

    Pair = collections.namedtuple("Pair", "aux logits")

    @dataclasses.dataclass(slots=True)
    class Result:
        hidden: object
        scores: object

    class Net(nn.Module):
        def __init__(self, num_classes, shape, flatten="x.flatten(1)", returns="y", kernel=3):
            super().__init__()
            self.flatten, self.returns = flatten, returns
            self.body = nn.Sequential(nn.Conv2d(shape[0], 4, kernel, padding="same"), nn.BatchNorm2d(4), nn.ReLU())
            self.head = nn.Linear(144, num_classes)
            self.register_buffer("unsaved", torch.ones(1), persistent=False)

        def forward(self, images):
            x = self.body(images)
            f = eval(self.flatten)
            y = self.head(f)
            return eval(self.returns)

    def Layers(num_classes):
        return nn.Sequential(nn.Conv2d(3, 2, 1), nn.Flatten(), nn.Linear(72, num_classes))
"""


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("nets") / "nets.py", NETS)
    return lambda name="Net", **args: ModelSpec(name=name, factory=f"{file}:{name}", args=args)


@pytest.fixture
def trained(spec):
    """Makes a plain network with weights of its own."""

    def make(outputs=3, name="Net", seed=0, shape=SHAPE, **args):
        torch.manual_seed(seed)
        network = call_factory(spec(name, **args), outputs, shape)
        network.train()(torch.rand(8, *shape))  # moves batch norm's statistics
        return network.eval().requires_grad_(False)

    return make


def images(shape=SHAPE):
    return drawn_images(3, shape, 2).images


def loaded(spec, classes=3, shape=SHAPE):
    own = OwnModel(spec, Path("weights"), (0.0,), (1.0,), sorts_as_text=True)
    return Classifier(own.load(drawn_images(classes, shape, 1)), CPU)


def assert_computes(model, network, shape=SHAPE):
    torch.testing.assert_close(model.logits(images(shape)), network(to_unit(images(shape))))


def prefixed(prefix, state):
    return {prefix + key: tensor for key, tensor in state.items()}


class Payload:
    """Unpickling it makes a folder."""

    def __init__(self, function=os.mkdir, argument="ran"):
        self.call = function, (argument,)

    def __reduce__(self):
        return self.call


class Arguments(dict):
    """As Lightning saves its hyperparameters."""


def extras():
    return {
        "args": argparse.Namespace(lr=0.1, out=Path("runs"), device=torch.device("cpu")),
        "hyper_parameters": Arguments(depth=3),
        "best": np.float64(0.9),
        "history": collections.defaultdict(list, loss=[np.ones(3)]),
        "when": datetime.datetime(2020, 1, 1),
        "payload": Payload(exec, "import os; os.mkdir('ran')"),
    }


def with_optimizer(network):
    optimizer = torch.optim.Adam(network.requires_grad_().parameters())
    network(torch.rand(2, *SHAPE)).sum().backward()
    optimizer.step()
    return {"optimizer": optimizer.state_dict(), "weights_of_mine": network.state_dict(), "epoch": torch.tensor(3)}


CHECKPOINTS = {
    "plain": lambda net: net.state_dict(),
    "beside an optimizer": with_optimizer,
    "in a list": lambda net: [9, net.state_dict()],
    "two wrappers": lambda net: {"state_dict": prefixed("model.module.", net.state_dict())},
    "a wrapper inside": lambda net: {k.replace("body.", "body.module."): v for k, v in net.state_dict().items()},
    "part by part": lambda net: {"body": net.body.state_dict(), "head": net.head.state_dict(), "epoch": 1},
    "twice": lambda net: {"last": net.state_dict(), "best": net.state_dict()},
    "no batch counter": lambda net: {k: v for k, v in net.state_dict().items() if "num_batches" not in k},
    "in float64": lambda net: {k: v.double() for k, v in net.state_dict().items()},
    "beside objects": lambda net: {"model": net.to(memory_format=torch.channels_last).state_dict(), **extras()},
    "in an object": lambda net: argparse.Namespace(state=net.state_dict()),
    "a whole model": lambda net: {"model": net, "epoch": 9},
}


@pytest.mark.parametrize("kind", CHECKPOINTS)
def test_weights_load_however_they_were_saved_and_nothing_else_runs(spec, trained, capsys, kind):
    network = trained()
    torch.save(CHECKPOINTS[kind](network), "weights")
    assert_computes(loaded(spec()), network)
    assert (Path("ran").exists(), capsys.readouterr().err) == (False, "")


def test_safetensors_are_known_by_their_content(spec, trained):
    network = trained()
    safetensors.torch.save_file(prefixed("_orig_mod.", network.state_dict()), "weights")
    assert_computes(loaded(spec()), network)


def test_a_state_dict_from_before_torch_1_6_loads(spec, trained):
    network = trained()
    torch.save({"model": network.state_dict()}, "weights", _use_new_zipfile_serialization=False)
    assert_computes(loaded(spec()), network)


def test_a_torchscript_file_is_refused_with_the_way_out(spec, trained):
    with warnings.catch_warnings(action="ignore"):
        torch.jit.script(trained(name="Layers")).save("weights")
    with pytest.raises(BenchError, match=r"TorchScript.*state_dict"):
        loaded(spec("Layers"))


@pytest.mark.parametrize("seed", range(10))
def test_any_nesting_and_any_prefixes_give_the_same_weights(spec, trained, seed):
    draw = random.Random(seed)
    words = ["module", "model", "_orig_mod", "head", "body", "0", "netz", "state_dict"]
    network = trained()
    checkpoint = prefixed("".join(f"{word}." for word in draw.choices(words, k=seed % 4)), network.state_dict())
    for word in draw.choices(words, k=seed % 3):
        checkpoint = {word: checkpoint, "step": 7}
    torch.save(checkpoint, "weights")
    assert_computes(loaded(spec()), network)


def test_of_two_sets_of_weights_the_usual_one_is_taken_aloud_and_else_none(spec, trained, capsys):
    network, average = trained(), trained(seed=1)
    torch.save({"ema": average.state_dict(), "model": network.state_dict()}, "weights")
    assert_computes(loaded(spec()), network)
    assert "under 'ema' and 'model'. Taking 'model'" in capsys.readouterr().err

    torch.save(prefixed("student.", network.state_dict()) | prefixed("teacher.", average.state_dict()), "weights")
    with pytest.raises(BenchError, match="under 'student' and 'teacher'"):
        loaded(spec())

    torch.save({"student": network.state_dict(), "teacher": trained(kernel=5).state_dict()}, "weights")
    assert_computes(loaded(spec()), network)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state | {"body.3.weight": torch.ones(4)}, "doesn't fit Net.*Unexpected.*body.3.weight"),
        (lambda state: {k: v for k, v in state.items() if k != "head.bias"}, "doesn't fit Net.*Missing.*head.bias"),
        (lambda state: prefixed("a.", state | {"head.bias": torch.ones(9)}), "with 3 classes.*mismatch for head.bias"),
        (lambda state: dict(enumerate(state.values())), "doesn't fit Net"),
        (lambda state: state["head.bias"], "holds no plain weights"),
        (lambda state: {"model": Payload()}, "running code"),
    ],
)
def test_weights_of_another_network_are_refused(spec, trained, change, message):
    torch.save(change(dict(trained().state_dict())), "weights")
    with pytest.raises(BenchError, match=message):
        loaded(spec())
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda whole: b"", "damaged"),
        (lambda whole: whole[: len(whole) // 2], "damaged"),
        (lambda whole: b"\xff" * 8 + b"{}", "damaged"),
        (lambda whole: pickle.dumps(Payload()), "running code"),
        (lambda whole: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_a_file_that_is_no_checkpoint_gets_a_message(spec, trained, damage, message):
    torch.save(trained().state_dict(), "weights")
    Path("weights").write_bytes(damage(Path("weights").read_bytes()))
    with pytest.raises(BenchError, match=message):
        loaded(spec())
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "returns",
    [
        "y, f",
        "[f, y, y.argmax(1), None]",
        "y.softmax(1), y",
        "{'features': f, 'out': y}",
        "{'aux': -y, 'logits': y}",
        "Pair(-y, y)",
        "Result([f, x], y)",
        "types.SimpleNamespace(loss=None, logits=y)",
        "y[:, :, None, None]",
        "y.squeeze()",
        "y.softmax(1)",
        "nn.Softmax(1)(y), f",
        "nn.functional.log_softmax(y, dim=-1)",
        "torch.sigmoid(y)",
    ],
)
def test_the_logits_are_found_in_any_output(spec, trained, returns):
    network = trained()
    torch.save(network.state_dict(), "weights")
    model = loaded(spec(returns=returns))
    assert_computes(model, network)
    torch.testing.assert_close(model.logits(images()[:1]), network(to_unit(images()[:1])))


def test_a_sure_network_that_ends_in_a_softmax_gives_its_very_logits_and_gradients(spec, trained):
    torch.save(trained().state_dict(), "weights")
    plain, normalised = (loaded(spec(returns=returns)) for returns in ("1000 * y", "(1000 * y).softmax(1)"))
    expected, found = (model.gradient(images(), lambda logits, _: logits[:, 0].sum()) for model in (plain, normalised))
    assert all(map(torch.equal, expected, found))


@pytest.mark.parametrize(("returns", "place"), [("y, f", 0), ("f, y", 1)])
def test_features_that_are_as_many_as_the_classes_are_not_taken_for_logits(spec, returns, place):
    network = build_network(spec(returns=returns), 144, SHAPE)
    pixels = to_unit(images())
    assert torch.equal(network(pixels), network.forward(pixels)[place])


@pytest.mark.parametrize("returns", ["y", "y.squeeze()", "y[:, 0], f", "y.sigmoid().view(-1)", "y.sigmoid(), y"])
def test_one_output_for_two_classes_is_the_second_ones_log_odds(spec, trained, returns):
    network = trained(outputs=1)
    torch.save(network.state_dict(), "weights")
    model = loaded(spec(returns=returns), classes=2)
    for batch in (images(), images()[:1]):
        torch.testing.assert_close(model.logits(batch).softmax(1)[:, 1:], network(to_unit(batch)).sigmoid())


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        ("y, -y", r"could be its logits: output\[0\], output\[1\]"),
        ("y[:, :1]", r"returns shape \(2, 1\) for 2 images of 3 classes"),
        ("{'logits': f, 'other': y}", r"returns shape \(2, 144\)"),
        ("(y.softmax(1) + (-y).softmax(1)) / 2", "returns probabilities"),
        ("'cat'", "returns a str with no tensor"),
    ],
)
def test_an_output_without_clear_logits_is_never_guessed_at(spec, returns, message):
    with pytest.raises(BenchError, match=message):
        build_network(spec(returns=returns), 3, SHAPE)


@pytest.mark.parametrize(("channels", "kernel"), [(3, 3), (3, 1), (1, 3), (1, 1)])
def test_a_view_of_the_features_gives_the_same_logits_gradients_and_features(spec, trained, channels, kernel):
    shape = (channels, 6, 6)
    network = trained(shape=shape, kernel=kernel)
    torch.save(network.state_dict(), "weights")
    model = loaded(spec(flatten="x.view(len(x), -1)", kernel=kernel), shape=shape)
    assert_computes(model, network, shape)
    pixels = to_unit(images(shape)).requires_grad_()
    (expected,) = torch.autograd.grad(network(pixels).sum(), pixels)
    torch.testing.assert_close(model.gradient(images(shape), lambda logits, _: logits.sum())[0], expected)
    torch.testing.assert_close(model.features(images(shape)), network.body(pixels).flatten(1).detach())


def after_training(build, data):
    training = Training(initial_network(build, data, 0), data, RECIPE, 0, CPU)
    for epoch in range(RECIPE.epochs):
        training.epoch(epoch)
    return Classifier(training.network, CPU)


@pytest.mark.parametrize(
    ("outputs", "args"),
    [
        (2, {"flatten": "x.view(len(x), -1)", "returns": "f, y"}),
        (2, {"returns": "(y, -y) if self.training else y"}),
        (1, {"returns": "y.squeeze(1)"}),
        (2, {"returns": "y.softmax(1)"}),
    ],
)
def test_such_networks_also_train(spec, outputs, args):
    data = drawn_images(2, SHAPE, 40)
    model = after_training(lambda: build_network(spec(num_classes=outputs, **args), 2, SHAPE), data)
    assert torch.equal(model.predict(data.images), data.labels)


def test_a_layer_that_happens_to_be_called_prepare_is_not_called():
    network = nn.Sequential(collections.OrderedDict(flatten=nn.Flatten(), prepare=nn.Linear(108, 3)))
    calls = []
    network.prepare.register_forward_pre_hook(lambda *call: calls.append(call))
    initial_network(lambda: network, drawn_images(3, SHAPE, 2), 0)
    assert not calls


def test_a_network_that_needs_no_fitting_trains_to_the_same_bits_as_on_its_own(spec):
    data = drawn_images(3, SHAPE, 16)
    fitted = after_training(lambda: build_network(spec(), 3, SHAPE), data)
    untouched = after_training(lambda: call_factory(spec(), 3, SHAPE), data)
    assert torch.equal(fitted.logits(data.images), untouched.logits(data.images))
    assert isinstance(fitted.network.head, nn.Linear)
    assert fitted.network.body[0].weight.is_contiguous(memory_format=torch.channels_last)
