"""TPR and FPR against one setting, wherever records vary it with all else equal."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from bench.records.schema import Record
from bench.util.files import flat

LEAST_VALUES = 3
SYMBOLS = {"defense.misclassified_share": " (π)", "defense.source_weight": " (λ)"}
# These choose classes, so a line through their values means nothing.
CLASS_SETTINGS = ("attack.sources", "attack.target")
LINE_STYLES = {"tpr": "o-", "fpr": "x--"}

Line = dict[float, list[Record]]  # the records at each value of the setting


@dataclass(frozen=True)
class Sweep:
    """One defense's records at several values of one setting, with a line for each attack."""

    setting: str
    defense: str
    lines: dict[str, Line]

    @property
    def records(self) -> list[Record]:
        found = []
        for line in self.lines.values():
            for records in line.values():
                found += records
        return found

    @property
    def title(self) -> str:
        return f"{self.defense}: TPR and FPR against {self._setting_label}"

    @property
    def _setting_label(self) -> str:
        return self.setting + SYMBOLS.get(self.setting, "")

    def png(self) -> bytes:
        from matplotlib.figure import Figure  # slow to import, and most records form no sweep

        figure = Figure((5.6, 3.4), dpi=100, layout="constrained")
        axes = figure.subplots()
        for place, (attack, line) in enumerate(self.lines.items()):
            values = sorted(line)
            for rate, style in LINE_STYLES.items():
                means = [_mean_rate(line[value], rate) for value in values]
                axes.plot(values, means, style, color=f"C{place}", markersize=4, label=f"{rate.upper()}, {attack}")
        axes.set(ylabel="percent, mean over seeds", ylim=(-4, 104))
        # Matplotlib would take dollar signs in a user's names for mathematics.
        axes.set_xlabel(self._setting_label, parse_math=False)
        for text in axes.legend(fontsize=8, loc="center right").get_texts():
            text.set_parse_math(False)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", metadata={"Software": None})
        return buffer.getvalue()


def find_sweeps(records: Iterable[Record]) -> list[Sweep]:
    """The sweeps that these records form. Cells whose attack didn't take hold are left out."""
    records = list(records)
    changed: set[str] = set()
    for record in filter(_is_usable, records):
        changed.update(record.changes)

    sweeps = []
    for setting in sorted(changed):
        if not setting.startswith(("attack.", "defense.")) or setting in CLASS_SETTINGS:
            continue
        for group in _alike_but_for(setting, records):
            lines = _lines(setting, group)
            if lines:
                sweeps.append(Sweep(setting, group[0].defense, lines))
    return sweeps


def _mean_rate(records: Iterable[Record], rate: str) -> float:
    """The mean TPR or FPR at one point of a line."""
    return fmean(getattr(record, rate) for record in records)


def _alike_but_for(setting: str, records: list[Record]) -> list[list[Record]]:
    """Groups of usable records that differ in this setting, the attack and the seed alone.

    A seed that ran with the default alone is left out, since it would weigh on one point of the line only.
    """
    varied = set()
    for record in records:
        if setting in record.changes:
            varied.add((_all_else(record, setting), record.attack, record.seed))

    groups = defaultdict(list)
    for record in filter(_is_usable, records):
        shared = _all_else(record, setting)
        is_number = type(_value(record, setting)) in (int, float)  # which a bool isn't, unlike for isinstance
        if is_number and (shared, record.attack, record.seed) in varied:
            groups[shared].append(record)
    return list(groups.values())


def _lines(setting: str, group: list[Record]) -> dict[str, Line]:
    """The line of each attack that has enough values."""
    lines: dict[str, Line] = defaultdict(lambda: defaultdict(list))
    for record in group:
        lines[record.attack][_value(record, setting)].append(record)
    return {attack: line for attack, line in sorted(lines.items()) if len(line) >= LEAST_VALUES}


def _is_usable(record: Record) -> bool:
    return bool(record.took_hold) and record.tpr is not None and record.fpr is not None


def _value(record: Record, setting: str) -> Any:
    return flat(record.settings).get(setting)


def _all_else(record: Record, setting: str) -> str:
    """What the records of one sweep share."""
    others = {key: value for key, value in record.changes.items() if key != setting}
    setup = record.preset, record.data, record.model
    return json.dumps([setup, record.defense, record.defense_code, record.aids, others], sort_keys=True)
