"""`bench list`: everything that has a name."""

import argparse
import json

from rich.table import Table

from bench.cli.summary import out, show
from bench.exchange.layout import IMPORTED
from bench.grid.cells import options_of
from bench.grid.composer import choices, read_yaml
from bench.plugins.registry import Plugin, load_plugins
from bench.records.schema import CONTROL

ABOUT_IMPORTED = "A poisoned set from a folder, such as `bench export` writes. The folder names its family.\npath=DIR"


def main(arguments: argparse.Namespace) -> int:
    registry = load_plugins(options_of(arguments.overrides).plugins)
    for kind, plugins in registry.plugins.items():
        descriptions = {name: _description(plugin) for name, plugin in plugins.items()}
        if kind == "attack":
            descriptions.setdefault(IMPORTED, ABOUT_IMPORTED)
        _section(f"{kind}=", dict(sorted(descriptions.items())))
    for group in ("preset", "experiment"):
        _section(f"{group}=", {name: read_yaml(group, name)["summary"] for name in choices(group)})
    for group in ("dataset", "model", "train"):
        out.print(f"{group}=", style="bold")
        out.print(f"  {', '.join(choices(group))}\n", soft_wrap=False)
    if registry.broken:
        _section("broken plugins", registry.broken)
    return 0


def _description(plugin: Plugin) -> str:
    """Its summary, and under that an attack's family, and its settings with their defaults."""
    lines = [plugin.summary] if plugin.summary else []
    if plugin.kind == "attack" and plugin.name != CONTROL:
        lines.append(f"family: {plugin.family}")
    if plugin.defaults and plugin.name != CONTROL:  # the clean control ignores those that every attack has
        lines.append(" ".join(f"{key}={_spelt(value)}" for key, value in plugin.defaults.items()))
    return "\n".join(lines)


def _spelt(value: object) -> str:
    """As an override would have it."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _section(title: str, rows: dict[str, str]) -> None:
    out.print(title, style="bold")
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="cyan", no_wrap=True)
    table.add_column(overflow="fold")
    for name, text in rows.items():
        table.add_row(name, text)
    show(table)
    out.print()
