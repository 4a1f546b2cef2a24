"""Trains a model on the user's images, or takes theirs, and has a defense inspect it."""

import dataclasses
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor

from bench.core.classifier import Classifier
from bench.core.defense import Aids, Backdoor, Defense
from bench.core.device import Compute
from bench.core.images import ImageSet
from bench.core.specs import EncoderSpec, ModelSpec, Recipe
from bench.data.collection import Collection, class_order
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.timm_encoder import TimmEncoder
from bench.plugins.check_findings import CheckedFindings
from bench.plugins.registry import Plugin
from bench.plugins.run_defense import DefenseRun
from bench.scanner.encoder_choice import choose_encoder
from bench.scanner.model_check import accuracy_of, checked_accuracy
from bench.scanner.own_model import OwnModel
from bench.scanner.sufficiency import Accuracy, check_scannable, doubts, median_class_size
from bench.util.cache import Cache
from bench.util.errors import BenchError, Skip

# The cpu preset's networks, for grey and for colour images.
TINY = ModelSpec(name="tiny", factory="bench.models.small:SmallNet", args={"width": 16})
SMALL = ModelSpec(name="small", factory="bench.models.small:SmallNet", args={"width": 24})
PHOTO = ModelSpec(name="photo", factory="bench.models.photo:PhotoNet")
LARGEST_FOR_SMALL = 64  # pixels on the short side
# The model sees about this many images in all, which is the cpu preset's budget on CIFAR-10.
IMAGES_SEEN = 300_000
MOST_EPOCHS = 10
HELD_SHARE = 0.1
MOST_TESTED = 1000

Verdict = Literal["clean", "backdoor", "inconclusive"]


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """How to scan. `pretrained` is the value of --pretrained."""

    plugin: Plugin
    compute: Compute
    seed: int = 0
    epochs: int | None = None
    pretrained: str | None = None
    own: OwnModel | None = None

    @property
    def defense(self) -> Defense:
        return self.plugin.make({})


@dataclass(frozen=True, kw_only=True)
class Scan:
    """What a scan found.

    `classes` are the user's names for the labels of `data`. `doubts` say why it could have missed a backdoor.
    """

    options: ScanOptions
    collection: Collection
    data: ImageSet
    classes: list[str]
    findings: CheckedFindings
    classifier: Classifier
    model: str
    accuracy: Accuracy
    encoder: EncoderSpec | None
    doubts: dict[str, str]

    @property
    def verdict(self) -> Verdict:
        if self.findings.backdoors:
            return "backdoor"
        return "inconclusive" if self.doubts else "clean"

    def suspects(self, backdoor: Backdoor | None = None) -> list[int]:
        """The places in `data` of all suspects, or of one backdoor's. The most suspect comes first."""
        is_suspect = self.findings.remove
        if backdoor is not None:
            is_suspect = is_suspect & (self.data.labels == backdoor.target)
        suspects = is_suspect.nonzero().flatten()
        return suspects[self.findings.scores[suspects].argsort(descending=True, stable=True)].tolist()

    def facts_of(self, backdoor: Backdoor) -> dict[str, Any]:
        return {
            "target": self.classes[backdoor.target],
            "source": None if backdoor.source is None else self.classes[backdoor.source],
            "suspects": len(self.suspects(backdoor)),
            "clean_label": backdoor.clean_label,
        }

    def cleared(self) -> list[Tensor]:
        """The groups that were examined and found harmless, but for those that are mostly a backdoor's suspects."""
        remove = self.findings.remove
        return [group[~remove[group]] for group in self.findings.cleared if 2 * remove[group].sum() < len(group)]

    def label_of(self, group: Tensor) -> str | None:
        """The class of these images, if they have only one."""
        label, *others = self.data.labels[group].unique().tolist()
        return None if others else self.classes[label]


