"""Finds attacks and defenses: the built-in ones, installed packages' entry points, and the files that a user names."""

import dataclasses
import functools
import importlib
import importlib.machinery
import importlib.metadata
import importlib.util
import inspect
import sys
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bench.core.attack import Attack
from bench.core.defense import Defense
from bench.core.specs import PluginSpec
from bench.records.schema import SUITE
from bench.util.code_hash import BENCH, Source
from bench.util.errors import BenchError, explain, unknown
from bench.util.files import digest

ENTRY_POINTS = "cleansebench.plugins"
KINDS: dict[str, type] = {"attack": Attack, "defense": Defense}
# By path and not by name: a researcher's own attacks/ or defenses/ may come first on sys.path.
BUILT_IN = (BENCH.parent / "attacks", BENCH.parent / "defenses")
LIBRARIES = ("torch", "numpy", "scipy", "scikit-learn")  # a new version of one may change what any plugin finds


@dataclass(frozen=True)
class Plugin:
    """An attack's or a defense's class. `source` is its file and the plugin code that it imports."""

    kind: str
    name: str
    cls: type[Attack] | type[Defense]
    source: Source

    @property
    def code(self) -> str:
        """A hash of its source and of the data files that this names."""
        return self.source.digest()

    def digest(self, settings: Mapping[str, Any]) -> str:
        """A hash of its code and these settings, with the files that they name and the libraries that it runs on."""
        texts = _strings_in(settings)
        libraries = [_version(package) for package in (*LIBRARIES, *self._requires.values())]
        return digest(self.source.digest(texts), settings, libraries)

    @property
    def _requires(self) -> Mapping[str, str]:
        return self.cls.requires if issubclass(self.cls, Defense) else {}

    def check_requirements(self) -> None:
        missing = [package for module, package in self._requires.items() if not importlib.util.find_spec(module)]
        if missing:
            raise BenchError(f"{self.name} needs packages that aren't installed. Run: pip install {' '.join(missing)}")

    @property
    def summary(self) -> str:
        text = self.cls.__doc__ or ""
        if text.startswith(f"{self.cls.__name__}("):  # the signature that a dataclass gets for want of a docstring
            return ""
        return text.strip().partition("\n")[0]

    @property
    def family(self) -> str:
        """An attack's kind of trigger. A setting that happens to have this name is none."""
        if issubclass(self.cls, Attack) and "family" not in self.defaults:
            return str(self.cls.family)
        return Attack.family

    @functools.cached_property
    def _adapters(self) -> dict[str, TypeAdapter[Any]]:
        hints = typing.get_type_hints(self.cls, include_extras=True)
        config = ConfigDict(allow_inf_nan=False)
        names = [setting.name for setting in dataclasses.fields(self.cls)]
        return {name: TypeAdapter(hints[name], config=config) for name in names}

    @functools.cached_property
    def defaults(self) -> dict[str, Any]:
        return self._as_json(self.cls())

    def make(self, settings: Mapping[str, Any]) -> Any:
        """An instance with these settings, each checked against its annotation."""
        values = {}
        for key, value in settings.items():
            if key not in self._adapters:
                raise unknown(f"setting of {self.name}", key, self._adapters)
            try:
                values[key] = self._adapters[key].validate_python(value)
            except ValidationError as error:
                raise BenchError(f"{self.kind}.{key} can't be {value!r}: {error.errors()[0]['msg']}.") from None
        try:
            return self.cls(**values)
        except (TypeError, ValueError) as error:
            raise BenchError(f"The {self.kind} {self.name} refuses its settings: {error}") from error

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All settings as JSON values, with defaults for those not given."""
        return self._as_json(self.make(given))

    def spec(self, given: Mapping[str, Any]) -> PluginSpec:
        """The plugin with these settings, as a cell holds it."""
        self.check_requirements()
        settings = self.settings(given)
        added = self.cls.added_settings
        unhashed = tuple(key for key in added if settings[key] == self.defaults[key])
        return PluginSpec(name=self.name, settings=settings, unhashed=unhashed)

    def _as_json(self, instance: object) -> dict[str, Any]:
        return {
            key: adapter.dump_python(getattr(instance, key), mode="json", warnings=False)
            for key, adapter in self._adapters.items()
        }


def _strings_in(setting: object) -> list[str]:
    if isinstance(setting, Mapping):
        setting = list(setting.values())
    if isinstance(setting, list):
        return [text for item in setting for text in _strings_in(item)]
    return [setting] if isinstance(setting, str) else []


@functools.cache
def _version(package: str) -> list[str]:
    """Empty if it isn't installed by that name."""
    return [found.version for found in importlib.metadata.distributions(name=package)][:1]


@dataclass
class Registry:
    """The plugins by kind and name. `broken` says, for each name that failed to load, why."""

    plugins: dict[str, dict[str, Plugin]] = field(default_factory=lambda: {kind: {} for kind in KINDS})
    broken: dict[str, str] = field(default_factory=dict)

    def all(self) -> list[Plugin]:
        return [plugin for of_kind in self.plugins.values() for plugin in of_kind.values()]

    def get(self, kind: str, name: str) -> Plugin:
        # First, so that no other plugin of this name is ever scored in a broken one's place.
        if name in self.broken:
            raise BenchError(f"The plugin {name} is broken: {self.broken[name]}")
        if name not in self.plugins[kind]:
            raise unknown(kind, name, self.plugins[kind])
        return self.plugins[kind][name]


