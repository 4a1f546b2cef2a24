"""Finds the logits in whatever a user's network returns: a tuple, a dict, an object, or their probabilities."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from bench.util.errors import BenchError

LOGIT_NAMES = ("logits", "logit")
DEEPEST = 3  # levels of containers that are looked into
# The first words of autograd's names for operations.
TO_PROBABILITIES = ("Softmax", "LogSoftmax", "Sigmoid")
LINEAR = ("Addmm", "Mm", "Linear")
ONLY_RESHAPING = ("View", "UnsafeView", "Reshape", "Squeeze", "Unsqueeze", "Select", "Slice", "Clone", "ToCopy")
# What a network may end in, by the name of torch's function.
FINAL_STEPS = {"softmax": nn.Softmax(1), "log_softmax": nn.LogSoftmax(1), "sigmoid": nn.Sigmoid()}


@dataclass(frozen=True)
class ToLogits:
    """A forward hook that turns a network's output into N×K logits. Such logits pass untouched.

    It takes the tensor at `position` among those that have the shape of logits. It looks for them on every call, since
    a network with an auxiliary head returns more in training.
    """

    num_classes: int
    position: int = 0

    def __call__(self, network: nn.Module, inputs: tuple[Any, ...], output: Any) -> Any:
        if isinstance(output, Tensor) and output.shape[1:] == (self.num_classes,):
            return output
        if not inputs:  # a plugin called the network in a way of its own
            return output
        logits = self.pick(output, len(inputs[0]))
        if logits.shape[1] == self.num_classes:
            return logits
        # The one logit is the second class's log-odds, and the softmax of this pair is its sigmoid.
        return torch.cat([torch.zeros_like(logits), logits], 1)

    def pick(self, output: Any, count: int) -> Tensor:
        """Its tensor of the output for `count` images, with a row for each."""
        fitting = list(_shaped_like_logits(output, count, self.num_classes).values())
        return fitting[self.position].reshape(count, -1)


class WithoutFinalStep(nn.Module):
    """Runs a network up to the softmax or sigmoid that makes `width` numbers an image.

    The logits can't be had back afterwards, since a sure network's probabilities round to 0 and 1.
    """

    def __init__(self, network: nn.Module, step: str, width: int) -> None:
        super().__init__()
        self.network = network
        self.step = step
        self.width = width

    def forward(self, images: Tensor) -> Any:
        with _Skipping(self.step, len(images) * self.width):
            return self.network(images)


class _Skipping(TorchFunctionMode):
    """Within it, torch's function of this name returns a tensor of this many numbers unchanged."""

    def __init__(self, name: str, numbers: int) -> None:
        super().__init__()
        self.name = name
        self.numbers = numbers

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function.__name__ == self.name and args and args[0].numel() == self.numbers:
            return args[0]
        return function(*args, **kwargs or {})


def without_final_step(network: nn.Module, to_logits: ToLogits, images: Tensor, output: Any, name: str) -> nn.Module:
    """The network up to its logits. `output` is what it gave for these images."""
    returned = to_logits.pick(output, len(images))
    for step, apply in FINAL_STEPS.items():
        shortened = WithoutFinalStep(network, step, returned.shape[1]).eval()
        with torch.no_grad():
            logits = to_logits.pick(shortened(images.clone()), len(images))
        if torch.allclose(apply(logits), returned):
            return shortened
    sums_to_one = returned.min() >= 0 and torch.allclose(returned.sum(1), torch.ones(len(images)))
    if sums_to_one or _last_operation(returned).startswith("Sigmoid"):
        raise BenchError(f"The model {name} returns probabilities, and its logits can't be reached. Return those.")
    return network


def is_plain(output: Any, count: int, num_classes: int) -> bool:
    """Whether the output for this many images is their logits and nothing else."""
    return isinstance(output, Tensor) and output.shape == (count, num_classes)


def locate_logits(output: Any, count: int, num_classes: int, model_name: str) -> ToLogits:
    """The hook for a network that gave this output for `count` images. The output must carry its gradients' graph."""
    fitting = _shaped_like_logits(output, count, num_classes)
    if not fitting:
        raise BenchError(
            f"The model {model_name} returns {_described(output)} for {count} images of {num_classes} classes. "
            "It must return one logit for each class: give it a num_classes argument."
        )
    # Logits often come with their own probabilities.
    raw = [name for name, tensor in fitting.items() if not _last_operation(tensor).startswith(TO_PROBABILITIES)]
    choices = raw or list(fitting)
    # Features may happen to be as many as the classes.
    choices = [name for name in choices if not _feeds_linear_layer(fitting[name], fitting.values())] or choices
    if len(choices) > 1:
        raise BenchError(
            f"The model {model_name} returns several tensors that could be its logits: {', '.join(choices)}. "
            "Return them alone, or in a dict under the key 'logits'."
        )
    (chosen,) = choices
    return ToLogits(num_classes, list(fitting).index(chosen))


def _shaped_like_logits(output: Any, count: int, num_classes: int) -> dict[str, Tensor]:
    widths = (1, 2) if num_classes == 2 else (num_classes,)
    fitting = {}
    for name, tensor in _tensors(output).items():
        # A network that squeezes its output loses the first dimension of a batch of one.
        has_row_an_image = count == 1 or tensor.shape[:1] == (count,)
        long_sides = [side for side in tensor.shape if side != 1]
        is_table = len(long_sides) <= (1 if count == 1 else 2)
        if tensor.is_floating_point() and has_row_an_image and is_table and tensor.numel() // count in widths:
            fitting[name] = tensor
    return fitting


def _tensors(value: Any, name: str = "output", depth: int = 0) -> dict[str, Tensor]:
    """The tensors in an output, each under the expression that gives it. What is called logits hides all else."""
    if isinstance(value, Tensor):
        return {name: value}
    if depth == DEEPEST:
        return {}
    found: dict[str, Tensor] = {}
    for accessor, part in _parts(value).items():
        found |= _tensors(part, name + accessor, depth + 1)
    return found


def _parts(value: Any) -> dict[str, Any]:
    for key in LOGIT_NAMES:
        if isinstance(value, Mapping) and key in value:
            return {f"[{key!r}]": value[key]}
        if hasattr(value, key):
            return {f".{key}": getattr(value, key)}
    if isinstance(value, Mapping):
        return {f"[{key!r}]": part for key, part in value.items()}
    if isinstance(value, tuple | list):
        return {f"[{place}]": part for place, part in enumerate(value)}
    if dataclasses.is_dataclass(value):
        return {f".{field.name}": getattr(value, field.name) for field in dataclasses.fields(value)}
    return {f".{key}": part for key, part in getattr(value, "__dict__", {}).items()}


def _last_operation(tensor: Tensor) -> str:
    """The name of the last step that changed the tensor's values. The values alone can't tell a probability."""
    step = tensor.grad_fn
    while step is not None and step.name().startswith(ONLY_RESHAPING):
        step, _ = step.next_functions[0]
    return "" if step is None else step.name()


def _feeds_linear_layer(tensor: Tensor, others: Iterable[Tensor]) -> bool:
    """Whether one of the others is what a linear layer made of this tensor."""
    for other in others:
        step = other.grad_fn
        if step is None or not step.name().startswith(LINEAR):
            continue
        if tensor.grad_fn is not None and any(source is tensor.grad_fn for source, _ in step.next_functions):
            return True
    return False


def _described(output: Any) -> str:
    shapes = [str(tuple(tensor.shape)) for tensor in _tensors(output).values()]
    if not shapes:
        return f"a {type(output).__name__} with no tensor"
    return f"shape {' and '.join(shapes[:5])}"
