"""`attack=imported`: a folder that stands for a cell's data set and its attack at once.

It is no plugin, so no glob picks it up. A user's own plugin of this name comes first.
"""

from dataclasses import dataclass
from pathlib import Path

from bench.core.data_spec import DatasetSpec
from bench.core.specs import PluginSpec
from bench.exchange.layout import IMPORTED
from bench.exchange.reading import read_set
from bench.grid.cell_data import CellData, named_by_content
from bench.grid.composer import Composer
from bench.grid.overrides import Overrides, absolute_path
from bench.plugins.registry import Registry
from bench.util.errors import BenchError

PATH_KEY = "attack.path"


@dataclass(frozen=True)
class Import:
    """What a folder gives a cell. `title` tells it from other folders on a board."""

    folder: Path
    data: CellData
    attack: PluginSpec
    title: str


def is_imported(attack: object, registry: Registry) -> bool:
    return attack == IMPORTED and IMPORTED not in registry.plugins["attack"]


def resolve_import(composer: Composer, point: Overrides) -> Import:
    """The folder is read here, so that a bad file stops the grid before it starts."""
    path = composer.value(point[PATH_KEY]) if PATH_KEY in point else None
    if path in (None, ""):
        raise BenchError(f"attack={IMPORTED} needs {PATH_KEY}=DIR, a folder such as `bench export` writes.")
    folder = absolute_path(path)
    found = read_set(folder)
    dataset = named_by_content(DatasetSpec(name=found.about.dataset), found.dataset.train.digest)
    return Import(
        folder=folder,
        data=CellData(dataset, found.dataset.digest),
        attack=PluginSpec(name=IMPORTED, settings={"set": found.digest}),
        title=f"{found.attack.name}-{found.digest[:8]}",
    )


def check_imports(composer: Composer, registry: Registry, points: list[Overrides]) -> None:
    """Refuses the overrides that a folder can't honour. The data set of a grid's other attacks is no such override."""
    imports = [point for point in points if is_imported(composer.value(point["attack"]), registry)]
    for point in imports:
        refused = [key for key in point if key == "label_noise" and composer.value(point[key])]
        if len(imports) == len(points):
            refused += [key for key in point if key.partition(".")[0] == "dataset"]
        if refused:
            raise BenchError(
                f"attack={IMPORTED} takes its images and labels from its folder, so it can't have "
                f"{', '.join(refused)}. Leave that out, or give it to `bench export`."
            )


def without_what_a_folder_supplies(point: Overrides) -> Overrides:
    """In a grid, those overrides are meant for the other attacks' cells."""
    return {key: text for key, text in point.items() if not key.startswith(("dataset", "attack."))}
