"""On the fake GPU, a defense's heavy arithmetic runs on the device, and seldom waits for it."""

from collections import Counter

import pytest
import torch
from support import CPU, linear_network, plugin
from test_defenses.cases import clean_aid, poisoned
from torch.utils._python_dispatch import TorchDispatchMode

from bench import Aids, Classifier, DefenseContext, Encoder, to_unit
from bench.plugins.fake_device import fake_device
from defenses.re.objective import Objective
from defenses.re.stopping import BISECTIONS, check_and_shrink

DATA = poisoned(0.2)


class Pixels(Encoder):
    def embed(self, images, size=224):
        return to_unit(images).flatten(1)


class DeviceOperations(TorchDispatchMode):
    """Counts the operations on the device by name. Indexing by a mask counts as the `nonzero` that it needs."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        name = operation.overloadpacket.__name__
        if name in ("index", "index_put_") and arguments[1][0] is not None and arguments[1][0].dtype == torch.bool:
            name = "nonzero"
        self.counts[name] += any(getattr(argument, "is_meta", False) for argument in arguments)
        return operation(*arguments, **(keywords or {}))


def model_on(compute):
    return Classifier(linear_network(torch.eye(6, 16)), compute)


@pytest.mark.parametrize(
    ("name", "settings", "aids", "heavy"),
    [
        ("label_check", {}, Aids(pretrained=Pixels()), "topk"),
        ("spectre", {"most_dimensions": 2, "layer": "last"}, Aids(poison_count=30, true_target=1), "mm"),
        ("strip", {"overlays": 2}, clean_aid(), "add"),
    ],
)
def test_the_heavy_part_runs_on_the_device_and_finds_the_same(name, settings, aids, heavy):
    def scores(compute):
        context = DefenseContext(DATA, model_on(compute), aids, torch.Generator().manual_seed(0), None)
        return plugin("defense", name, **settings).inspect(context).scores

    with fake_device("mps") as compute, DeviceOperations() as operations:
        on_device = scores(compute)
    assert operations.counts[heavy] > 0
    assert torch.allclose(on_device, scores(CPU))


def test_res_stopping_rule_waits_once_for_each_pass_through_the_model():
    with fake_device("mps") as compute:
        objective = Objective(DATA, model_on(compute), torch.Generator().manual_seed(0), 0.95, 1.0)
        pairs = torch.tensor([[1, 2]], device=compute.device)
        patterns = torch.eye(16)[2].view(1, 1, 4, 4).to(compute.device)
        with DeviceOperations() as operations:
            check_and_shrink(objective, pairs, patterns, checked=16)
    assert sum(operations.counts[name] for name in ("nonzero", "bincount", "_local_scalar_dense")) == 1 + BISECTIONS
