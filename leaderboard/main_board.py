"""The main board of revision 2: its data, its model and its attacks."""

from bench.records.schema import CONTROL, Record
from bench.records.store import PUBLIC_DATA

REVISION = 2  # of the boards' score, and of the main board. Papers cite it
DATASET = "cifar10"
SETUP = ("board", DATASET, "resnet10_slim")  # the preset, the data set and the model
ATTACKS = {
    *("pattern_a", "pattern_c", "pattern_e", "ftrojan", "badnets", "blended", "tact", "wanet", "bpp"),
    *("sig", "label_consistent", "narcissus", "adaptive_blend", "adaptive_patch", "haoti", "all_to_all"),
}


def with_true_name(record: Record) -> Record:
    """Release 0.2.0 let any data pass as CIFAR-10. Without its hash, the data gets another name in every table."""
    if record.dataset == DATASET and record.data.get("digest") != PUBLIC_DATA[DATASET]:
        return record.model_copy(update={"dataset": f"not_{DATASET}"})
    return record


def has_main_setup(record: Record) -> bool:
    return (record.preset, record.dataset, record.model) == SETUP


def has_main_attack(record: Record) -> bool:
    """Whether it is a clean control, or one of the board's attacks with its usual settings."""
    if any(key.startswith("attack.") for key in record.changes):
        return False
    return record.attack == CONTROL or record.attack in ATTACKS
