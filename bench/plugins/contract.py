"""The contract that every plugin must keep, checked in seconds on small drawn images."""

import contextlib
import functools
import inspect
import math
import tempfile
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from bench.core.attack import Attack, AttackContext
from bench.core.defense import Defense
from bench.core.device import Compute, seeded
from bench.core.encoder import Encoder
from bench.core.hardware import choose_compute
from bench.core.images import ImageSet, embed, to_unit
from bench.core.specs import ModelSpec
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.aids import give_aids
from bench.plugins.check_findings import CheckedFindings
from bench.plugins.drawn import MODEL, NARROW_MODEL, RECIPE, drawn_images
from bench.plugins.plugin_training import PluginTraining
from bench.plugins.registry import Plugin
from bench.plugins.run_defense import DefenseRun
from bench.plugins.truth import Truth, apply
from bench.util import progress
from bench.util.cache import Cache
from bench.util.errors import Skip, explain

FAKE_DEVICES = ("fake-cuda", "fake-mps")
# Classes, then channels, height and width.
WORLDS = ((4, (3, 12, 12)), (2, (1, 9, 14)))
PER_CLASS = 60
POISONS = 8


@dataclass(frozen=True)
class _Case:
    """One plugin on one drawn set. A GPU needn't repeat itself exactly, so only the CPU's case is `thorough`."""

    plugin: Plugin
    settings: dict[str, Any]
    models: ModelCache
    clean: ImageSet
    thorough: bool
    model: ModelSpec

    def training(self, data: ImageSet) -> TrainingSpec:
        """What the plugin's own trainings are like. One epoch is enough to show where the tensors are."""
        recipe = RECIPE if self.thorough else RECIPE.model_copy(update={"epochs": 1})
        return TrainingSpec(data, self.model, recipe, 0)


class _PixelEncoder(Encoder):
    """Takes a pretrained encoder's place, so that the check needs no download. It embeds an image as its pixels."""

    name = "pixels"
    digest = "pixels"

    def embed(self, images: torch.Tensor, size: int = 224) -> torch.Tensor:
        return to_unit(images.cpu()).flatten(1)


def problems(plugin: Plugin, settings: dict[str, Any] | None = None, device: str = "cpu") -> list[str]:
    """What is wrong with the plugin on this device, which may be a fake one. It may skip some cases, but not all."""
    plugin.check_requirements()
    check = _check_attack if plugin.kind == "attack" else _check_defense
    settings = _small_settings(plugin) | (settings or {})
    thorough = device == "cpu"
    found = []
    skips: list[str] = []
    attempts = [(*world, MODEL) for world in WORLDS] + [(*WORLDS[0], NARROW_MODEL)]
    for classes, shape, model in attempts:
        if model is NARROW_MODEL and len(skips) < len(WORLDS):
            break  # it is only for a plugin that has skipped all the rest
        world = f"with {classes} classes of {'×'.join(map(str, shape))} images"
        with _models_on(device) as models:
            case = _Case(plugin, settings, models, drawn_images(classes, shape, PER_CLASS), thorough, model)
            try:
                found += [f"{world}: {problem}" for problem in check(case)]
            except Skip as skip:
                skips.append(str(skip))
                continue
            except Exception as error:
                found.append(f"{world}: {explain(error)}{_line_in(plugin, error)}")
        if not thorough:
            break  # one set shows where the tensors are
    if len(skips) == len(attempts):
        found.append(f"it skipped every case ({skips[0]})")
    return found


def detects(plugin: Plugin) -> bool:
    """Whether a defense gives a verdict, as far as one small case can tell."""
    classes, shape = WORLDS[0]
    spec = TrainingSpec(drawn_images(classes, shape, PER_CLASS), MODEL, RECIPE, 0)
    with _models_on("cpu") as models, contextlib.suppress(Skip):
        run = DefenseRun(models, spec, plugin, plugin.settings(_small_settings(plugin)))
        return run.inspect().backdoors is not None
    return True


def _small_settings(plugin: Plugin) -> dict[str, Any]:
    return dict(plugin.cls.check_settings) if issubclass(plugin.cls, Defense) else {}


