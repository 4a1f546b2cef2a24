"""Turns one point of a grid, which has one value for each key, into a validated cell."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from bench.core.attack import Attack
from bench.core.settings import validated
from bench.core.specs import Cell, EncoderSpec, ModelSpec, PluginSpec, Recipe, RunOptions
from bench.exchange.other_labels import file_and_name
from bench.grid.cell_config import compose_in_parts
from bench.grid.cell_data import CUSTOM, CellData, dataset_settings, resolve_dataset
from bench.grid.composer import Composer, check_choice, choices
from bench.grid.imported import PATH_KEY, Import, is_imported, resolve_import, without_what_a_folder_supplies
from bench.grid.overrides import Overrides, absolute_path, override
from bench.grid.presets import DEFAULT_PRESET, Preset, load_preset
from bench.grid.suite_cells import resolve_set
from bench.models.encoder_files import find_encoder
from bench.plugins.registry import KINDS, Plugin, Registry
from bench.records.schema import CONTROL, SUITE
from bench.suite.row import SET_KEY

PROTOCOL_KEYS = ("label_noise", "calibration_runs")


@dataclass(frozen=True)
class _Selection:
    """What a point chooses by name, with its preset's choice wherever it is silent."""

    preset: Preset
    data: CellData
    model: str
    recipe: str
    usual_recipe: str  # the preset's, whatever the point says
    plugins: dict[str, str]  # each kind's name
    imported: Import | None
    suite_set: PluginSpec | None

    @property
    def plugin_groups(self) -> list[str]:
        """The overrides that choose the plugins' configs. A ready set has none, so the control's stands in."""
        names = self.plugins | {"attack": CONTROL} if self.imported or self.suite_set else self.plugins
        return [override(kind, name) for kind, name in names.items()]


@dataclass(frozen=True)
class _ResolvedPlugin:
    """A plugin with its settings, and its share of the cell's `changes` and `adjusted`."""

    spec: PluginSpec
    changes: dict[str, Any]
    adjusted: dict[str, Any]


@dataclass(frozen=True)
class Resolver:
    """Makes the cells of one grid."""

    composer: Composer
    registry: Registry
    options: RunOptions
    # Once for each grid, so that the next one sees a network that has come back.
    _find_encoder: Callable[[str], EncoderSpec] = field(default_factory=lambda: functools.cache(find_encoder))

    def cell(self, point: Overrides) -> Cell:
        selection = self._select(point)
        data = selection.data
        if selection.imported:
            point = without_what_a_folder_supplies(point)
        groups = [*_model_overrides(selection.model), f"train={selection.recipe}", *selection.plugin_groups]
        settings = {key: text for key, text in point.items() if self._is_setting(key, selection)}
        config = compose_in_parts(self.composer, groups, settings)

        victim = validated(ModelSpec, config["model"], "model.")
        defender = victim
        if config["defender"]["model"] is not None:
            defender = self._named_model(str(config["defender"]["model"]))
        recipe = validated(Recipe, config["train"], "train.")
        attack = self._plugin("attack", selection, config)
        defense = self._plugin("defense", selection, config)

        # A cell's title lists its changes in this order.
        changes = attack.changes | defense.changes | self._training_changes(selection, recipe, victim)
        if "dataset.size" in point:
            changes["dataset.size"] = data.spec.size
        if data.labels:
            changes["dataset.labels"] = data.labels.title
        changes |= self._protocol_changes(config)
        if defender != victim:
            changes["defender.model"] = defender.name
        encoder = self._encoder(defense.spec, config)
        if encoder and config["pretrained"] != self.composer.compose([])["pretrained"]:
            changes["defense.pretrained"] = encoder.name  # it makes another contender, and not another board

        values = {
            "preset": selection.preset.name,
            "dataset": data.spec,
            "data_digest": data.digest,
            "labels_digest": data.labels.digest if data.labels else None,
            "imported": selection.imported.folder if selection.imported else None,
            "model": victim,
            "defender_model": defender,
            "train": recipe,
            "attack": attack.spec,
            "defense": defense.spec,
            "seed": config["seed"],
            "label_noise": config["label_noise"],
            "retrain": config["retrain"],
            "calibration_runs": config["calibration_runs"],
            "changes": changes,
            "adjusted": attack.adjusted | defense.adjusted,
            "overrides": _overrides_that_remake(point, selection, settings, config["seed"]),
            "options": self.options,
            "pretrained": encoder,
        }
        return validated(Cell, values, "")

    def _select(self, point: Overrides) -> _Selection:
        def named(key: str, usual: str = "") -> str:
            return str(self.composer.value(point[key])) if key in point else usual

        preset = load_preset(named("preset", DEFAULT_PRESET))
        imported = None
        if is_imported(named("attack"), self.registry):
            imported = resolve_import(self.composer, point)
            data = imported.data
        else:
            data = resolve_dataset(self.composer, point, preset.dataset, self.options.workdir)
        suite_set = resolve_set(self.composer, point, data) if named("attack") == SUITE else None
        usual = preset.apply("use", dataset=data.spec.name)
        recipe = named("train", usual["train"])
        check_choice("train", recipe)
        model = named("model", usual["model"])
        plugins = {kind: named(kind) for kind in KINDS}
        return _Selection(preset, data, model, recipe, usual["train"], plugins, imported, suite_set)

    def _is_setting(self, key: str, selection: _Selection) -> bool:
        """False for a key that the selection has dealt with, and for a setting of another cell's plugin."""
        group, _, setting = key.partition(".")
        if key in ("preset", "model", "train", *KINDS) or group == "dataset":
            return False
        if group not in KINDS:
            return True
        name = selection.plugins[group]
        if group == "attack" and selection.suite_set:
            return False
        if group == "attack" and name == CONTROL and setting in Attack.__dataclass_fields__:
            return False  # one clean control serves every choice of classes and counts
        return setting.partition(".")[0] in self.registry.get(group, name).defaults

    def _plugin(self, kind: str, selection: _Selection, config: dict[str, Any]) -> _ResolvedPlugin:
        if kind == "attack" and selection.imported:
            return _ResolvedPlugin(selection.imported.attack, {"attack.set": selection.imported.title}, {})
        if kind == "attack" and selection.suite_set:
            return _ResolvedPlugin(selection.suite_set, {SET_KEY: selection.suite_set.settings["set"]}, {})
        plugin = self.registry.get(kind, selection.plugins[kind])
        from_preset = selection.preset.plugin_settings(kind, dataset=selection.data.spec.name, **selection.plugins)
        from_user = {name: value for name, value in config[kind].items() if value != MISSING}
        if kind == "attack":
            _settle_rate(from_preset, from_user)
        return _resolve_plugin(plugin, from_preset, from_user)

    def _encoder(self, defense: PluginSpec, config: dict[str, Any]) -> EncoderSpec | None:
        aids = self.registry.get("defense", defense.name).make(defense.settings).needs()
        return self._find_encoder(str(config["pretrained"])) if "pretrained" in aids else None

    def _named_model(self, name: str) -> ModelSpec:
        """The model as its name alone makes it, with none of the user's settings."""
        return validated(ModelSpec, self.composer.compose(_model_overrides(name))["model"], "model.")

    def _training_changes(self, selection: _Selection, recipe: Recipe, victim: ModelSpec) -> dict[str, Any]:
        usual_recipe = Recipe(**self.composer.compose([f"train={selection.usual_recipe}"])["train"])
        usual_model = self._named_model(selection.model)
        recipe_changes = _differences(recipe.model_dump(mode="json"), usual_recipe.model_dump(mode="json"))
        model_changes = _differences(victim.args, usual_model.args)
        return _under("train", recipe_changes) | _under("model.args", model_changes)

    def _protocol_changes(self, config: dict[str, Any]) -> dict[str, Any]:
        protocol = {key: config[key] for key in PROTOCOL_KEYS}
        return _differences(protocol, self.composer.compose([]))


