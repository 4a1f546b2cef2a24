"""The hash that tells whether a record is out of date."""

from bench.core.device import Compute
from bench.core.hardware import requested_device
from bench.core.specs import Cell
from bench.models.factory import model_code
from bench.models.model_cache import TRAINING_CODE
from bench.plugins.registry import load_plugins
from bench.plugins.run_attack import ATTACK_CODE
from bench.plugins.run_defense import DEFENSE_CODE
from bench.records.schema import Record
from bench.util.code_hash import BENCH, files_digest
from bench.util.files import digest

PROTOCOL_FILES = (
    "protocol/*.py",
    "exchange/*.py",
    "plugins/aids.py",
    "plugins/truth.py",
    "models/*.py",
    "records/schema.py",
    "suite/grading.py",
)
# These describe the machine or export a set, and decide no figure of a cell.
NO_PART_OF_A_CELL = ("__init__", "fingerprint", "provenance", "writing")
PROTOCOL_CODE = files_digest(
    path for pattern in PROTOCOL_FILES for path in BENCH.glob(pattern) if path.stem not in NO_PART_OF_A_CELL
)


def fingerprint(cell: Cell, compute: Compute) -> str:
    """A hash of the code behind the cell, and of the arithmetic that it used."""
    return _fingerprint(cell, compute.device.type, compute.precision)


def is_up_to_date(record: Record, cell: Cell) -> bool:
    """Whether today's code made the record, in arithmetic that the cell's options allow.

    It looks at no hardware, since a cluster's login node lacks that of its compute nodes.
    """
    device = str(record.hardware.get("device"))
    precision = str(record.hardware.get("precision"))
    if requested_device(cell.options.device).partition(":")[0] not in ("auto", device):
        return False
    is_automatic = precision == "float32" or device == "cuda"
    if cell.options.precision != precision and not (cell.options.precision == "auto" and is_automatic):
        return False
    return record.fingerprint == _fingerprint(cell, device, precision)


def _fingerprint(cell: Cell, device: str, precision: str) -> str:
    options = cell.options
    registry = load_plugins(options.plugins)
    attack = None  # a folder and a set of the suite are known by their content
    if not cell.imported and not cell.suite_set:
        attack = registry.get("attack", cell.attack.name).digest(cell.attack.settings)
    defense = registry.get("defense", cell.defense.name).digest(cell.defense.settings)
    networks = model_code(cell.model.factory), model_code(cell.defender_model.factory)
    machinery = PROTOCOL_CODE, ATTACK_CODE, DEFENSE_CODE, TRAINING_CODE
    return digest(machinery, attack, defense, networks, device, precision, options.threads, options.pictures)
