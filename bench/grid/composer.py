"""Hydra, set up for conf/ and the plugins. The only module that touches Hydra's internals."""

import contextlib
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Override, QuotedString, RangeSweep
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode, TaskFunction
from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bench.util.code_hash import BENCH
from bench.util.errors import BenchError, unknown

CONF = BENCH.parent / "conf"
MOST_CELLS = 20_000


@functools.cache
def choices(group: str) -> list[str]:
    """The names in one folder of conf/. Those that start with _ are only there to be built on."""
    return sorted(path.stem for path in (CONF / group).glob("[!_]*.yaml"))


def check_choice(group: str, name: object) -> None:
    if name not in choices(group):
        raise unknown(group, name, choices(group))


def read_yaml(group: str, name: object) -> Any:
    """One file of conf/ as plain values, with nothing composed into it."""
    check_choice(group, name)
    return _load(CONF / group / f"{name}.yaml")


@functools.cache
def _load(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


class Composer:
    """Reads overrides and composes configs as `hydra.main` would, but with no app, output folder or logging."""

    def __init__(self) -> None:
        version.setbase("1.3")
        setup_globals()
        self._loader = ConfigLoaderImpl(config_search_path=create_config_search_path(f"file://{CONF}"))
        self._composed: dict[tuple[str, ...], Any] = {}

    def offer(self, group: str, settings_by_name: Mapping[str, Sequence[str]]) -> None:
        """Makes these a group's options. Their settings are keys that stay missing until someone gives them."""
        store = ConfigStore.instance()
        store.repo.pop(group, None)  # the store is global, and may hold an earlier grid's plugins
        for name, settings in settings_by_name.items():
            store.store(name=name, group=group, node=dict.fromkeys(settings, MISSING))
        self._composed.clear()

    def value(self, text: str) -> Any:
        """What an override sets its key to."""
        value = self._parse(text).value()
        return value.text if isinstance(value, QuotedString) else value

    def is_sweep(self, text: str) -> bool:
        """Whether an override gives its key several values."""
        return self._parse(text).is_sweep_override()

    def check_ranges(self, overrides: Iterable[str]) -> None:
        """Refuses lists and ranges that make too many cells, by arithmetic alone. It needs no plugin, and no torch."""
        size = 1
        for text in overrides:
            try:
                value = self._parse(text).value()
            except BenchError:
                continue  # it may be a path that gets its quotes later
            items = value.list if isinstance(value, ChoiceSweep) else [value]
            size *= sum(_length(item, text) if isinstance(item, RangeSweep) else 1 for item in items)
            check_size(size)

    def sweep(self, overrides: Sequence[str]) -> list[list[str]]:
        """Every combination that the comma lists, ranges and globs make."""
        self.check_ranges(overrides)
        parsed = [self._parse(text) for text in overrides]
        size = 1
        with _short_errors():
            for axis in parsed:
                self._spell_out(axis)
                size *= len(list(axis.sweep_string_iterator())) if axis.is_discrete_sweep() else 1
                if size == 0:
                    raise BenchError(f"{axis.input_line} matches nothing. `bench list` shows the names.")
            check_size(size)
            (points,) = BasicSweeper.split_arguments(parsed, max_batch_size=None)
        return [point for point in points if not _names_a_base_file(point)]

    def compose(self, overrides: Sequence[str]) -> Any:
        """config.yaml under these overrides, as plain values. Callers share the result, and must not change it."""
        key = tuple(overrides)
        if key not in self._composed:
            with _short_errors():
                config = self._loader.load_configuration("config", list(overrides), RunMode.RUN, from_shell=False)
                our_keys = [str(name) for name in config if name != "hydra"]
                self._composed[key] = OmegaConf.to_container(OmegaConf.masked_copy(config, our_keys), resolve=True)
        return self._composed[key]

    def launcher(self, overrides: Sequence[str], task: TaskFunction) -> Launcher:
        """The launcher that launch.yaml names under these overrides, ready to run `task`."""
        with _short_errors():
            config = self._loader.load_configuration("launch", list(overrides), RunMode.MULTIRUN)
            context = HydraContext(config_loader=self._loader, callbacks=Callbacks(config))
            return Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)

    def launcher_settings(self, overrides: Sequence[str]) -> Any:
        """That launcher's settings, as plain values."""
        with _short_errors():
            config = self._loader.load_configuration("launch", list(overrides), RunMode.MULTIRUN)
            return OmegaConf.to_container(config.hydra.launcher)

    def _parse(self, text: str) -> Override:
        parser = OverridesParser.create(config_loader=self._loader)
        try:
            return parser.parse_overrides([text])[0]
        except HydraException:
            raise BenchError(
                f"Can't read the override {text!r}. Put special characters in quotes: KEY=\"'a b'\"."
            ) from None

    def _spell_out(self, axis: Override) -> None:
        """Expands the globs and ranges in a comma list, as in `attack=glob(p*),none`. Hydra does only lone ones."""
        comma_list = axis.value()
        if not isinstance(comma_list, ChoiceSweep):
            return
        values: list[Any] = []
        for item in comma_list.list:
            if isinstance(item, RangeSweep):
                values += item.range()
            elif isinstance(item, Glob):
                values += self._matching_names(axis, item)
            else:
                values.append(item)
        comma_list.list = values

    def _matching_names(self, axis: Override, glob: Glob) -> list[str]:
        names = glob.filter(self._loader.get_group_options(axis.key_or_group))
        if not names:
            raise BenchError(f"A glob in {axis.input_line} matches nothing. `bench list` shows the names.")
        return names


def check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise BenchError(f"These overrides make more than {MOST_CELLS:,} cells, the limit of a grid. Run it in parts.")


def _length(sweep: Any, text: str) -> int:
    """Of a RangeSweep, whose own type allows bounds that the parser never leaves out."""
    try:
        length = math.ceil((sweep.stop - sweep.start) / sweep.step)
    except (ArithmeticError, ValueError):  # a step of 0, an infinity or NaN
        length = 0
    if length < 1:
        raise BenchError(f"The range in {text} is empty or never ends. Write range(START,STOP) or add a STEP.")
    return length


def _names_a_base_file(point: Sequence[str]) -> bool:
    """A glob over a folder of conf/ also matches its _base.yaml."""
    return any(text.endswith("=_base") for text in point)


@contextlib.contextmanager
def _short_errors() -> Iterator[None]:
    """Hydra's errors as one line, without its search path and its advice to add a key with +."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        message = str(error)
        for tail in ("Config search path", "To append"):
            message = message.partition(tail)[0]
        raise BenchError(" ".join(message.split())) from error
