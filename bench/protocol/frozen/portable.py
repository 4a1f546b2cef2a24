"""Float arithmetic that rounds alike on every processor.

Adding, multiplying and dividing do so anyway. The last bit of the functions below depends on the processor's vector
instructions and on torch's version, and among millions of pixels that bit decides a few. In float64, rounded back to
float32, the doubtful bits are gone.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

INEXACT = {
    functional.avg_pool2d,
    functional.grid_sample,
    functional.interpolate,
    torch.cos,
    torch.sin,
    Tensor.corrcoef,
    Tensor.hypot,
    Tensor.lerp,
    Tensor.mean,
    Tensor.quantile,
    Tensor.std,
}
INEXACT_FACTORIES = {torch.linspace, torch.randn}


class PortableArithmetic(TorchFunctionMode):
    """Within this block, the inexact functions that the suite's attacks call work in float64."""

    def __torch_function__(
        self, func: Callable[..., Any], types: object, args: tuple[Any, ...] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in INEXACT_FACTORIES:
            return func(*args, **kwargs, dtype=torch.float64).float()
        if func in INEXACT:
            widened = [value.double() if isinstance(value, Tensor) else value for value in args]
            return func(*widened, **kwargs).float()
        return func(*args, **kwargs)
