"""Chooses a device and a precision from this machine's hardware, and says what it chose."""

import contextlib
import functools
import os
import platform
import subprocess
import sys
import warnings
from pathlib import Path

import torch

from bench.core.device import Compute
from bench.util.errors import BenchError, is_out_of_memory

DEVICE_VARIABLE = "CLEANSEBENCH_DEVICE"  # what `auto` means, if it is set
TORCH_BUILDS = "https://pytorch.org/get-started/locally/"
# The oldest driver that runs each major version of CUDA, from NVIDIA's release notes.
LEAST_DRIVER = {"11": 450, "12": 525, "13": 580}


def choose_compute(device: str = "auto", precision: str = "auto", threads: int = 1) -> Compute:
    """`auto` is CUDA, then MPS, then the CPU, with mixed precision on a card that has it."""
    chosen = _named_device(device)
    if chosen.type != "cpu":
        _check_that_it_computes(chosen)
    dtype = _half_type(chosen) if precision == "auto" else getattr(torch, precision)
    return Compute(chosen, dtype, threads)


def device_line(compute: Compute, workers: int = 1) -> str:
    """What a command is about to run on, and why a GPU that is present goes unused."""
    name = gpu_name(compute.device)
    device = f"{compute.device} ({name})" if name else str(compute.device)
    threads = "1 thread" if compute.threads == 1 else f"{compute.threads} threads"
    team = "1 worker" if workers == 1 else f"{workers} workers"
    line = f"Device: {device}, {compute.precision}, {team} of {threads}."
    reason = why_no_gpu() if compute.device.type == "cpu" else None
    return f"{line} {reason}" if reason else line


def gpu_name(device: torch.device) -> str | None:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else None


def why_no_gpu() -> str | None:
    """For a run on the CPU: why this machine's GPU isn't used, and the way out. None if it has none."""
    if _cuda_is_available() or torch.backends.mps.is_available():
        asker = DEVICE_VARIABLE if os.environ.get(DEVICE_VARIABLE) == "cpu" else "the device setting"
        return f"The GPU goes unused because {asker} says cpu."
    if sys.platform == "darwin":
        return _why_no_mps()
    return _why_no_cuda()


@functools.cache
def processor_name() -> str:
    for line in _cpu_description().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _named_device(name: str) -> torch.device:
    if name == "auto":
        name = os.environ.get(DEVICE_VARIABLE) or "auto"
    if name == "cpu":
        return torch.device("cpu")
    gpus = _gpus()
    if name == "auto":
        return torch.device(gpus[0] if gpus else "cpu")
    if name == "cuda" and "cuda:0" in gpus:
        return torch.device("cuda:0")
    if name in gpus:
        return torch.device(name)
    message = f"This machine has no device {name!r}. Choose from: {', '.join(['auto', 'cpu', *gpus])}."
    reason = None if gpus else why_no_gpu()
    raise BenchError(f"{message} {reason}" if reason else message)


def _gpus() -> list[str]:
    """The names of those that torch can use, the best first."""
    cards = torch.cuda.device_count() if _cuda_is_available() else 0
    names = [f"cuda:{index}" for index in range(cards)]
    if torch.backends.mps.is_available():
        names.append("mps")
    return names


def _cuda_is_available() -> bool:
    with warnings.catch_warnings():
        # torch warns of an old driver once, among other output. `why_no_gpu` says it with the way out.
        warnings.simplefilter("ignore")
        return torch.cuda.is_available()


def _check_that_it_computes(device: torch.device) -> None:
    """torch calls a card available even if this build has no kernels for it, as CUDA 13's have none for a V100."""
    try:
        _small_convolution(device)
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise BenchError(f"{device} has no free memory. End what runs on it, or name another device.") from None
        cause = str(error).strip().partition("\n")[0]
        advice = "Update torch and macOS"
        if device.type == "cuda":
            advice = f"For a V100 or an older card, install torch's build for CUDA 12.6 from {TORCH_BUILDS}"
        raise BenchError(
            f"torch {torch.__version__} can't compute on {device} ({cause}). {advice}, or use the device cpu."
        ) from None


@functools.cache
def _small_convolution(device: torch.device) -> float:
    """It takes both torch's own kernels and cuDNN's. Reading the result waits for them, so that an error shows here."""
    ones = torch.ones(1, 1, 3, 3, device=device)
    return float(torch.nn.functional.conv2d(ones, ones).sum())


def _half_type(device: torch.device) -> torch.dtype:
    """The 16-bit type that this device is faster in, or float32 if there is none."""
    if device.type == "cuda":
        capability, _ = torch.cuda.get_device_capability(device)
        if capability >= 8:
            return torch.bfloat16
        if capability == 7:
            return torch.float16
    return torch.float32


def _why_no_cuda() -> str | None:
    cards = _output_of("nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader")
    if cards is None:
        return None
    card, comma, driver = cards.partition("\n")[0].rpartition(", ")
    if not comma:
        if "no devices" in cards.lower():  # a login node, or a job that asked for no GPU
            return None
        return "No GPU is used because NVIDIA's driver doesn't answer. `nvidia-smi` says why."
    unused = f"The {card} goes unused because"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return f"{unused} CUDA_VISIBLE_DEVICES hides it."
    if torch.version.cuda is None:
        return f"{unused} this torch was built without CUDA. Install a build with it from {TORCH_BUILDS}"
    needed = LEAST_DRIVER.get(torch.version.cuda.partition(".")[0], 0)
    driver_major = driver.partition(".")[0]
    if driver_major.isdecimal() and int(driver_major) < needed:
        return (
            f"{unused} its driver is {driver}, and this torch's CUDA {torch.version.cuda} needs {needed} or later. "
            f"Update the driver, or install a build for an older CUDA from {TORCH_BUILDS}"
        )
    return f'{unused} torch can\'t start CUDA. `python -c "import torch; torch.cuda.init()"` says why.'


def _why_no_mps() -> str | None:
    # An Intel build of Python, under Rosetta, calls the machine x86_64. The kernel knows better.
    if _output_of("sysctl", "-n", "hw.optional.arm64") != "1":
        return None
    if not torch.backends.mps.is_built():
        return "The Apple GPU goes unused because this torch was built without MPS. Use an arm64 build of Python."
    return "The Apple GPU goes unused because torch can't start MPS. It needs a recent macOS, and no virtual machine."


def _output_of(*command: str) -> str | None:
    """None if the program isn't there, or hangs."""
    try:
        done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.strip()


@functools.cache
def _cpu_description() -> str:
    with contextlib.suppress(OSError):
        return Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace")
    return ""
