import pytest
import torch
from support import CPU, linear_network
from torch.utils._python_dispatch import TorchDispatchMode

from bench import Classifier
from bench.core.device import Compute
from bench.core.specs import Recipe
from bench.models.factory import build_network
from bench.models.train_loop import Training, initial_network, learning_rate
from bench.plugins.drawn import MODEL, RECIPE, drawn_images

DATA = drawn_images(4, (3, 12, 12), 30)
AUGMENTED = RECIPE.model_copy(update={"crop_padding": 1, "flip": True, "rotation": 10.0})


def test_learning_rates_follow_their_schedules():
    steps = Recipe(epochs=120, batch_size=32, optimizer="adam", learning_rate=1, milestones=(60, 100, 110))
    assert [learning_rate(steps, at) for at in (59.9, 60, 105, 119)] == pytest.approx([1, 0.1, 0.01, 0.001])
    cycle = Recipe(epochs=10, batch_size=32, optimizer="adam", learning_rate=1, schedule="one_cycle")
    assert [learning_rate(cycle, at) for at in (0, 3, 6.5, 10)] == pytest.approx([0.04, 1, 0.5, 0])


def test_a_method_of_the_users_own_layer_is_not_called_for_its_name():
    class Mine(torch.nn.Linear):
        def prepare(self, images):
            self.weight.zero_()

    assert initial_network(lambda: Mine(2, 2), DATA, 0).weight.any()


def test_an_epoch_stays_on_its_device_and_never_reads_a_value_back():
    """A meta tensor has no values, so any sync raises, and so does any mix with CPU data."""
    uploads = []

    class Uploads(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            if function is torch.ops.aten._to_copy.default and arguments[0].is_cpu and "device" in (keywords or {}):
                uploads.append(tuple(arguments[0].shape))
            return function(*arguments, **(keywords or {}))

    recipe = AUGMENTED.model_copy(update={"optimizer": "sgd", "batch_size": 40})
    training = Training(build_network(MODEL, 4, DATA.shape), DATA, recipe, 0, Compute(torch.device("meta")))
    with Uploads():
        assert training.epoch(0).is_meta
    assert uploads == [(120,)]  # the epoch's order
    assert Classifier(training.network, training.compute)(DATA.images).is_meta


def test_a_cpu_trains_in_channels_last_with_cudnns_tuning_on_for_the_training_alone():
    training = Training(build_network(MODEL, 4, DATA.shape), DATA, RECIPE, 0, CPU)
    seen = set()

    def note(_, inputs):
        seen.add((inputs[0].is_contiguous(memory_format=torch.channels_last), torch.backends.cudnn.benchmark))

    training.network.register_forward_pre_hook(note)
    training.epoch(0)
    assert seen == {(True, True)}
    assert not torch.backends.cudnn.benchmark


def test_a_first_step_that_overflows_in_float16_leaves_sgd_no_unfilled_momentum():
    recipe = Recipe(epochs=1, batch_size=30, optimizer="sgd", learning_rate=0.01)
    network = linear_network(torch.zeros(4, 432))
    overflows = iter([torch.inf])
    network[1].weight.register_hook(lambda gradient: gradient + next(overflows, 0))
    training = Training(network, DATA, recipe, 0, Compute(CPU.device, torch.float16))
    torch.use_deterministic_algorithms(True)  # which fills new memory with NaN
    try:
        training.epoch(0)
    finally:
        torch.use_deterministic_algorithms(False)
    assert 0 < network[1].weight.abs().max() < 1
