"""Builds a network from the import path of its class or function."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from torch import nn

from bench.core.specs import ModelSpec
from bench.models.layout import UsualLayout, runs_channels_last
from bench.models.outputs import ToLogits, is_plain, locate_logits, without_final_step
from bench.util.code_hash import digest_with_imports
from bench.util.errors import BenchError
from bench.util.files import digest

Shape = tuple[int, int, int]  # of an image: channels, height, width
TRIAL_IMAGES = 2


def build_network(spec: ModelSpec, num_classes: int, shape: Shape) -> nn.Module:
    """A new network that takes images of this shape in any layout, and returns a logit for each class."""
    return adapted(call_factory(spec, num_classes, shape), spec.name, num_classes, shape)


def call_factory(spec: ModelSpec, num_classes: int, shape: Shape) -> nn.Module:
    """The network as its author wrote it. The factory is given `num_classes` and `shape` if it takes them."""
    factory = _factory(spec.factory)
    parameters = inspect.signature(factory).parameters
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments: dict[str, Any] = {}
    if "shape" in parameters:
        arguments["shape"] = shape
    if "num_classes" in parameters or takes_any_keyword:
        arguments["num_classes"] = num_classes
    with _blaming_the_model(spec.name, shape):
        return factory(**arguments | spec.args).eval()


def adapted(network: nn.Module, name: str, num_classes: int, shape: Shape) -> nn.Module:
    """Tries the network, and fits it to the benchmark. One that needs no fitting computes exactly what it did."""
    images = torch.rand(TRIAL_IMAGES, *shape, generator=torch.Generator().manual_seed(0))
    with _blaming_the_model(name, shape), torch.no_grad():
        output = network(images.clone())  # a copy, since a network may change its input in place

    to_logits = ToLogits(num_classes)
    if not is_plain(output, TRIAL_IMAGES, num_classes):
        with _blaming_the_model(name, shape), torch.enable_grad():
            output = network(images.detach().requires_grad_().clone())
        to_logits = locate_logits(output, TRIAL_IMAGES, num_classes, name)
    with torch.random.fork_rng(devices=[]):
        network = without_final_step(network, to_logits, images, output, name)

    if not runs_channels_last(network, images):
        network = UsualLayout(network).eval()
    elif isinstance(network, torch.jit.ScriptModule):  # which takes no hooks
        network = nn.Sequential(network).eval()
    network.register_forward_hook(to_logits)
    return network


@functools.cache
def model_code(factory: str) -> str:
    """A hash of the code that defines the network, as it was when it was imported."""
    _, _, name = factory.rpartition(":")
    file = getattr(inspect.getmodule(_factory(factory)), "__file__", None)
    return digest(name, digest_with_imports(Path(file)) if file else factory)


@contextlib.contextmanager
def _blaming_the_model(name: str, shape: Shape) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise BenchError(
            f"The model {name} doesn't run on {'×'.join(map(str, shape))} images: {error}. "
            "Give the size that it takes, with --size or dataset.size."
        ) from error


@functools.cache
def _factory(path: str) -> Callable[..., nn.Module]:
    location, _, name = path.rpartition(":")
    try:
        module = _import_file(Path(location)) if location.endswith(".py") else _import_module(location)
        return getattr(module, name)
    except Exception as error:
        raise BenchError(
            f"Can't load the model {path}: {error}. Name one as package.module:Class or as path/to/file.py:Class."
        ) from error


def _import_module(name: str) -> object:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return importlib.import_module(name)


def _import_file(file: Path) -> object:
    spec = importlib.util.spec_from_file_location(f"cleansebench_model_{digest(str(file.resolve()))}", file)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    sys.path.append(str(file.resolve().parent))  # for the files beside it that it imports
    spec.loader.exec_module(module)
    return module
