"""Trainings of several lengths for the cost of the longest.

At a constant learning rate an epoch doesn't depend on how many follow it. So the state after each one is kept, and a
longer training goes on from there. It ends with the weights that `bench run` would train.
"""

import dataclasses
import sys

from bench.core.classifier import Classifier
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.train_loop import Training, initial_network
from bench.util.progress import progress_bar

CACHE_KIND = "epoch"


def train_on(models: ModelCache, spec: TrainingSpec) -> Classifier:
    """The model of `spec`. Only the epochs that no earlier call has run are trained."""
    if spec.recipe.schedule != "constant":
        sys.exit("error: only a training at a constant rate can go on from a shorter one. Add train.schedule=constant.")
    with models.compute.active(), progress_bar("Training", spec.recipe.epochs) as show:
        network = initial_network(spec.build_network, spec.data, spec.seed)
        training = Training(network, spec.data, spec.recipe, spec.seed, models.compute)
        for epoch in range(spec.recipe.epochs):
            key = models.key(_cut_to(spec, epoch + 1))
            with models.cache.claim(CACHE_KIND, key) as state:
                if state is None:
                    training.epoch(epoch)
                    models.cache.write(CACHE_KIND, key, training.state_dict())
                else:
                    training.load_state_dict(state)
            show(epoch + 1)
    return Classifier(network, models.compute)


def _cut_to(spec: TrainingSpec, epochs: int) -> TrainingSpec:
    return dataclasses.replace(spec, recipe=spec.recipe.model_copy(update={"epochs": epochs}))
