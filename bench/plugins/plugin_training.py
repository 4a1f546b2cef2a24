"""The `train` function that a plugin's context holds."""

import time
from dataclasses import dataclass

from bench.core.classifier import Classifier
from bench.core.images import ImageSet
from bench.models.model_cache import ModelCache, TrainingSpec


@dataclass
class PluginTraining:
    """Trains models of the same kind as `like`, through the cache.

    `seconds_spared` is the time that the cache has saved. A defense is charged for it, so that its cost doesn't depend
    on what ran before it.
    """

    models: ModelCache
    like: TrainingSpec
    title: str
    seconds_spared: float = 0.0

    def __call__(self, data: ImageSet, *, epochs: int | None = None) -> Classifier:
        started = time.perf_counter()
        trained = self.models.train(self.like.variant(data, epochs), self.title)
        seconds_spent = time.perf_counter() - started
        self.seconds_spared += trained.seconds - seconds_spent
        return trained.classifier
