"""The training loop. The data stays on the device, and the host waits for the device once an epoch."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from bench.core.device import Compute, cudnn_tuning, memory_format, seeded
from bench.core.images import ImageSet, to_unit
from bench.core.specs import Recipe
from bench.models.augment import augment
from bench.models.small import WhiteningStem

WARM_UP_SHARE = 0.3
# A prime above any number of epochs, so that no two trainings' epochs share a seed.
EPOCH_SEEDS = 100_003


class Training:
    """One network's training, an epoch at a time.

    Each epoch seeds its own random numbers, so a training that resumes from `state_dict` ends as an unbroken one does.
    """

    def __init__(self, network: nn.Module, data: ImageSet, recipe: Recipe, seed: int, compute: Compute) -> None:
        self.recipe = recipe
        self.seed = seed
        self.compute = compute
        self.layout = memory_format(compute.device)
        self.network = network.to(compute.device, memory_format=self.layout)  # type: ignore[call-overload]
        self.pixels = data.images.permute(0, 2, 3, 1).contiguous().to(compute.device)  # N×H×W×C
        self.labels = data.labels.to(compute.device)
        # float16 needs its loss scaled up, or small gradients round to zero.
        self.scaler = torch.amp.GradScaler(compute.device.type, enabled=compute.dtype == torch.float16)
        self.optimizer = _optimizer(self.network, recipe, compute)

    def epoch(self, number: int) -> Tensor:
        """Runs this epoch, counted from 0. Returns its mean loss and accuracy in percent, still on the device."""
        device = self.compute.device
        totals = torch.zeros(2, device=device)
        self.network.train()
        with seeded(self.seed * EPOCH_SEEDS + number + 1, device), cudnn_tuning(True):
            batches = self._shuffled_batches()
            for step, batch in enumerate(batches):
                epochs_done = number + (step + 0.5) / len(batches)
                for group in self.optimizer.param_groups:
                    group["lr"] = learning_rate(self.recipe, epochs_done)
                totals += self._step(batch) * len(batch)
        self.network.eval()
        images_seen = sum(map(len, batches))
        return totals / max(1, images_seen)

    def _shuffled_batches(self) -> list[Tensor]:
        order = torch.randperm(len(self.labels)).to(self.compute.device)
        # Batch norm can't train on a last batch of one image.
        return [batch for batch in order.split(self.recipe.batch_size) if len(batch) > 1]

    def _step(self, batch: Tensor) -> Tensor:
        images = to_unit(self.pixels.index_select(0, batch).permute(0, 3, 1, 2))
        images = augment(images, self.recipe).contiguous(memory_format=self.layout)
        labels = self.labels.index_select(0, batch)
        with self.compute.autocast():
            logits = self.network(images)
        loss = functional.cross_entropy(logits.float(), labels)
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()
        self.scaler.step(self.optimizer)
        self.scaler.update()
        accuracy = 100 * (logits.argmax(1) == labels).float().mean()
        return torch.stack([loss.detach(), accuracy])

    def state_dict(self) -> dict[str, Any]:
        return {part: getattr(self, part).state_dict() for part in ("network", "optimizer", "scaler")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for part, value in state.items():
            getattr(self, part).load_state_dict(value)


def initial_network(build: Callable[[], nn.Module], data: ImageSet, seed: int) -> nn.Module:
    """A network with seeded weights. A whitening stem takes its filters from the training images."""
    with seeded(seed, torch.device("cpu")), torch.no_grad():
        network = build()
        for layer in network.modules():
            if isinstance(layer, WhiteningStem):
                layer.prepare(data.images)
    return network


def learning_rate(recipe: Recipe, epochs_done: float) -> float:
    """A function of the time alone, so that a resumed training needs no scheduler's state."""
    milestones_passed = sum(epochs_done >= milestone for milestone in recipe.milestones)
    rate = recipe.learning_rate * 0.1**milestones_passed
    if recipe.schedule == "constant":
        return rate
    # One cycle: a straight rise from a 25th of the rate, and then half a cosine down to zero.
    share = epochs_done / recipe.epochs
    if share < WARM_UP_SHARE:
        return rate * (0.04 + 0.96 * share / WARM_UP_SHARE)
    return rate * (1 + math.cos(math.pi * (share - WARM_UP_SHARE) / (1 - WARM_UP_SHARE))) / 2


def _optimizer(network: nn.Module, recipe: Recipe, compute: Compute) -> torch.optim.Optimizer:
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    options: dict[str, Any] = {"lr": recipe.learning_rate, "weight_decay": recipe.weight_decay}
    can_fuse = compute.device.type in ("cpu", "cuda")
    if recipe.optimizer == "sgd":
        # Fused SGD allocates its momentum without filling it, and a first step that the scaler skips leaves it so.
        may_skip_steps = compute.dtype == torch.float16
        return torch.optim.SGD(parameters, momentum=recipe.momentum, fused=can_fuse and not may_skip_steps, **options)
    adam = torch.optim.AdamW if recipe.optimizer == "adamw" else torch.optim.Adam
    return adam(parameters, betas=(recipe.momentum, 0.999), fused=can_fuse, **options)