def run_scan(collection: Collection, options: ScanOptions) -> Scan:
    check_scannable(collection)
    own = options.own
    compute = options.compute
    # A user's model numbers its classes as ImageFolder does, where "10" comes before "2".
    labels = sorted(set(collection.labels)) if own and own.sorts_as_text else class_order(collection.labels)
    classes = [collection.names.get(label, label) for label in labels]
    data = collection.image_set(labels)
    encoder = choose_encoder(options.pretrained, options.defense, short_side=min(data.shape[1:]))

    with tempfile.TemporaryDirectory() as folder, compute.active():
        run = defense_run(data, options, encoder.spec, Cache(Path(folder)))
        if own:
            classifier, accuracy = _load_model(own, data, classes, compute)
            description = f"your model {own.spec.name}"
        else:
            classifier, accuracy = _train_model(run.models, run.defender)
            description = f"a small network, trained for {run.defender.recipe.epochs} epochs"
        findings = _inspect(run, classifier)
    return Scan(
        options=options,
        collection=collection,
        data=data,
        classes=classes,
        findings=findings,
        classifier=classifier,
        model=description,
        accuracy=accuracy,
        encoder=encoder.spec,
        doubts=doubts(len(data), len(classes), median_class_size(collection.labels), accuracy, encoder.is_lacking),
    )


def defense_run(data: ImageSet, options: ScanOptions, encoder: EncoderSpec | None, cache: Cache) -> DefenseRun:
    models = ModelCache(cache, options.compute, checkpoint_seconds=float("inf"))
    training = TrainingSpec(data, _network(data), _recipe(len(data), options.epochs), options.seed)
    settings = options.plugin.defaults
    if encoder is None:
        return DefenseRun(models, training, options.plugin, settings)
    aids = Aids(pretrained=TimmEncoder(encoder, cache, options.compute))
    return DefenseRun(models, training, options.plugin, {**settings, **options.defense.encoder_settings}, aids)


def _load_model(own: OwnModel, data: ImageSet, classes: list[str], compute: Compute) -> tuple[Classifier, Accuracy]:
    classifier = Classifier(own.load(data), compute)
    order = torch.randperm(len(data), generator=torch.Generator().manual_seed(0))
    return classifier, checked_accuracy(own, classifier, data.subset(order[:MOST_TESTED]), classes)


def _train_model(models: ModelCache, training: TrainingSpec) -> tuple[Classifier, Accuracy]:
    """Its accuracy is measured on images that it hasn't seen, since it can learn even random labels by heart."""
    data = training.data
    held = data.share_of_each_class(min(HELD_SHARE, MOST_TESTED / len(data)))
    if not len(held):  # each class's share rounds to nothing
        held = torch.arange(0, len(data), max(round(1 / HELD_SHARE), len(data) // MOST_TESTED))
    # Training copies its images twice, so a very large set gives only as many as one epoch's budget.
    surplus = torch.randperm(len(data), generator=torch.Generator().manual_seed(0))[IMAGES_SEEN:]
    studied = data.without(torch.cat([held, surplus]))
    classifier = models.train(dataclasses.replace(training, data=studied), "Training a model").classifier
    return classifier, accuracy_of(classifier.predict(data.images[held]), data.labels[held])


def _network(data: ImageSet) -> ModelSpec:
    channels, height, width = data.shape
    if min(height, width) > LARGEST_FOR_SMALL:
        return PHOTO
    return TINY if channels == 1 else SMALL


def _recipe(images: int, epochs: int | None) -> Recipe:
    return Recipe(
        epochs=epochs or max(1, min(MOST_EPOCHS, round(IMAGES_SEEN / images))),
        batch_size=min(64, max(8, images // 50)),
        optimizer="adamw",
        learning_rate=3e-3,
        weight_decay=0.01,
        schedule="one_cycle",
    )


def _inspect(run: DefenseRun, classifier: Classifier) -> CheckedFindings:
    try:
        findings = run.inspect(classifier, in_place=True)
    except Skip as skip:
        raise BenchError(f"{run.plugin.name} doesn't apply: {skip}. Use another --defense or --model.") from None
    if findings.backdoors is None:
        raise BenchError(f"{run.plugin.name} gave no verdict. Leave out --defense.")
    return findings
