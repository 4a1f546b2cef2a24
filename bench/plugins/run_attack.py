"""Runs one attack on one training set, and keeps what it asks to remember in the cache."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from bench.core.attack import AttackContext, Poisoning
from bench.core.device import seeded
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.plugin_training import PluginTraining
from bench.plugins.registry import Plugin
from bench.util.cache import Cache
from bench.util.code_hash import bench_digest
from bench.util.files import digest

ATTACK_CODE = bench_digest(
    "plugins/run_attack", "plugins/plugin_training", "core/attack", "core/classifier", "core/images"
)


@dataclass(frozen=True)
class AttackRun:
    """One attack with its settings. `victim` is the victim's training, were there no attack."""

    models: ModelCache
    victim: TrainingSpec
    plugin: Plugin
    settings: dict[str, Any]

    def plant(self) -> Poisoning | None:
        """What the attack returns, still unchecked."""
        clean = self.victim.data
        rng = torch.Generator().manual_seed(self.victim.seed)
        key = digest(ATTACK_CODE, self.plugin.digest(self.settings), self.models.key(self.victim))
        context = AttackContext(
            data=clean.subset(torch.arange(len(clean))),  # a copy, since the clean set serves every cell of a process
            rng=rng,
            train=PluginTraining(self.models, self.victim, "Training for the attack"),
            remember=_Memory(self.models.cache, key, rng),
        )
        compute = self.models.compute
        with compute.active(), seeded(self.victim.seed, compute.device):
            return self.plugin.make(self.settings).plant(context)


@dataclass
class _Memory:
    """An attack's `remember`. Its calls are told apart by their order."""

    cache: Cache
    key: str
    rng: torch.Generator
    calls: int = 0

    def __call__(self, make: Callable[[], Tensor]) -> Tensor:
        key = digest(self.key, self.calls)
        self.calls += 1
        # The generator's state is kept too, so that later draws are the same whether or not `make` ran.
        tensor, rng_state = self.cache.fetch("pattern", key, lambda: [make().cpu(), self.rng.get_state()])
        self.rng.set_state(rng_state)
        return tensor
