"""Trains a model on the user's images, or takes theirs, and has a defense inspect it."""

import dataclasses
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bench.core.classifier import Classifier
from bench.core.defense import Aids
from bench.core.device import Compute
from bench.core.images import ImageSet
from bench.core.specs import ModelSpec, Recipe
from bench.data.collection import Collection, class_order
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.timm_encoder import TimmEncoder
from bench.plugins.check_findings import CheckedFindings
from bench.plugins.registry import Plugin
from bench.plugins.run_defense import DefenseRun
from bench.protocol import contract
from bench.scanner import DEFAULT_DEFENSE
from bench.scanner.lending import Loan
from bench.scanner.own_model import OwnModel
from bench.scanner.sufficiency import is_too_small_to_judge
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
MOST_HELD = 1000
# A model has hardly learned if it gets less than this share of the way from guessing to perfect.
LEARNED = 0.3


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """How to scan. Without a `cache_folder`, no model outlasts the scan."""

    seed: int = 0
    epochs: int | None = None
    own: OwnModel | None = None
    loan: Loan = dataclasses.field(default_factory=Loan)
    cache_folder: Path | None = None


@dataclass(frozen=True)
class Scan:
    """What a scan found.

    `classes` are the user's names for the labels of `data`. `accuracy` and `guessing` are in percent.
    """

    collection: Collection
    data: ImageSet
    classes: list[str]
    defense: str
    findings: CheckedFindings
    classifier: Classifier
    model: str
    accuracy: float
    guessing: float
    loan: Loan

    @property
    def weak_reasons(self) -> list[str]:
        """Why the verdict may not be trusted. A backdoor that shows in a small set is no less there."""
        reasons = []
        if self.accuracy < self.guessing + LEARNED * (100 - self.guessing):
            reasons.append("poor_model")
        if not self.findings.backdoors and is_too_small_to_judge(self.collection):
            reasons.append("too_small")
        return reasons


def check_defense(plugin: Plugin) -> None:
    """Before minutes go into training."""
    aids = plugin.make({}).needs()
    if aids:
        raise BenchError(f"{plugin.name} needs help that a scan can't give ({', '.join(aids)}). Leave out --defense.")
    if not contract.detects(plugin):
        raise BenchError(f"{plugin.name} can't tell a clean set from a poisoned one. Leave out --defense.")


def scan(collection: Collection, plugin: Plugin, compute: Compute, options: ScanOptions) -> Scan:
    own = options.own
    # A user's model numbers its classes as ImageFolder does, where "10" comes before "2".
    labels = sorted(set(collection.labels)) if own and own.sorts_as_text else class_order(collection.labels)
    classes = [collection.names.get(label, label) for label in labels]
    data = collection.image_set(labels)
    whole = TrainingSpec(data, _network(data, plugin), _recipe(len(data), options.epochs), options.seed)
    # Accuracy is measured on images that the model hasn't seen, since it can learn even random labels by heart.
    held = data.share_of_each_class(min(HELD_SHARE, MOST_HELD / len(data)))
    tested = data.subset(held) if len(held) else data

    with tempfile.TemporaryDirectory() as folder, compute.active():
        models = ModelCache(Cache(options.cache_folder or Path(folder)), compute, checkpoint_seconds=float("inf"))
        if own:
            classifier = Classifier(own.load(data), compute)
            description = f"your model {own.spec.name}"
        else:
            training = dataclasses.replace(whole, data=data.without(held))
            classifier = models.train(training, "Training a model").classifier
            description = f"a small network, trained for {whole.recipe.epochs} epochs"
        run = DefenseRun(models, whole, plugin, plugin.defaults)
        if options.loan.encoder:
            aids = Aids(pretrained=TimmEncoder(options.loan.encoder, models.cache, compute))
            run = dataclasses.replace(run, settings=plugin.defaults | {"encoder": True}, aids=aids)
        findings = _inspect(run, classifier, plugin.name)
        is_right = classifier.predict(tested.images) == tested.labels

    accuracy = 100 * float(is_right.float().mean())
    guessing = 100 * int(tested.labels.bincount().max()) / len(tested)
    return Scan(
        collection, data, classes, plugin.name, findings, classifier, description, accuracy, guessing, options.loan
    )


def _network(data: ImageSet, plugin: Plugin) -> ModelSpec:
    channels, height, width = data.shape
    if plugin.name == DEFAULT_DEFENSE and min(height, width) > LARGEST_FOR_SMALL:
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


def _inspect(run: DefenseRun, classifier: Classifier, defense: str) -> CheckedFindings:
    try:
        findings = run.inspect(classifier)
    except Skip as skip:
        raise BenchError(f"{defense} doesn't apply: {skip}. Use --defense re_plus.") from None
    if findings.backdoors is None:
        raise BenchError(f"{defense} gave no verdict. Leave out --defense.")
    return findings
