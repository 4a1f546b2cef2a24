"""Chooses a device and a precision from this machine's hardware, and says what it chose."""

import contextlib
import functools
import os
import platform
import shutil
from pathlib import Path

import torch

from bench.core.device import Compute
from bench.util.errors import BenchError
from bench.util.wording import counted

DEVICE_VARIABLE = "CLEANSEBENCH_DEVICE"  # what `auto` means, if it is set


def choose_compute(device: str = "auto", precision: str = "auto", threads: int = 1) -> Compute:
    """`auto` is CUDA, then MPS, then the CPU, with mixed precision on a card that has it."""
    chosen = _named_device(requested_device(device))
    if chosen.type != "cpu":
        _check_that_it_computes(chosen)
    dtype = _automatic_type(chosen) if precision == "auto" else getattr(torch, precision)
    return Compute(chosen, dtype, threads)


def requested_device(setting: str) -> str:
    """The name that the setting gives, or else the environment. It is `auto` if neither gives one."""
    if setting != "auto":
        return setting
    return os.environ.get(DEVICE_VARIABLE) or "auto"


def device_line(compute: Compute, workers: int = 1) -> str:
    """What a command is about to run on, and why a GPU that is present goes unused."""
    name = gpu_name(compute.device)
    device = f"{compute.device} ({name})" if name else str(compute.device)
    team = f"{counted(workers, 'worker')} of {counted(compute.threads, 'thread')}"
    line = f"Device: {device}, {compute.precision}, {team}."
    return line + _why_no_gpu() if compute.device.type == "cpu" else line


def gpu_name(device: torch.device) -> str | None:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else None


@functools.cache
def processor_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _named_device(name: str) -> torch.device:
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
    raise BenchError(message if gpus else message + _why_no_gpu())


def _gpus() -> list[str]:
    """The names of those that torch can use, the best first."""
    cards = torch.cuda.device_count() if torch.cuda.is_available() else 0
    names = [f"cuda:{index}" for index in range(cards)]
    if torch.backends.mps.is_available():
        names.append("mps")
    return names


def _why_no_gpu() -> str:
    """A sentence to append, which is empty on a machine that has no GPU."""
    if _gpus():
        return f" The GPU goes unused because the device setting or {DEVICE_VARIABLE} says cpu."
    if shutil.which("nvidia-smi"):
        try:
            torch.cuda.init()
        except (AssertionError, RuntimeError) as error:
            return f" No GPU is used, and torch says: {_first_line(error)}"
    return ""


@functools.cache
def _check_that_it_computes(device: torch.device) -> None:
    """torch calls a card available even if this build has no kernels for it, as CUDA 13's have none for a V100."""
    try:
        ones = torch.ones(1, 1, 3, 3, device=device)
        torch.nn.functional.conv2d(ones, ones).item()  # reading the result waits for the kernel's error
    except RuntimeError as error:
        raise BenchError(f"torch {torch.__version__} can't compute on {device}: {_first_line(error)}") from error


def _automatic_type(device: torch.device) -> torch.dtype:
    """Some processors are faster in bfloat16 too, but it changes verdicts, and all processors should agree."""
    capability = torch.cuda.get_device_capability(device)[0] if device.type == "cuda" else 0
    if capability >= 8:
        return torch.bfloat16
    return torch.float16 if capability == 7 else torch.float32


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