@dataclass(frozen=True)
class _Candidate:
    """A module that may hold a plugin. One that was named, and not just found in a folder, `must_hold_one`."""

    name: str
    load: Callable[[], Any]
    must_hold_one: bool


def load_plugins(paths: tuple[Path, ...] = ()) -> Registry:
    """Loaded once for each state of the users' files, so that a notebook sees its edits."""
    stamps = []
    for path in paths:
        if not (path.is_dir() or (path.is_file() and path.suffix == ".py")):
            raise BenchError(f"plugins={path} is neither a .py file nor a folder. Check the path.")
        folder = _folder_of(path)
        files = sorted([*folder.glob("*.py"), *folder.glob("*/*.py")])
        stamps += [(str(file), file.stat().st_mtime_ns) for file in files if file.is_file()]
    return _load(paths, digest(stamps))


def _folder_of(path: Path) -> Path:
    return path if path.is_dir() else path.parent


@functools.cache
def _load(paths: tuple[Path, ...], state: str) -> Registry:
    importlib.invalidate_caches()
    folders = [_folder_of(path) for path in paths]
    for folder in folders:
        _open_to_imports(folder)

    candidates: list[_Candidate] = []
    for path in BUILT_IN:
        candidates += _candidates_at(path, state="")
    for entry_point in importlib.metadata.entry_points(group=ENTRY_POINTS):
        candidates.append(_Candidate(entry_point.name, entry_point.load, must_hold_one=True))
    for path in paths:
        candidates += _candidates_at(path, state)

    registry = Registry()
    for candidate in candidates:
        try:
            cls = _plugin_class(candidate)
            if cls:
                _add(registry, candidate.name, cls, [*BUILT_IN, *folders])
        except (Exception, SystemExit) as error:
            registry.broken[candidate.name] = explain(error)
    return registry


def _open_to_imports(folder: Path) -> None:
    """Lets a user's plugins import each other by the names that they have in that user's repository."""
    for name, module in list(sys.modules.items()):
        # Through __dict__, since some libraries' lazy modules import something at any getattr.
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and Path(file).parent == folder and name != "__main__":
            del sys.modules[name]  # an earlier state of the same file
    if (folder / "__init__.py").is_file():
        sys.path.insert(0, str(folder.parent))
    elif str(folder) not in sys.path:
        sys.path.append(str(folder))


def _candidates_at(path: Path, state: str) -> Iterator[_Candidate]:
    """They are imported into a private package, which is new for each state of the files."""
    folder = _folder_of(path)
    package = f"cleansebench_plugins_{digest(str(folder), state)}"
    if package not in sys.modules:
        spec = importlib.machinery.ModuleSpec(package, None, is_package=True)
        spec.submodule_search_locations = [str(folder)]
        sys.modules[package] = importlib.util.module_from_spec(spec)
    entries = sorted(folder.glob("[!_.]*")) if path.is_dir() else [path]
    for entry in entries:
        if entry.suffix == ".py" or (entry / "__init__.py").is_file():
            load = functools.partial(importlib.import_module, f"{package}.{entry.stem}")
            yield _Candidate(entry.stem, load, must_hold_one=path.is_file())


def _plugin_class(candidate: _Candidate) -> type | None:
    loaded = candidate.load()
    if _is_plugin_class(loaded):  # an entry point may name the class itself
        return loaded
    classes = _plugin_classes_in(loaded)
    # A file may hold a base of its own beside its plugin.
    bases = {base for cls in classes for base in cls.__mro__[1:]}
    leaves = [cls for cls in classes if cls not in bases]
    if len(leaves) > 1 or (candidate.must_hold_one and not leaves):
        raise BenchError(f"it must define one subclass of bench.Attack or bench.Defense, and has {len(leaves)}.")
    return leaves[0] if leaves else None


def _plugin_classes_in(module: ModuleType) -> list[type]:
    """Those that the module or its submodules define, and not those that it imports from elsewhere."""
    classes = []
    for name, value in vars(module).items():
        is_public_plugin = _is_plugin_class(value) and not name.startswith("_")
        if is_public_plugin and f"{value.__module__}.".startswith(f"{module.__name__}."):
            classes.append(value)
    return classes


def _is_plugin_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, tuple(KINDS.values()))


def _add(registry: Registry, name: str, cls: type, locations: list[Path]) -> None:
    kind = next(kind for kind, base in KINDS.items() if issubclass(cls, base))
    if (kind, name) == ("attack", SUITE):
        raise BenchError(f"records with this attack's name are the suite's. Rename {inspect.getfile(cls)}.")
    if inspect.get_annotations(cls) and "__dataclass_fields__" not in vars(cls):
        raise BenchError(f"{cls.__name__} has settings but isn't a dataclass. Put @dataclass(frozen=True) above it.")
    plugin = Plugin(kind, name, cls, Source.of(Path(inspect.getfile(cls)), locations))
    plugin.make(plugin.defaults)  # raises if a default breaks its own annotation
    first = registry.plugins[kind].setdefault(name, plugin)
    if first is not plugin and first.code != plugin.code:
        raise BenchError(f"another {kind} has this name. Rename {inspect.getfile(cls)}.")
