"""The settings of a cell, validated and free of Hydra. This module doesn't import torch."""

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from bench.core.data_spec import DatasetSpec
from bench.core.settings import Settings
from bench.records.schema import SUITE, cell_title
from bench.util.files import digest, without_paths


class Recipe(Settings):
    """How a model is trained."""

    epochs: int = Field(ge=1, le=100_000)
    batch_size: int = Field(ge=2)
    optimizer: Literal["sgd", "adam", "adamw"]
    learning_rate: float = Field(gt=0)
    momentum: float = Field(default=0.9, ge=0, lt=1)
    weight_decay: float = Field(default=0.0, ge=0)
    schedule: Literal["constant", "one_cycle"] = "constant"
    milestones: tuple[int, ...] = ()  # epochs at which the learning rate falls to a tenth
    crop_padding: int = Field(default=0, ge=0)
    flip: bool = False
    rotation: float = Field(default=0.0, ge=0, le=180)  # degrees, either way

    def unaugmented(self) -> "Recipe":
        return self.model_copy(update={"crop_padding": 0, "flip": False, "rotation": 0.0})


class ModelSpec(Settings):
    """A network. `factory` is `package.module:name` or `path/to/file.py:name`, and is called with `args`."""

    name: str
    factory: str
    args: dict[str, Any] = Field(default_factory=dict)


class PluginSpec(Settings):
    """An attack or a defense with all its settings. `unhashed` names its added settings that are at their defaults."""

    name: str
    settings: dict[str, Any]
    unhashed: tuple[str, ...] = ()

    @property
    def hashed_settings(self) -> dict[str, Any]:
        """The settings that a record's ID depends on."""
        return {key: value for key, value in self.settings.items() if key not in self.unhashed}


class EncoderSpec(Settings):
    """A pretrained encoder. `digest` is a hash of the files in `folder`."""

    name: str
    folder: Path
    digest: str


class RunOptions(Settings):
    """Where and on what a cell runs. None of it is part of the cell's identity."""

    workdir: Path
    plugins: tuple[Path, ...] = ()
    device: str = "auto"
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    threads: int = Field(default=1, ge=1, le=1024)
    pictures: Literal["public", "all"] = "public"


class Cell(Settings):
    """One defense against one attack, with everything resolved.

    `changes` holds the settings that differ from the preset's, and `adjusted` those that the preset itself changed
    from a plugin's defaults. `overrides` make this cell again, given the data and the plugins.
    """

    preset: str
    dataset: DatasetSpec
    data_digest: str
    model: ModelSpec
    defender_model: ModelSpec
    train: Recipe
    attack: PluginSpec
    defense: PluginSpec
    seed: int = Field(ge=0, lt=2**32)
    label_noise: float = Field(ge=0, le=1)
    retrain: bool
    calibration_runs: int = Field(ge=1, le=1000)
    changes: dict[str, Any]
    adjusted: dict[str, Any]
    overrides: tuple[str, ...]
    options: RunOptions
    pretrained: EncoderSpec | None = None  # only if the defense declares that aid
    labels_digest: str | None = None  # of the labels that `dataset.labels` names
    imported: Path | None = None  # the folder of a poisoned set, which then supplies the data and the attack

    @property
    def suite_set(self) -> str | None:
        """The name of the suite's set, which then stands for the attack."""
        return self.attack.settings["set"] if self.attack.name == SUITE else None

    def shared(self) -> dict[str, Any]:
        """The cell's settings as its record shows them, with no local path."""
        return self._settings_with(self.attack.settings, self.defense.settings)

    def _settings_with(self, attack: dict[str, Any], defense: dict[str, Any]) -> dict[str, Any]:
        # Only where they are used, so that other cells keep their IDs.
        labels = {"labels": self.labels_digest} if self.labels_digest else {}
        encoder = {"pretrained": self.pretrained.model_dump(exclude={"folder"})} if self.pretrained else {}
        return without_paths(
            {
                "preset": self.preset,
                "dataset": {"name": self.dataset.name, "digest": self.data_digest, **labels},
                "model": self.model.model_dump(mode="json"),
                "defender": {"model": self.defender_model.model_dump(mode="json")},
                "train": self.train.model_dump(mode="json"),
                "attack": {"name": self.attack.name, **attack},
                "defense": {"name": self.defense.name, **defense},
                "seed": self.seed,
                "label_noise": self.label_noise,
                "calibration_runs": self.calibration_runs,
                **encoder,
            }
        )

    @property
    def id(self) -> str:
        words = "-".join([self.defense.name[:40], self.attack.name[:40], self.dataset.name[:40], f"seed{self.seed}"])
        attack = self.attack.hashed_settings
        defense = self.defense.hashed_settings
        # Plugins' settings count in full too, since two paths may end in one name.
        identity = digest(self._settings_with(attack, defense), attack, defense)
        return f"{re.sub(r'[^A-Za-z0-9_-]', '_', words)}-{identity[:10]}"

    @property
    def title(self) -> str:
        return cell_title(self.defense.name, self.attack.name, self.changes, self.dataset.name, self.seed)
