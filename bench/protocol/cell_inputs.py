"""What a cell's settings come to: its data, its plugins, and the models that it needs."""

import dataclasses
import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor

from bench.core.hardware import choose_compute
from bench.core.images import ImageSet
from bench.core.specs import Cell
from bench.data import Dataset, load_dataset
from bench.exchange.other_labels import with_other_labels
from bench.exchange.reading import ImportedSet, read_set
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.aids import aid_images
from bench.plugins.registry import Plugin, load_plugins
from bench.plugins.run_defense import seeded_shuffle
from bench.plugins.truth import with_label_noise
from bench.records.schema import CONTROL
from bench.suite.manifest import SuiteSet, suite_set
from bench.util.cache import Cache
from bench.util.errors import BenchError

FIRST_CALIBRATION_SEED = 1_000_000


@dataclass(frozen=True)
class CellInputs:
    """Each part is loaded when it is first used. Nothing here trains a model or runs a plugin."""

    cell: Cell
    models: ModelCache

    @classmethod
    def of(cls, cell: Cell, device: str | None = None, progress_note: Path | None = None) -> "CellInputs":
        """`device` takes the place of the cell's own. `progress_note` is the cache's."""
        options = cell.options
        compute = choose_compute(device or options.device, options.precision, options.threads)
        cache = Cache(options.workdir / "cache", progress_note)
        return cls(cell, ModelCache(cache, compute))

    @cached_property
    def imported(self) -> ImportedSet | None:
        """The folder that stands for the data set and the attack, if there is one."""
        if self.cell.imported is None:
            return None
        found = read_set(self.cell.imported)
        if found.digest != self.cell.attack.settings["set"]:
            raise _changed(self.cell.imported)
        return found

    @cached_property
    def frozen(self) -> SuiteSet | None:
        """The set of the suite that stands for the attack, if there is one."""
        return suite_set(self.cell.suite_set) if self.cell.suite_set else None

    @cached_property
    def dataset(self) -> Dataset:
        if self.imported:
            return self.imported.dataset
        dataset = load_dataset(self.cell.dataset, self.cell.options.workdir)
        if dataset.digest != self.cell.data_digest:
            raise _changed(f"The data set {self.cell.dataset.name}")
        return dataset

    @cached_property
    def clean(self) -> ImageSet:
        """The training set before the attack."""
        if self.imported:
            return self.imported.clean
        train = self.dataset.train
        if self.cell.dataset.labels:
            train = with_other_labels(train, self.cell.dataset.labels)
            if train.digest != self.cell.labels_digest:
                raise _changed(self.cell.dataset.labels)
        return with_label_noise(train, self.cell.label_noise, self.cell.seed)

    @cached_property
    def order(self) -> Tensor:
        """The order of the training images that the defense sees and an export writes, as indices into the set."""
        if self.imported:
            return self.imported.order
        if self.frozen:
            return torch.arange(len(self.clean))
        shuffle, _ = seeded_shuffle(len(self.clean), self.cell.seed)
        return shuffle

    @cached_property
    def attack(self) -> Plugin:
        return load_plugins(self.cell.options.plugins).get("attack", self.cell.attack.name)

    @property
    def family(self) -> str | None:
        """None for a set with no backdoor."""
        if self.frozen:
            return self.frozen.family if self.frozen.is_poisoned else None
        if self.cell.attack.name == CONTROL:
            return None
        return self.imported.attack.family if self.imported else self.attack.family

    @cached_property
    def defense(self) -> Plugin:
        return load_plugins(self.cell.options.plugins).get("defense", self.cell.defense.name)

    @cached_property
    def aid_names(self) -> list[str]:
        return sorted(self.defense.make(self.cell.defense.settings).needs())

    @property
    def may_picture(self) -> bool:
        """Whether the record may show the images. Records get shared, and a user's own images are private."""
        return self.cell.options.pictures == "all" or self.dataset.is_public

    def victim(self, data: ImageSet) -> TrainingSpec:
        return TrainingSpec(data, self.cell.model, self.cell.train, self.cell.seed)

    def defender(self, data: ImageSet) -> TrainingSpec:
        """The same as the victim, unless the recipe augments or the defender has another model."""
        return TrainingSpec(data, self.cell.defender_model, self.cell.train.unaugmented(), self.cell.seed)

    def calibration_controls(self) -> list[TrainingSpec]:
        """The clean models that a threshold is tuned on. Their seeds are never the one that is scored."""
        if "tuned_threshold" not in self.aid_names:
            return []
        other_seeds = (seed for seed in itertools.count(FIRST_CALIBRATION_SEED) if seed != self.cell.seed)
        seeds = itertools.islice(other_seeds, self.cell.calibration_runs)
        control = self.defender(self.clean)
        return [dataclasses.replace(control, seed=seed) for seed in seeds]

    def is_unseen(self) -> Tensor:
        """A mask of the test images that the defense hasn't seen."""
        test = self.dataset.test
        is_unseen = torch.ones(len(test), dtype=torch.bool)
        if "clean_images" in self.aid_names:
            is_unseen[aid_images(test)] = False
        return is_unseen


def _changed(what: object) -> BenchError:
    return BenchError(f"{what} changed after the grid began. Run it again.")
