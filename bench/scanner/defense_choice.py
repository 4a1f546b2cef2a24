"""The defense that a scan runs."""

from collections.abc import Sequence
from pathlib import Path

from bench.plugins import contract
from bench.plugins.registry import Plugin, load_plugins
from bench.util.errors import BenchError


def choose_defense(name: str | None, plugins: Sequence[Path] = ()) -> Plugin:
    """One that gives a verdict without aids. That is checked before minutes go into training."""
    registry = load_plugins(tuple(plugins))
    if name is None:
        # The built-in ones come first.
        offered = registry.plugins["defense"].values()
        return next(plugin for plugin in offered if getattr(plugin.cls, "scans_by_default", False))
    plugin = registry.get("defense", name)
    defense = plugin.make({})
    aids = defense.needs()
    if aids:
        raise BenchError(f"{name} needs help that a scan can't give ({', '.join(aids)}). Leave out --defense.")
    # One that doesn't declare what it looks for is tried on a few drawn images.
    if not defense.looks_for and not contract.detects(plugin):
        raise BenchError(f"{name} can't tell a clean set from a poisoned one. Leave out --defense.")
    return plugin
