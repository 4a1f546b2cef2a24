"""Finds a network's weights in a checkpoint.

Each tensor is named by its whole path through the checkpoint, without the names of torch's wrappers. The weights are
those under the prefix at which the most names and shapes are the network's.
"""

from collections import Counter, OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bench.scanner.weights_file import HOW_TO_SAVE
from bench.util.errors import BenchError
from bench.util.progress import say

# Where scripts save the model that they train, as against its average or its teacher. The likeliest comes first.
USUAL_PLACES = ((), ("state_dict",), ("model_state_dict",), ("model",), ("net",), ("state_dict", "model"))
# What DataParallel and torch.compile put into a key, at its start or around any part of the network.
WRAPPERS = ("module", "_orig_mod")
BATCH_COUNTER = "num_batches_tracked"  # older files lack it, and only training reads it
LONGEST_CAUSE = 300

Name = tuple[str, ...]


class Misfit(Exception):
    """The file has weights, but not this network's. The message says how they differ."""


@dataclass(frozen=True)
class Saved:
    """A tensor of a checkpoint. `holder` is the name of the dict that has it."""

    name: Name
    holder: Name
    tensor: Tensor


def load_weights(network: nn.Module, checkpoint: Any, path: Path) -> None:
    """Gives the network all of its weights from the checkpoint that was read from `path`, or raises."""
    tensors = _saved_tensors(checkpoint, (), set())
    if not tensors:
        raise BenchError(f"{path} holds no plain weights, and anything else in it could run code. {HOW_TO_SAVE}")
    own_state = network.state_dict()
    keys = {_name(key): key for key in own_state}
    states = {prefix: _state_under(prefix, tensors, keys) for prefix in _best_prefixes(tensors, own_state)}

    state = OrderedDict((key, count) for key, count in own_state.items() if key.endswith(BATCH_COUNTER))
    state.update(_choose(states, path))
    # Some layers read their version from it.
    state._metadata = getattr(own_state, "_metadata", None)  # type: ignore[attr-defined]
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        # torch's first line only names the network's class.
        cause = str(error).partition("\n")[2] or str(error)
        raise Misfit(" ".join(cause.split())[:LONGEST_CAUSE]) from error


def _name(key: object) -> Name:
    return tuple(part for part in str(key).split(".") if part not in WRAPPERS)


def _saved_tensors(checkpoint: Any, holder: Name, visited: set[int]) -> list[Saved]:
    if not isinstance(checkpoint, dict | list | tuple) or id(checkpoint) in visited:
        return []
    visited.add(id(checkpoint))
    found = []
    for key, value in _entries(checkpoint).items():
        name = holder + _name(key)
        if isinstance(value, Tensor):
            found.append(Saved(name, holder, value))
        else:
            found += _saved_tensors(value, name, visited)
    return found


def _entries(container: Any) -> dict[Any, Any]:
    """Its items, and for the stand-in of an object its attributes. A whole model gives its state dict."""
    if not isinstance(container, dict):
        return dict(enumerate(container))
    attributes = getattr(container, "__dict__", {})
    if "_modules" not in attributes:
        return {**attributes, **container}
    unsaved = attributes.get("_non_persistent_buffers_set", ())
    state = {key: buffer for key, buffer in attributes["_buffers"].items() if key not in unsaved}
    state.update(attributes["_parameters"])
    for part, module in attributes["_modules"].items():
        if module is not None:
            state.update({f"{part}.{key}": tensor for key, tensor in _entries(module).items()})
    return state


def _best_prefixes(tensors: list[Saved], own_state: dict[str, Tensor]) -> list[Name]:
    """Those under which the most names fit, and their shapes. With none at all, torch is to say what is missing."""
    shapes = {_name(key): tensor.shape for key, tensor in own_state.items()}
    fits: Counter[Name] = Counter()
    for saved in tensors:
        for length in range(len(saved.name)):
            prefix, rest = saved.name[:length], saved.name[length:]
            if rest in shapes:
                fits[prefix] += 1 + (saved.tensor.shape == shapes[rest])
    best = max(fits.values(), default=0)
    return [prefix for prefix, fit in fits.items() if fit == best] or [()]


def _state_under(prefix: Name, tensors: list[Saved], keys: dict[Name, str]) -> dict[str, Tensor]:
    """By the network's keys. Other tensors of the same dicts come along, so that a deeper network's don't fit."""
    under = {saved.name[len(prefix) :]: saved for saved in tensors if saved.name[: len(prefix)] == prefix}
    holders = {saved.holder for name, saved in under.items() if name in keys}
    return {keys.get(name, ".".join(name)): saved.tensor for name, saved in under.items() if saved.holder in holders}


def _choose(states: dict[Name, dict[str, Tensor]], path: Path) -> dict[str, Tensor]:
    """The one set of weights that these hold, or else the one in a usual place."""
    first, *others = states.values()
    if all(_are_equal(first, other) for other in others):
        return first
    places = " and ".join(map(_described, states))
    for prefix in USUAL_PLACES:
        if prefix in states:
            say(f"{path} holds weights under {places}. Taking {_described(prefix)}.")
            return states[prefix]
    raise BenchError(f"{path} holds weights that fit the model under {places}. Save those to inspect alone.")


def _are_equal(state: dict[str, Tensor], other: dict[str, Tensor]) -> bool:
    return state.keys() == other.keys() and all(torch.equal(tensor, other[key]) for key, tensor in state.items())


def _described(prefix: Name) -> str:
    return repr(".".join(prefix)) if prefix else "the top level"
