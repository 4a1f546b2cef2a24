"""`bench check`: the contract test on a user's plugins."""

import argparse
import inspect
from pathlib import Path

from bench.core.hardware import choose_compute
from bench.plugins.contract import FAKE_DEVICES, problems
from bench.plugins.registry import Plugin, load_plugins
from bench.util.errors import BenchError
from bench.util.progress import say


def main(arguments: argparse.Namespace) -> int:
    path = arguments.path
    if not path.is_dir() and not (path.is_file() and path.suffix == ".py"):
        raise BenchError(f"{path} is neither a .py file nor a folder. `bench new defense NAME` writes one.")
    devices = _devices(arguments.device)
    say(f"Checking on: {', '.join(devices)}")

    registry = load_plugins((path,))
    broken_anyway = load_plugins().broken
    faults = {name: [why] for name, why in registry.broken.items() if name not in broken_anyway}
    for plugin in registry.all():
        is_theirs = Path(inspect.getfile(plugin.cls)).resolve().is_relative_to(path)
        # A copy of a built-in plugin, under the same name, is loaded from the original.
        is_copy = plugin.name == path.stem and plugin.name not in faults
        if is_theirs or is_copy:
            faults[f"{plugin.kind} {plugin.name}"] = _first_faults(plugin, devices)
    if not faults:
        raise BenchError(f"{path} holds no attack or defense. `bench new defense NAME` writes one.")

    for name, lines in faults.items():
        print(f"{name}: {'failed' if lines else 'ok'}")
        for line in lines:
            print(f"  {line}")
    return 1 if any(faults.values()) else 0


def _devices(asked: str) -> list[str]:
    """The CPU always comes first, since it alone can check that a plugin repeats itself."""
    if asked in FAKE_DEVICES:
        return ["cpu", asked]
    device = choose_compute(asked).device
    if device.type != "cpu":
        return ["cpu", str(device)]
    return ["cpu", *FAKE_DEVICES] if asked == "auto" else ["cpu"]


def _first_faults(plugin: Plugin, devices: list[str]) -> list[str]:
    """Those of the first device that shows any. The later devices would repeat them."""
    for device in devices:
        found = problems(plugin, device=device)
        if found:
            return [f"on {device}, {problem}" for problem in found]
    return []
