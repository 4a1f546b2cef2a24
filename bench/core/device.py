"""Where the arithmetic runs, and how the process is set up for it."""

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Compute:
    """A device, the type that mixed precision uses on it, and the number of CPU threads."""

    device: torch.device
    dtype: torch.dtype = torch.float32
    threads: int = 1

    @property
    def precision(self) -> str:
        return str(self.dtype).removeprefix("torch.")

    def autocast(self) -> contextlib.AbstractContextManager[object]:
        if self.dtype == torch.float32:
            return contextlib.nullcontext()
        # Within a caller's autocast block, even a disabled one, the cache would keep the weights of the first step.
        return torch.autocast(self.device.type, self.dtype, cache_enabled=False)

    def describe(self) -> dict[str, str | int]:
        """All that changes the rounding, and so the figures. It goes into cache keys and records."""
        return {"device": self.device.type, "precision": self.precision, "threads": self.threads}

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Sets the process up for this device, and gives the caller's set-up back afterwards.

        Each plugin and each training gets a block of its own, since a plugin can change the set-up unawares: the first
        use of Numba, which UMAP runs on, gives torch every core, and so another rounding.
        """
        _keep_freed_memory()
        with contextlib.ExitStack() as stack:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(self.threads)

            stack.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float32)

            was_flushing = sys.float_info.min / 2 == 0  # torch has no getter for it
            stack.callback(torch.set_flush_denormal, was_flushing)
            torch.set_flush_denormal(True)

            if self.device.type == "cuda":
                stack.enter_context(torch.cuda.device(self.device))
            stack.enter_context(_without_tf32())
            stack.enter_context(cudnn_tuning(False))
            # NumPy's threads and OpenMP's spin against each other, which makes scikit-learn several times slower.
            stack.enter_context(threadpool_limits({"openmp": self.threads, "blas": 1}))
            stack.enter_context(torch.enable_grad())
            yield


def memory_format(device: torch.device) -> torch.memory_format:
    """The layout of images and weights on this device.

    Channels-last is faster on a CPU and on CUDA. On MPS, batch norm's backward pass crashes in that layout or gives
    wrong gradients, depending on the versions of macOS and torch.
    """
    return torch.channels_last if device.type in ("cpu", "cuda") else torch.contiguous_format


@contextlib.contextmanager
def cudnn_tuning(enabled: bool) -> Iterator[None]:
    """cuDNN times its kernels for each new shape. That pays in training, and not on a defense's ragged batches."""
    was_enabled = torch.backends.cudnn.benchmark
    torch.backends.cudnn.benchmark = enabled
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = was_enabled


@contextlib.contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seeds torch's generators for the block, and gives the caller's state back afterwards."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        yield


@contextlib.contextmanager
def _without_tf32() -> Iterator[None]:
    """From compute capability 8, cuDNN rounds float32 to TF32's 10 bits unless it is told not to."""
    cudnn: Any = torch.backends.cudnn
    matmul: Any = torch.backends.cuda.matmul
    with contextlib.ExitStack() as stack:
        # torch 2.9 added a switch for each kind of operation, which the caller may have used.
        operations = [cudnn.conv, cudnn.rnn, matmul] if hasattr(cudnn, "conv") else []
        for operation in operations:
            stack.callback(setattr, operation, "fp32_precision", operation.fp32_precision)
        for backend in (cudnn, matmul):
            with contextlib.suppress(RuntimeError):  # the older switch can't be read while the newer ones disagree
                stack.callback(setattr, backend, "allow_tf32", backend.allow_tf32)
            backend.allow_tf32 = False
        for operation in operations:
            operation.fp32_precision = "ieee"
        yield


def _keep_freed_memory() -> None:
    """Stops glibc from handing each step's activations back to the kernel, only to fault them in again."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    if hasattr(libc, "mallopt"):  # musl lacks it
        trim_threshold, mmap_threshold = -1, -3  # their numbers in malloc.h
        libc.mallopt(trim_threshold, 1 << 30)
        libc.mallopt(mmap_threshold, 1 << 28)
