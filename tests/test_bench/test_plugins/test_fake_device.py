"""The fake GPU: it refuses what a real one refuses, allows the rest, and the product runs on it."""

import shutil

import pytest
import torch
from support import CPU, ROOT, write_defense

from bench import Classifier
from bench.cli import main
from bench.core.specs import ModelSpec
from bench.grid.composer import read_yaml
from bench.models.factory import build_network
from bench.models.train_loop import Training
from bench.plugins.contract import problems
from bench.plugins.drawn import RECIPE, drawn_images
from bench.plugins.fake_device import fake_device
from bench.plugins.registry import load_plugins


def evaluate(expression, rules):
    """`gpu` and `cpu` are both [0, 1, 2]."""
    with fake_device(rules) as compute:
        cpu = torch.arange(3.0)
        return eval(expression, {"torch": torch, "cpu": cpu, "gpu": cpu.to(compute.device), "device": compute.device})


@pytest.mark.parametrize("rules", ["cuda", "mps"])
@pytest.mark.parametrize(
    "expression",
    [
        "gpu + cpu",
        "torch.cat([cpu, gpu])",
        "cpu[gpu > 0]",
        "cpu.sum().add_(gpu.sum())",
        "gpu.__setitem__(torch.arange(3), cpu)",
        "gpu.numpy()",
        "torch.rand(3, device=device, generator=torch.Generator())",
    ],
)
def test_both_kinds_refuse_what_mixes_devices(expression, rules):
    with pytest.raises((RuntimeError, TypeError), match="GPU"):
        evaluate(expression, rules)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("gpu + cpu.sum()", [3, 4, 5]),
        ("gpu[cpu > 0]", [1, 2]),
        ("gpu[[2, 0]]", [2, 0]),
        ("torch.zeros(3).copy_(gpu) + cpu", [0, 2, 4]),
        ("gpu.cpu() + cpu", [0, 2, 4]),
        ("gpu + torch.tensor([5, 6, 7], device=device)", [5, 7, 9]),
        ("gpu + gpu.new_tensor([5, 6, 7])", [5, 7, 9]),
        ("gpu + torch.as_tensor(cpu, device=device)", [0, 2, 4]),
        ("torch.tensor(gpu.unsqueeze_(0).shape)", [1, 3]),
        ("torch.randint(7, 8, (2,), device=device, generator=torch.Generator(device))", [7, 7]),
        ("torch.autograd.grad(gpu.requires_grad_().square().sum(), gpu)[0]", [0, 2, 4]),
    ],
)
def test_what_a_gpu_allows_gives_the_right_values(expression, expected):
    assert evaluate(expression, "mps").tolist() == expected


def test_only_mps_lacks_float64():
    assert evaluate("gpu.double()", "cuda").dtype == torch.float64
    assert evaluate("gpu.cpu().double()", "mps").dtype == torch.float64
    with pytest.raises(TypeError, match="MPS has none"):
        evaluate("gpu.double()", "mps")


@pytest.mark.parametrize("name", ["small", "nc_cnn", "resnet10_slim"])
def test_training_and_gradients_keep_to_mpss_layout_and_random_numbers(name):
    data = drawn_images(2, (3, 32, 32), 2)
    network = build_network(ModelSpec(**read_yaml("model", name)), 2, data.shape)
    recipe = RECIPE.model_copy(update={"crop_padding": 1, "flip": True, "rotation": 5.0})
    with fake_device("mps") as compute:
        loss, _ = Training(network, data, recipe, 0, compute).epoch(0).tolist()
        model = Classifier(network, compute)
        gradient, logits = model.gradient(data.images, lambda logits, _: logits[:, 0].sum())
        weights = {key: value.cpu() for key, value in network.state_dict().items()}
    on_cpu = build_network(ModelSpec(**read_yaml("model", name)), 2, data.shape)
    on_cpu.load_state_dict(weights)
    assert loss > 0
    assert gradient.abs().sum() > 0
    assert torch.allclose(logits, Classifier(on_cpu, CPU).logits(data.images), atol=1e-4)


def test_it_catches_re_once_its_norms_are_made_in_float64_on_the_gpu(tmp_path):
    copy = shutil.copytree(ROOT / "defenses/re", tmp_path / "mine/careless_re")
    code = (copy / "defense.py").read_text(encoding="utf-8")
    (copy / "defense.py").write_text(code.replace(".cpu().double()", ".double().cpu()"), encoding="utf-8")
    careless = load_plugins((copy.parent,)).get("defense", "careless_re")
    assert problems(careless, device="fake-cuda") == []
    (problem,) = problems(careless, device="fake-mps")
    assert "makes float64 on the GPU" in problem
    assert "(defense.py, line" in problem


def test_bench_check_catches_a_plugin_that_mixes_devices(tmp_path, capsys, monkeypatch):
    write_defense(tmp_path / "mine.py", "context.model(context.data.images).argmax(1) == context.data.labels")
    assert main(["check", "mine.py", "--device", "cpu"]) == 0
    assert main(["check", "mine.py"]) == 1
    shown = capsys.readouterr().out
    assert "on fake-cuda, with 4 classes" in shown
    assert "eq mixes tensors of the GPU and of the CPU. Move them to model.device (mine.py, line 9)" in shown
