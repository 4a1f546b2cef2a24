"""Finds a network's weights in a checkpoint, whatever dicts they lie in and whatever wrappers renamed them."""

from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bench.scanner.weights_file import HOW_TO_SAVE
from bench.util.errors import BenchError
from bench.util.progress import warn

# What scripts call the model that they train, as against its average or its teacher. The likeliest comes first.
USUAL_NAMES = ("state_dict", "model_state_dict", "model", "net")
# What DataParallel and torch.compile put into a key, at its start or around any part of the network.
WRAPPERS = ("module", "_orig_mod")
BATCH_COUNTER = "num_batches_tracked"  # older files lack it, and only training reads it
DEEPEST = 8
LONGEST_CAUSE = 300


class Misfit(Exception):
    """The file has weights, but not this network's. The message says how they differ."""


@dataclass(frozen=True)
class Saved:
    """A tensor of a checkpoint. `name` is its whole path, with dots, and `holder` the path of the dict that has it."""

    name: str
    holder: str
    tensor: Tensor


@dataclass(frozen=True)
class Match:
    """Saved tensors whose names, after `prefix`, are those of a network. `weights` has them by the network's keys."""

    prefix: str
    weights: dict[str, Saved]

    @property
    def place(self) -> str:
        return repr(self.prefix.removesuffix(".")) if self.prefix else "the top level"

    def same_weights(self, other: "Match") -> bool:
        if self.weights.keys() != other.weights.keys():
            return False
        return all(torch.equal(saved.tensor, other.weights[key].tensor) for key, saved in self.weights.items())


def load_weights(network: nn.Module, checkpoint: Any, path: Path) -> None:
    """Gives the network all of its weights from the checkpoint that was read from `path`, or raises."""
    tensors = _saved_tensors(checkpoint)
    if not tensors:
        raise BenchError(f"{path} holds no plain weights, and anything else in it could run code. {HOW_TO_SAVE}")
    own_state = network.state_dict()
    matches = _matches(tensors, list(own_state))
    if not matches:
        # A network may rename keys as it loads them. If it doesn't, torch's error says which differ.
        _load(network, _likeliest_state(checkpoint, tensors))
        return

    well_shaped = [match for match in matches if _has_shapes_of(match, own_state)]
    match = _choose(well_shaped, path) if well_shaped else matches[0]
    state = OrderedDict(own_state)
    state.update({key: saved.tensor for key, saved in match.weights.items()})
    # Some layers read their version from it.
    state._metadata = getattr(own_state, "_metadata", None)  # type: ignore[attr-defined]
    _load(network, state)
    _warn_of_unused(match, matches, tensors, path)


def _saved_tensors(checkpoint: Any) -> list[Saved]:
    found = []
    visited = set()

    def visit(container: Any, holder: str, depth: int) -> None:
        if not isinstance(container, dict | list | tuple) or id(container) in visited or depth > DEEPEST:
            return
        visited.add(id(container))
        for key, value in container.items() if isinstance(container, dict) else enumerate(container):
            if isinstance(value, Tensor):
                found.append(Saved(f"{holder}{key}", holder, value))
            else:
                visit(value, f"{holder}{key}.", depth + 1)

    visit(checkpoint, "", 0)
    return found


def _matches(tensors: list[Saved], keys: list[str]) -> list[Match]:
    """Every place in the checkpoint that has a tensor for each of these keys."""
    keys_by_name = {_unwrapped(key): key for key in keys}
    if len(keys_by_name) < len(keys):  # the network has a part of its own that is called as a wrapper is
        return []
    while keys_by_name:
        found = [_match(prefix, tensors, keys_by_name) for prefix in _prefixes(tensors, next(iter(keys_by_name)))]
        matches = [match for match in found if match]
        if matches:
            return matches
        # The network may itself be a wrapper around the one that was saved.
        keys_by_name = _without_common_start(keys_by_name)
    return []


def _prefixes(tensors: list[Saved], wanted: str) -> list[str]:
    """All that stands before this name in the checkpoint."""
    prefixes = []
    for saved in tensors:
        parts = saved.name.split(".")
        for length in range(len(parts)):
            if _unwrapped(".".join(parts[length:])) == wanted:
                prefixes.append("".join(f"{part}." for part in parts[:length]))
    return list(dict.fromkeys(prefixes))


