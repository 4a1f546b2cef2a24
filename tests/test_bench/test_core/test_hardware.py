from unittest.mock import Mock, mock_open

import pytest
import torch

from bench import BenchError
from bench.core import hardware
from bench.core.device import Compute
from bench.core.hardware import choose_compute, device_line


@pytest.mark.parametrize(
    ("capability", "mps", "device", "dtype"),
    [
        ((8, 0), True, "cuda:0", torch.bfloat16),
        ((7, 5), False, "cuda:0", torch.float16),
        ((6, 1), False, "cuda:0", torch.float32),
        (None, True, "mps", torch.float32),
    ],
)
def test_auto_prefers_cuda_then_mps_in_the_precision_that_they_have(monkeypatch, capability, mps, device, dtype):
    monkeypatch.delenv(hardware.DEVICE_VARIABLE)
    monkeypatch.setattr(hardware, "_check_that_it_computes", lambda device: None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(capability))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(bool(capability)))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_compute() == Compute(torch.device(device), dtype)
    assert choose_compute(precision="float32").dtype == torch.float32


def test_a_processor_with_bfloat16_uses_it_only_on_request(monkeypatch):
    monkeypatch.setattr("pathlib.Path.open", mock_open(read_data="flags: amx_bf16"))  # as /proc/cpuinfo
    assert choose_compute("cpu").dtype == torch.float32
    assert choose_compute("cpu", "bfloat16").dtype == torch.bfloat16


@pytest.fixture
def auto(monkeypatch):
    """`auto` looks at the hardware again, and finds no Apple GPU."""
    monkeypatch.delenv(hardware.DEVICE_VARIABLE)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.fixture
def card(auto, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Tesla V100")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 0))


def test_a_card_that_cannot_compute_is_refused_in_torchs_words(card, monkeypatch):
    monkeypatch.setattr(torch, "ones", Mock(side_effect=RuntimeError("CUDA error: no kernel image\nCompile with")))
    with pytest.raises(BenchError, match=r"can't compute on cuda:0: CUDA error: no kernel image$"):
        choose_compute()


def test_a_card_that_goes_unused_is_explained_in_torchs_words(auto, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda program: program)
    monkeypatch.setattr(torch.cuda, "init", Mock(side_effect=RuntimeError("The driver is too old")))
    assert device_line(choose_compute()).endswith("torch says: The driver is too old")
    with pytest.raises(BenchError, match="The driver is too old"):
        choose_compute("cuda")


def test_with_no_gpu_the_line_names_the_device_precision_workers_and_threads_alone(auto, monkeypatch):
    monkeypatch.setenv("PATH", "")
    line = device_line(choose_compute(precision="float32", threads=3), workers=2)
    assert line == "Device: cpu, float32, 2 workers of 3 threads."


def test_the_line_names_the_card_or_says_that_the_cpu_was_asked_for(card):
    on_card = Compute(torch.device("cuda:0"), torch.float16)
    assert device_line(on_card) == "Device: cuda:0 (Tesla V100), float16, 1 worker of 1 thread."
    assert "The GPU goes unused because the device setting" in device_line(choose_compute("cpu"))
