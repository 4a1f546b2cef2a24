"""Trained models on demand: each is trained once, kept in the cache, and resumed if its training was cut short."""

import importlib.metadata
import math
import time
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from bench.core.classifier import Classifier
from bench.core.device import Compute
from bench.core.images import ImageSet, tensors_digest
from bench.core.specs import ModelSpec, Recipe
from bench.models.factory import build_network, model_code
from bench.models.train_loop import Training, initial_network
from bench.util.cache import Cache
from bench.util.code_hash import bench_digest
from bench.util.files import derived_seed, digest
from bench.util.progress import progress_bar

# Another torch rounds otherwise, and torchvision defines the blocks of the deep networks.
LIBRARIES = str(torch.__version__), importlib.metadata.version("torchvision")
TRAINING_CODE = digest(bench_digest("models/train_loop", "models/augment"), LIBRARIES)
PREDICTION_CODE = bench_digest("core/classifier", "core/images")


@dataclass(frozen=True)
class TrainingSpec:
    """All that decides a model's weights, apart from the hardware."""

    data: ImageSet
    model: ModelSpec
    recipe: Recipe
    seed: int

    def variant(self, data: ImageSet, epochs: int | None) -> "TrainingSpec":
        """What a plugin gets when it asks for a model: this kind, with a seed of its own."""
        recipe = Recipe.model_validate(self.recipe.model_dump() | {"epochs": epochs or self.recipe.epochs})
        return TrainingSpec(data, self.model, recipe, derived_seed("variant", self.seed))

    def build_network(self) -> nn.Module:
        return build_network(self.model, self.data.num_classes, self.data.shape)


@dataclass(frozen=True)
class Trained:
    """A model from the cache.

    `key` hashes how it was trained, and `weights_digest` what came of it: a GPU gives other weights each time.
    `seconds` is what the training took when it ran. `curve` holds the loss and the accuracy of each epoch.
    """

    key: str
    weights_digest: str
    classifier: Classifier
    seconds: float
    curve: dict[str, list[float]]
    cache: Cache

    def predict(self, images: Tensor) -> Tensor:
        """Through the cache, since the cell of every defense tests the same models on the same images."""
        key = digest(PREDICTION_CODE, self.key, self.weights_digest, tensors_digest(tuple(images.shape), images))
        return self.cache.fetch("predictions", key, lambda: self.classifier.predict(images))


@dataclass(frozen=True)
class ModelCache:
    """Trains the models that the cache lacks."""

    cache: Cache
    compute: Compute
    checkpoint_seconds: float = 5.0  # an epoch ends in a checkpoint if the last one is older than this
    deadline: float = math.inf  # by time.monotonic, at which the process will be killed

    def key(self, spec: TrainingSpec) -> str:
        model = model_code(spec.model.factory), spec.model.args
        recipe = spec.recipe.model_dump()
        return digest(TRAINING_CODE, spec.data.digest, model, recipe, spec.seed, self.compute.describe())

    def train(self, spec: TrainingSpec, title: str = "Training") -> Trained:
        key = self.key(spec)
        with self.compute.active():
            with self.cache.claim("model", key) as stored:
                if stored is None:
                    stored = self._train(spec, key, title)
                    self.cache.write("model", key, stored)
            network = spec.build_network()
        self.cache.discard("checkpoint", key)
        network.load_state_dict(stored["weights"])
        classifier = Classifier(network, self.compute)
        return Trained(key, _digest_of(stored["weights"]), classifier, stored["seconds"], stored["curve"], self.cache)

    def _train(self, spec: TrainingSpec, key: str, title: str) -> dict[str, Any]:
        network = initial_network(spec.build_network, spec.data, spec.seed)
        training = Training(network, spec.data, spec.recipe, spec.seed, self.compute)
        log: dict[str, Any] = {"seconds": 0.0, "curve": {"loss": [], "accuracy": []}}
        checkpoint = self.cache.read("checkpoint", key)
        if checkpoint:
            training.load_state_dict(checkpoint["training"])
            log = checkpoint["log"]

        epochs_done = len(log["curve"]["loss"])
        images_seen = epochs_done * len(spec.data)
        last_saved = time.perf_counter()

        # The bar hangs on a hook, so that the training loop, whose code is hashed, holds nothing but training.
        def count_batch(_: nn.Module, inputs: tuple[Any, ...]) -> None:
            nonlocal images_seen
            images_seen += len(inputs[0])
            show(images_seen)

        bar = progress_bar(title, spec.recipe.epochs * len(spec.data))
        with bar as show, network.register_forward_pre_hook(count_batch):
            for epoch in range(epochs_done, spec.recipe.epochs):
                started = time.perf_counter()
                loss, accuracy = training.epoch(epoch).tolist()
                log["seconds"] += time.perf_counter() - started
                log["curve"]["loss"].append(loss)
                log["curve"]["accuracy"].append(accuracy)
                may_be_the_last = time.monotonic() + self.checkpoint_seconds > self.deadline
                if may_be_the_last or time.perf_counter() - last_saved >= self.checkpoint_seconds:
                    self.cache.write("checkpoint", key, {"training": training.state_dict(), "log": log})
                    last_saved = time.perf_counter()
        weights = {name: value.cpu() for name, value in network.state_dict().items()}
        return {"weights": weights, **log}


def _digest_of(weights: dict[str, Tensor]) -> str:
    as_bytes = [value.flatten().view(torch.uint8) for value in weights.values()]  # NumPy has no bfloat16
    return tensors_digest(list(weights), *as_bytes)
