"""The two ways to stop without a traceback, and errors in words."""

import difflib
import errno
from collections.abc import Iterable, Iterator

# Only CUDA's allocator has an error type for it. MPS, the CPU, cuBLAS and cuDNN raise a RuntimeError that says so.
OUT_OF_MEMORY_WORDS = (
    "out of memory",
    "not enough memory",
    "can't allocate memory",
    "_status_alloc_failed",
    "allocation_failed",
    "unable to find an engine",  # cuDNN, when no kernel's workspace fits
    "unable to find a valid cudnn algorithm",
    "invalid buffer size",
)


class BenchError(Exception):
    """Bad input. The message names the cause and the way out, and is all that the user sees."""


class Skip(Exception):
    """Raised by a plugin that doesn't apply to this cell. The message goes into the record as the reason."""


def unknown(what: str, name: object, choices: Iterable[str]) -> BenchError:
    """The error for a mistyped name."""
    names = sorted(choices)
    close_names = difflib.get_close_matches(str(name), names, n=1)
    guess = f" Did you mean {close_names[0]}?" if close_names else ""
    return BenchError(f"There is no {what} named {str(name)!r}.{guess} Choose from: {', '.join(names) or '(none)'}.")


def with_causes(error: BaseException) -> Iterator[BaseException]:
    """The error, then the one that it was raised from, and so on."""
    cause: BaseException | None = error
    seen = set()
    while cause is not None and id(cause) not in seen:
        seen.add(id(cause))
        yield cause
        cause = cause.__cause__


def is_disk_full(error: BaseException) -> bool:
    full = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return any(isinstance(cause, OSError) and cause.errno in full for cause in with_causes(error))


def is_out_of_memory(error: BaseException) -> bool:
    """Of the machine or of a GPU. It needs no import of torch."""
    for cause in with_causes(error):
        if isinstance(cause, MemoryError) or type(cause).__name__ == "OutOfMemoryError":
            return True
        if isinstance(cause, OSError) and cause.errno == errno.ENOMEM:
            return True
        if isinstance(cause, RuntimeError) and any(words in str(cause).lower() for words in OUT_OF_MEMORY_WORDS):
            return True
    return False


def explain(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, BenchError) and not is_out_of_memory(error):
        return str(error)
    if is_disk_full(error):
        return f"There is no room left to write ({error}). Free some, and the same command carries on."
    if is_out_of_memory(error):
        return (
            "The machine or its GPU ran out of memory. Use fewer workers, smaller images or batches, or a device "
            "with more memory. Nothing was recorded, and the same command carries on."
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: '{error.filename}'. Check the path and its permissions."
    return f"{type(error).__name__}: {error}"
