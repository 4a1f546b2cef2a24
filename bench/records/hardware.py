"""Whether records that are read together came from the same arithmetic."""

from collections import Counter
from collections.abc import Iterable

from bench.records.schema import Record

CPU = "cpu"


def device_of(record: Record) -> str:
    """The card's name, or else the kind of device."""
    kind = record.hardware.get("device", CPU)
    return CPU if kind == CPU else str(record.hardware.get("gpu") or kind)


def mixed_hardware(records: Iterable[Record]) -> str | None:
    """A warning if the records differ in processor or card, precision, torch's version or CPU threads, and else None.

    Each of those changes the rounding, so two defenses of one row may have faced different victims.
    """
    known = [record for record in records if record.hardware]
    on_cpu = [record.hardware for record in known if device_of(record) == CPU]
    # These are named only where they differ, to keep the usual warning short.
    differing = [key for key in ("cpu", "threads") if len({str(hardware.get(key)) for hardware in on_cpu}) > 1]
    counts = Counter(_arithmetic(record, differing) for record in known)
    if len(counts) < 2:
        return None
    kinds = "; ".join(f"{count} on {arithmetic}" for arithmetic, count in counts.most_common())
    return f"these records come from different hardware ({kinds}), so defenses may have faced different models"


def _arithmetic(record: Record, cpu_keys: list[str]) -> str:
    parts = [f"{device_of(record)} in {record.hardware.get('precision')} with torch {record.versions.get('torch')}"]
    if device_of(record) == CPU:
        parts += [f"{key}={record.hardware.get(key)}" for key in cpu_keys]
    return " and ".join(parts)
