"""`attack=suite`: one of the suite's frozen sets in place of an attack. It is no plugin, so no glob picks it up."""

from bench.core.specs import PluginSpec
from bench.grid.cell_data import CellData
from bench.grid.composer import Composer
from bench.grid.overrides import Overrides
from bench.records.schema import SUITE
from bench.suite.manifest import manifest, suite_set
from bench.suite.row import SET_KEY
from bench.util.errors import BenchError


def resolve_set(composer: Composer, point: Overrides, data: CellData) -> PluginSpec:
    if SET_KEY not in point:
        raise BenchError(f"attack={SUITE} needs {SET_KEY}=NAME. experiment=suite runs every set.")
    frozen = suite_set(str(composer.value(point[SET_KEY])))
    if data.digest != manifest().cifar10:
        raise BenchError(
            "The suite is made from CIFAR-10, whole, lossless, in its own order and with its test images, and this "
            "data isn't that. Use experiment=suite, and give dataset.path such a copy or leave it out to download one."
        )
    has_label_noise = "label_noise" in point and composer.value(point["label_noise"])
    if data.labels or has_label_noise:
        raise BenchError("The suite's labels are frozen. Leave out label_noise and dataset.labels.")
    return PluginSpec(name=SUITE, settings=frozen.identity)