@contextlib.contextmanager
def _models_on(device: str) -> Iterator[ModelCache]:
    with _compute_on(device) as compute, compute.active(), progress.hidden():
        folder = Path(_scratch_folder().name)
        yield ModelCache(Cache(folder), compute, checkpoint_seconds=math.inf)


def _compute_on(device: str) -> contextlib.AbstractContextManager[Compute]:
    if device in FAKE_DEVICES:
        # Only now, since it rests on torch's private names, and a scan must not depend on those.
        from bench.plugins.fake_device import fake_device

        return fake_device("mps" if device == "fake-mps" else "cuda")
    return contextlib.nullcontext(choose_compute(device, "float32" if device == "cpu" else "auto"))


@functools.cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """One for the process, so that all the plugins that it checks share their models."""
    return tempfile.TemporaryDirectory()


def _check_attack(case: _Case) -> Iterator[str]:
    truth = _plant(case)
    if case.thorough and _plant(case).data.digest != truth.data.digest:
        yield "the same seed gave two different training sets. Draw random numbers from context.rng."
    if truth.poisoning is None:
        return
    mark = truth.poisoning.mark
    images = case.clean.images[: 2 * case.clean.num_classes]
    marked = mark(images.clone())
    if torch.equal(marked, images):
        yield "mark leaves the images as they are."
    if not torch.equal(marked, mark(images.clone())):
        yield "mark gives two results for the same images, so two models would be tested on different ones."


def _plant(case: _Case) -> Truth:
    """With nothing remembered, so that a second call does all the work again."""
    context = AttackContext(
        data=case.clean.subset(torch.arange(len(case.clean))),
        rng=torch.Generator().manual_seed(0),
        train=PluginTraining(case.models, case.training(case.clean), "Training"),
        remember=lambda make: make().cpu(),
    )
    attack = case.plugin.make({"per_source": POISONS, "rate": None} | case.settings)
    compute = case.models.compute
    with compute.active(), seeded(0, compute.device):
        return apply(case.clean, attack.plant(context))


def _check_defense(case: _Case) -> Iterator[str]:
    poisoned = _poisoned(case.clean)
    findings = _inspect(case, poisoned)
    yield from _faults_of(findings, case)
    if not case.thorough:
        return
    again = _inspect(case, poisoned)
    if not (torch.equal(findings.scores, again.scores) and torch.equal(findings.remove, again.remove)):
        yield "the same seed gave two different findings. Draw random numbers from context.rng."
    # A clean set has no true target to give, for one.
    with contextlib.suppress(Skip):
        yield from _faults_of(_inspect(case, apply(case.clean, None)), case)


def _poisoned(clean: ImageSet) -> Truth:
    pattern = torch.zeros(clean.shape)
    pattern[:, 2:4, 2:4] = 0.35
    context = AttackContext(clean, torch.Generator().manual_seed(0), None, None)  # type: ignore[arg-type]
    attack = Attack(sources=1, per_source=2 * POISONS)
    return apply(clean, attack.poison(context, lambda images: embed(images, pattern), pattern))


def _inspect(case: _Case, truth: Truth) -> CheckedFindings:
    test = drawn_images(case.clean.num_classes, case.clean.shape, 2 * PER_CLASS, seed=1)
    aids = give_aids(case.plugin.make(case.settings).needs(), truth, test, encoder=_PixelEncoder())
    run = DefenseRun(case.models, case.training(truth.data), case.plugin, case.plugin.settings(case.settings), aids)
    return run.inspect(case.models.train(TrainingSpec(truth.data, case.model, RECIPE, 0)).classifier)


def _faults_of(findings: CheckedFindings, case: _Case) -> Iterator[str]:
    if "tuned_threshold" in case.plugin.make(case.settings).needs() and findings.statistic is None:
        yield "it asks for a tuned threshold, but returns no statistic to tune it on."
    says_clean = findings.backdoors is not None and not findings.backdoors
    if says_clean and findings.remove.any():
        yield "it says clean (backdoors=[]) and yet removes images. With no detection, leave backdoors as None."


def _line_in(plugin: Plugin, error: Exception) -> str:
    """The last line of the plugin's own code that the error passed through."""
    folder = Path(inspect.getfile(plugin.cls)).parent
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).parent == folder]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
