"""Expands a command line into cells. Everything is validated here, before any work starts."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bench.core.settings import validated
from bench.core.specs import Cell, RunOptions
from bench.exchange.layout import IMPORTED
from bench.grid.composer import Composer, check_size
from bench.grid.imported import PATH_KEY, check_imports, is_imported
from bench.grid.overrides import TEXT_KEYS, Overrides, absolute_path, by_key, key_of, protect
from bench.grid.presets import experiment_grids
from bench.grid.resolver import Resolver
from bench.plugins.registry import KINDS, Registry, load_plugins
from bench.records.schema import SUITE
from bench.util.errors import BenchError, unknown
from bench.util.progress import warn

DEFAULT_PLUGINS = by_key(["attack=pattern_c", "defense=re"])
# These hold for a whole grid, and say where it runs and not what it measures.
OPTION_KEYS = ("workdir", "plugins", "device", "precision", "threads", "pictures", "workers", "time_limit")
LOCAL_LAUNCHERS = ("joblib", "basic")
CLUSTER_LAUNCHERS = ("submitit_slurm", "submitit_local")


@dataclass(frozen=True)
class Grid:
    """The cells of one command, and how to run them."""

    cells: list[Cell]
    options: RunOptions
    workers: int | None  # None for automatic
    deadline: float  # a value of time.monotonic, and infinite if there is no time limit
    hydra: list[str]  # the overrides that are meant for the launcher

    @property
    def launcher(self) -> str:
        """The name that the overrides give, or else launch.yaml's."""
        text = by_key(self.hydra).get("hydra/launcher", "hydra/launcher=joblib")
        name = text.partition("=")[2]
        if name not in LOCAL_LAUNCHERS + CLUSTER_LAUNCHERS:
            raise unknown("launcher", name, LOCAL_LAUNCHERS + CLUSTER_LAUNCHERS)
        return name


def expand(arguments: Sequence[str], started: float | None = None) -> Grid:
    """The grid that these overrides describe. Its time limit counts from `started`, or else from now."""
    started = started or time.monotonic()
    for_launcher = []
    for_options = []
    for_cells = {}
    for key, text in _protected(arguments).items():
        if key.startswith(("hydra.", "hydra/")):
            for_launcher.append(text)
        elif key in OPTION_KEYS:
            for_options.append(text)
        else:
            for_cells[key] = text

    composer = Composer()
    config = _compose_options(composer, for_options)
    options = _options(config)
    workers = _workers(config["workers"])
    deadline = started + _seconds(config["time_limit"])
    registry = load_plugins(options.plugins)
    _offer_plugins(composer, registry)
    points = _points(composer, for_cells)
    _check_plugin_settings(composer, registry, points, for_cells)
    check_imports(composer, registry, points)

    resolver = Resolver(composer, registry, options)
    cells: dict[str, Cell] = {}
    for point in points:
        if time.monotonic() > deadline:
            raise BenchError("time_limit ran out before the grid was planned, and would again. Raise it.")
        cell = resolver.cell(point)
        # Equal cells run once, and retrain if any of them asks for it.
        if cell.id not in cells or cell.retrain:
            cells[cell.id] = cell
    return Grid(list(cells.values()), options, workers, deadline, for_launcher)


def options_of(arguments: Sequence[str]) -> RunOptions:
    """The options alone, for commands that run no cell."""
    return _options(_compose_options(Composer(), [protect(argument) for argument in arguments]))


def _protected(arguments: Sequence[str]) -> Overrides:
    """`attack.path` is taken as it is typed only beside `imported`, since a plugin's own `path` may be a sweep."""
    attacks = re.findall(r"\w+", by_key(arguments).get("attack", ""))
    text_keys = (*TEXT_KEYS, PATH_KEY) if IMPORTED in attacks else TEXT_KEYS
    return by_key(protect(argument, text_keys) for argument in arguments)


def _compose_options(composer: Composer, overrides: list[str]) -> dict[str, Any]:
    for text in overrides:
        if composer.is_sweep(text):
            raise BenchError(f"{key_of(text)} takes one value for a whole grid. Run one command for each.")
    return composer.compose(overrides)


def _options(config: dict[str, Any]) -> RunOptions:
    plugins = config["plugins"] or []
    if not isinstance(plugins, list):
        plugins = [plugins]
    paths = {"workdir": absolute_path(config["workdir"]), "plugins": [absolute_path(path) for path in plugins]}
    others = {key: config[key] for key in ("device", "precision", "threads", "pictures")}
    return validated(RunOptions, paths | others, "")


def _workers(setting: object) -> int | None:
    if setting == "auto":
        return None
    if not isinstance(setting, int) or setting < 1:
        raise BenchError(f"workers can't be {setting!r}. Give a number from 1 up, or auto.")
    return setting


def _seconds(time_limit: object) -> float:
    if time_limit is None:
        return math.inf
    if not isinstance(time_limit, int | float) or not 0 < time_limit < 1e9:
        raise BenchError(f"time_limit can't be {time_limit!r}. Give a number of seconds, or null.")
    return time_limit


def _offer_plugins(composer: Composer, registry: Registry) -> None:
    """Lets overrides name the plugins and their settings, though no YAML file stands for them."""
    for name, problem in registry.broken.items():
        warn(f"the plugin {name} is left out: {problem}")
    for kind in KINDS:
        composer.offer(kind, {name: list(plugin.defaults) for name, plugin in registry.plugins[kind].items()})


def _points(composer: Composer, given: Overrides) -> list[Overrides]:
    """The overrides of each cell, with one value for each key."""
    grids = _experiment_grids(composer, given) if "experiment" in given else [given]
    points = []
    for grid in grids:
        for point in composer.sweep(list(grid.values())):
            points.append(DEFAULT_PLUGINS | by_key(point))
        check_size(len(points))
    return points


def _experiment_grids(composer: Composer, given: Overrides) -> Iterator[Overrides]:
    """The grids of each named experiment under each named preset, with the user's overrides in place of their own."""
    the_rest = dict(given)
    selection = [the_rest.pop("experiment")]
    if "preset" in the_rest:
        selection.append(the_rest.pop("preset"))
    for combination in composer.sweep(selection):
        names = [composer.value(text) for text in combination]
        for grid in experiment_grids(*names):
            yield by_key(grid) | the_rest


def _check_plugin_settings(composer: Composer, registry: Registry, points: list[Overrides], given: Overrides) -> None:
    """In a grid, a setting goes to the plugins that have it. It is a mistake if none does."""
    for kind in KINDS:
        choosers = {point[kind] for point in points}
        names = sorted({str(composer.value(text)) for text in choosers})
        known: set[str] = set()
        for name in names:
            if kind == "attack" and is_imported(name, registry):
                known.add("path")
            elif kind == "attack" and name == SUITE and SUITE not in registry.broken:
                known.add("set")
            else:
                known.update(registry.get(kind, name).defaults)
        for key in given:
            if key.startswith(f"{kind}."):
                setting = key.split(".")[1]
                if setting not in known:
                    raise unknown(f"setting of {' or '.join(names)}", setting, known)