def _match(prefix: str, tensors: list[Saved], keys_by_name: dict[str, str]) -> Match | None:
    weights = {}
    others = []
    for saved in tensors:
        if not saved.name.startswith(prefix):
            continue
        key = keys_by_name.get(_unwrapped(saved.name.removeprefix(prefix)))
        if key is None or key in weights:
            others.append(saved)
        else:
            weights[key] = saved
    if any(key not in weights and not key.endswith(BATCH_COUNTER) for key in keys_by_name.values()):
        return None
    # A deeper network's weights hold every key of a shallower one, and are not its weights.
    holders = {saved.holder for saved in weights.values()}
    if any(saved.holder in holders for saved in others):
        return None
    return Match(prefix, weights)


def _choose(matches: list[Match], path: Path) -> Match:
    """The one set of weights that these hold, or else the one under a usual name."""
    distinct: list[Match] = []
    for match in sorted(matches, key=_unusualness):
        if not any(match.same_weights(other) for other in distinct):
            distinct.append(match)
    chosen, *others = distinct
    if not others:
        return chosen
    if _unusualness(chosen) == _unusualness(others[0]):
        places = " and ".join(match.place for match in distinct)
        raise BenchError(
            f"{path} holds several sets of weights that fit the model, under {places}. Save the one to inspect alone."
        )
    warn(f"{path} holds several sets of weights. Taking {chosen.place}, and not {others[0].place}.")
    return chosen


def _unusualness(match: Match) -> list[int]:
    """Sorts the top level first, then the usual names in their order, and last all others as equals."""
    names = [name for name in match.prefix.split(".") if name and name not in WRAPPERS]
    ranks = [USUAL_NAMES.index(name) if name in USUAL_NAMES else len(USUAL_NAMES) for name in names]
    if len(USUAL_NAMES) in ranks:
        return [len(USUAL_NAMES)]
    return ranks


def _has_shapes_of(match: Match, own_state: dict[str, Tensor]) -> bool:
    return all(saved.tensor.shape == own_state[key].shape for key, saved in match.weights.items())


def _warn_of_unused(chosen: Match, matches: list[Match], tensors: list[Saved], path: Path) -> None:
    """A wrapper's own tensors may have mattered, as a normalisation of the inputs does."""
    holders = {saved.holder for saved in chosen.weights.values()}
    matched = {saved.name for match in matches for saved in match.weights.values()}
    unused = [saved.name for saved in tensors if saved.holder in holders and saved.name not in matched]
    if unused:
        warn(f"the model has no place for {len(unused)} of the tensors in {path}, such as {unused[0]!r}.")


def _likeliest_state(checkpoint: Any, tensors: list[Saved]) -> dict[str, Any]:
    """The state dict under a usual name or at the top, without what all its keys start with."""
    if not isinstance(checkpoint, dict):
        return {saved.name: saved.tensor for saved in tensors}
    usual = [checkpoint[name] for name in USUAL_NAMES if isinstance(checkpoint.get(name), dict)]
    state = usual[0] if usual else checkpoint
    for wrapper in (*WRAPPERS, "model"):
        if all(str(key).startswith(f"{wrapper}.") for key in state):
            state = {key.removeprefix(f"{wrapper}."): value for key, value in state.items()}
    return state


def _load(network: nn.Module, state: dict[str, Any]) -> None:
    if not all(isinstance(key, str) for key in state):
        raise Misfit("its keys aren't the names of layers")
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        # torch's first line only names the network's class.
        cause = str(error).partition("\n")[2] or str(error)
        raise Misfit(" ".join(cause.split())[:LONGEST_CAUSE]) from error


def _unwrapped(key: str) -> str:
    return ".".join(part for part in key.split(".") if part not in WRAPPERS)


def _without_common_start(keys_by_name: dict[str, str]) -> dict[str, str]:
    """The names without the first part that all share, or none if they share none."""
    start = next(iter(keys_by_name)).partition(".")[0] + "."
    if not all(name.startswith(start) for name in keys_by_name):
        return {}
    return {name.removeprefix(start): key for name, key in keys_by_name.items()}