def _settle_rate(from_preset: dict[str, Any], from_user: dict[str, Any]) -> None:
    """Of a preset's poison rate and the user's settings, drops the one that must yield."""
    if from_user.get("per_source") is not None:
        from_preset.pop("rate", None)  # a rate would win over the user's count
    elif "rate" in from_preset and from_user.get("rate") is None:
        # `attack.rate=null` asks for no rate of the user's own, as when it switches off an experiment's sweep.
        from_user.pop("rate", None)


def _resolve_plugin(plugin: Plugin, from_preset: dict[str, Any], from_user: dict[str, Any]) -> _ResolvedPlugin:
    """The user's settings lie over the preset's, and those over the plugin's defaults."""
    usual = plugin.settings(from_preset)
    chosen = plugin.settings(usual | from_user)
    changes = _differences(chosen, usual)
    adjusted = {}
    for name, value in _differences(usual, plugin.defaults).items():
        if name not in changes:
            adjusted[name] = {"default": plugin.defaults[name], "used": value}
    return _ResolvedPlugin(plugin.spec(chosen), _under(plugin.kind, changes), _under(plugin.kind, adjusted))


def _model_overrides(model: str) -> list[str]:
    """The overrides that choose a model. A name with a colon is an import path, and any other is a file of conf/."""
    if ":" not in model:
        check_choice("model", model)
        return [f"model={model}"]
    location, _, name = model.rpartition(":")
    if location.endswith(".py"):
        location = str(absolute_path(location))
    return ["model=_base", override("model.name", name), override("model.factory", f"{location}:{name}")]


def _overrides_that_remake(point: Overrides, selection: _Selection, settings: Overrides, seed: object) -> list[str]:
    """A command line for this cell alone. Records get shared, so DATA stands for the data's path."""
    overrides = [override("preset", selection.preset.name)]
    if not selection.imported:
        overrides += _data_overrides(point, selection.data)
    overrides.append(override("model", selection.model))
    if "train" in point:
        overrides.append(point["train"])
    overrides += [override(kind, name) for kind, name in selection.plugins.items()]
    if selection.imported:
        overrides.append(f"{PATH_KEY}=DATA")
    if selection.suite_set:
        overrides.append(point[SET_KEY])
    overrides += (settings | {"seed": f"seed={seed}"}).values()
    return overrides


def _data_overrides(point: Overrides, data: CellData) -> list[str]:
    dataset = data.spec
    overrides = [override("dataset", dataset.name if dataset.name in choices("dataset") else CUSTOM)]
    overrides += [
        text for key, text in dataset_settings(point).items() if key not in ("dataset.path", "dataset.labels")
    ]
    if dataset.path:
        overrides.append("dataset.path=DATA")
    if dataset.labels:
        _, array = file_and_name(dataset.labels)
        overrides.append(f"dataset.labels=LABELS:{array}" if array else "dataset.labels=LABELS")
    return overrides


def _differences(values: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in usual or usual[key] != value}


def _under(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key}": value for key, value in values.items()}
