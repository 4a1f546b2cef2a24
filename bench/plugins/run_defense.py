"""Runs one defense on one training set, apart from the truth, and keeps its findings in the cache."""

import contextlib
import dataclasses
import functools
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bench.core.classifier import Classifier
from bench.core.defense import Aids, Checkpoint, DefenseContext
from bench.core.device import seeded
from bench.core.images import ImageSet, tensors_digest
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.timm_encoder import ENCODER_CODE
from bench.plugins import checkpoint
from bench.plugins.check_findings import CheckedFindings, check_findings
from bench.plugins.plugin_training import PluginTraining
from bench.plugins.registry import Plugin
from bench.util.code_hash import bench_digest
from bench.util.files import derived_seed, digest
from bench.util.progress import progress_bar

DEFENSE_CODE = bench_digest(
    "plugins/run_defense",
    "plugins/check_findings",
    "plugins/plugin_training",
    "core/defense",
    "core/classifier",
    "core/images",
)


@dataclass(frozen=True)
class DefenseRun:
    """One defense with its settings and aids. `defender` is the training of its model, on the suspect set.

    The defense's image i is image `order[i]` of that set. With no `order`, the set is shuffled by the seed.
    """

    models: ModelCache
    defender: TrainingSpec
    plugin: Plugin
    settings: dict[str, Any]
    aids: Aids = dataclasses.field(default_factory=Aids)
    order: Tensor | None = None

    @functools.cached_property
    def key(self) -> str:
        model = self.models.key(self.defender)
        order = None if self.order is None else tensors_digest(None, self.order)
        return digest(DEFENSE_CODE, self.plugin.digest(self.settings), model, _hashable(self.aids), order)

    def findings(self) -> CheckedFindings:
        """From the cache, or else on the defender's model, going on from the defense's checkpoint if it left one."""
        cache = self.models.cache
        with cache.claim("findings", self.key) as stored:
            if stored is None:
                stored = self.inspect(resumable=True).as_stored()
                cache.write("findings", self.key, stored)
        cache.discard(checkpoint.KIND, self.key)
        return CheckedFindings.from_stored(stored)

    def inspect(
        self, model: Classifier | None = None, resumable: bool = False, in_place: bool = False
    ) -> CheckedFindings:
        """Runs the defense on this model, or else on the defender's, which is trained only if the defense uses it.

        Only the defender's model is `resumable`, since the key names that. With a model of the caller's, `in_place`
        lends the defense the images themselves, which saves the memory of a shuffled copy.
        """
        data = self.defender.data
        compute = self.models.compute
        defense = self.plugin.make(self.settings)
        # Drawn even where an order is given, so that the defense's own draws are the same either way.
        shuffle, rng = seeded_shuffle(len(data), self.defender.seed)
        order = shuffle if self.order is None else self.order
        seed = rng.initial_seed()

        train = PluginTraining(self.models, self.defender, "Training for the defense")
        clock = checkpoint.Clock(train)
        progress = checkpoint.StoredCheckpoint(self.key, rng, clock) if resumable else Checkpoint()
        model = model or _TrainedOnFirstUse(clock, rng)
        lent = _reordered(data, order) if in_place else contextlib.nullcontext(data.subset(order))

        # For plugins that draw from the global generators.
        random.seed(seed)
        np.random.seed(seed)
        bar = progress_bar(f"Running {self.plugin.name}")
        with lent as shuffled, bar, compute.active(), seeded(seed, compute.device):
            context = DefenseContext(shuffled, model, _in_order(self.aids, order), rng, train, progress)
            clock.set(0)
            spared_before = _spared_by_encoder(self.aids)
            findings = defense.inspect(context)
            seconds = clock.read() + _spared_by_encoder(self.aids) - spared_before
        checked = check_findings(findings, data, order, seconds)
        return dataclasses.replace(checked, used_model=clock.used_model)


class _TrainedOnFirstUse(Classifier):
    """The defender's model. Neither the defense's clock nor its generators notice the training."""

    def __init__(self, clock: checkpoint.Clock, rng: torch.Generator) -> None:
        super().__init__(nn.Identity(), clock.training.models.compute)
        del self.network
        self._clock = clock
        self._rng = rng

    @functools.cached_property
    def network(self) -> nn.Module:  # type: ignore[override]
        training = self._clock.training
        seconds = self._clock.read()
        states = checkpoint.generator_states(self._rng, self.device)
        # The defense may be in a mode of its own, which must not reach a model that other cells share.
        with torch.inference_mode(False), torch.autocast(self.device.type, enabled=False):
            trained = training.models.train(training.like, "Training the defender's model")
        checkpoint.restore_generators(states, self._rng, self.device)
        self._clock.set(seconds)
        self._clock.used_model = True
        return trained.classifier.network


@contextlib.contextmanager
def _reordered(data: ImageSet, order: Tensor) -> Iterator[ImageSet]:
    """The set in this order, in its own memory. It gets its order back afterwards."""
    _permute(data.images, order)
    try:
        yield ImageSet(data.images, data.labels[order], data.num_classes)
    finally:
        _permute(data.images, order.argsort())


def _permute(images: Tensor, order: Tensor) -> None:
    """One row of pixels at a time, so that no whole copy is made."""
    for rows in images.unbind(2):
        rows.copy_(rows[order])


def seeded_shuffle(count: int, seed: int) -> tuple[Tensor, torch.Generator]:
    """An order in which an image's place gives no poison away, and the generator that the defense goes on with."""
    # A stream of its own: the attack's draws, from the cell's seed, can't be replayed from it.
    rng = torch.Generator().manual_seed(derived_seed("defense", seed))
    return torch.randperm(count, generator=rng), rng


def _spared_by_encoder(aids: Aids) -> float:
    return aids.pretrained.seconds_spared if aids.pretrained else 0.0


def _in_order(aids: Aids, order: Tensor) -> Aids:
    if aids.truth is None:
        return aids
    return dataclasses.replace(aids, truth=aids.truth[order])


def _hashable(aids: Aids) -> dict[str, Any]:
    """The aids as JSON values."""
    values = dict(vars(aids))
    if aids.clean_images is not None:
        values["clean_images"] = aids.clean_images.digest
    if aids.truth is not None:
        values["truth"] = aids.truth.nonzero().flatten().tolist()
    if aids.pretrained is not None:
        values["pretrained"] = aids.pretrained.digest, ENCODER_CODE
    return values
