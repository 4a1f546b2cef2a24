import os
import re
from unittest.mock import Mock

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
    monkeypatch.setattr(hardware, "_small_convolution", lambda device: 9.0)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(capability))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(bool(capability)))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_compute() == Compute(torch.device(device), dtype)
    assert choose_compute(precision="float32").dtype == torch.float32


def test_a_processor_with_bfloat16_uses_it_only_on_request(monkeypatch):
    monkeypatch.setattr(hardware, "_cpu_description", lambda: "flags: amx_bf16")
    assert choose_compute("cpu").dtype == torch.float32
    assert choose_compute("cpu", "bfloat16").dtype == torch.bfloat16


@pytest.fixture
def auto(monkeypatch):
    """`auto` looks at the hardware again, and finds no Apple GPU."""
    monkeypatch.delenv(hardware.DEVICE_VARIABLE)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(hardware.sys, "platform", "linux")


@pytest.fixture
def card(auto, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Tesla V100")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 0))


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        ("CUDA error: no kernel image is available\nCompile with more", r"no kernel image is available\).*CUDA 12\.6"),
        ("CUDA error: out of memory", "cuda:0 has no free memory"),
    ],
)
def test_a_card_that_cannot_compute_is_refused_when_it_is_chosen(card, monkeypatch, failure, advice):
    monkeypatch.setattr(torch, "ones", Mock(side_effect=RuntimeError(failure)))
    with pytest.raises(BenchError, match=advice):
        choose_compute()


@pytest.mark.parametrize(
    ("smi", "cuda", "visible", "reason"),
    [
        ("Tesla T4, 535.104", "13.0", None, "T4 goes unused because its driver is 535.104, and .* 13.0 needs 580"),
        ("Tesla T4, 535.104", "12.6", None, "T4 goes unused because torch can't start CUDA"),
        ("Tesla T4, 590.1", None, None, "T4 goes unused because this torch was built without CUDA"),
        ("Tesla T4, 590.1", "13.0", "", "T4 goes unused because CUDA_VISIBLE_DEVICES hides it"),
        ("Failed to initialize NVML: Driver/library version mismatch", "13.0", None, "driver doesn't answer"),
    ],
)
def test_a_card_that_goes_unused_is_named_with_the_reason(auto, monkeypatch, smi, cuda, visible, reason):
    monkeypatch.setattr(hardware, "_output_of", lambda program, *_: {"nvidia-smi": smi}[program])
    monkeypatch.setattr(torch.version, "cuda", cuda)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert re.search(reason, device_line(choose_compute()))
    with pytest.raises(BenchError, match=reason):
        choose_compute("cuda")


def test_an_apple_gpu_that_an_intel_python_cannot_use_is_named(auto, monkeypatch):
    monkeypatch.setattr(hardware.sys, "platform", "darwin")
    monkeypatch.setattr(hardware, "_output_of", lambda program, *_: {"sysctl": "1"}[program])
    monkeypatch.setattr(torch.backends.mps, "is_built", lambda: False)
    assert "Use an arm64 build of Python" in device_line(choose_compute())


def test_with_no_gpu_the_line_names_the_device_precision_workers_and_threads_alone(auto, monkeypatch):
    monkeypatch.setenv("PATH", "")
    line = device_line(choose_compute(precision="float32", threads=3), workers=2)
    assert line == "Device: cpu, float32, 2 workers of 3 threads."


def test_the_line_names_the_card_or_says_that_the_cpu_was_asked_for(card):
    on_card = Compute(torch.device("cuda:0"), torch.float16)
    assert device_line(on_card) == "Device: cuda:0 (Tesla V100), float16, 1 worker of 1 thread."
    assert device_line(choose_compute("cpu")).endswith("The GPU goes unused because the device setting says cpu.")


def test_the_tests_and_their_subprocesses_stay_on_the_cpu_beside_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert choose_compute().device.type == "cpu"
    assert os.environ[hardware.DEVICE_VARIABLE] == "cpu"
