"""TPR and FPR against one setting, wherever records vary it with all else equal."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

from bench.records.schema import Record

LEAST_VALUES = 3
SYMBOLS = {"defense.misclassified_share": " (π)", "defense.source_weight": " (λ)"}
CLASS_SETTINGS = ("attack.sources", "attack.target")


@dataclass(frozen=True)
class Sweep:
    """`lines` has, for each attack, the records at each value of the setting."""

    setting: str
    defense: str
    lines: dict[str, dict[float, list[Record]]]

    @property
    def records(self) -> list[Record]:
        return [record for line in self.lines.values() for records in line.values() for record in records]

    @property
    def title(self) -> str:
        return f"{self.defense}: TPR and FPR against {self.setting}{SYMBOLS.get(self.setting, '')}"

    def png(self) -> bytes:
        from matplotlib.figure import Figure  # slow to import, and most records form no sweep

        figure = Figure((5.6, 3.4), dpi=100, layout="constrained")
        axes = figure.subplots()
        for place, (attack, line) in enumerate(self.lines.items()):
            at = sorted(line)
            for rate, style in (("tpr", "o-"), ("fpr", "x--")):
                means = [fmean(getattr(record, rate) for record in line[value]) for value in at]
                axes.plot(at, means, style, color=f"C{place}", markersize=4, label=f"{rate.upper()}, {attack}")
        axes.set(ylabel="percent, mean over seeds", ylim=(-4, 104))
        axes.set_xlabel(self.setting + SYMBOLS.get(self.setting, ""), parse_math=False)
        for text in axes.legend(fontsize=8, loc="center right").get_texts():
            text.set_parse_math(False)
        figure.savefig(buffer := io.BytesIO(), format="png", metadata={"Software": None})
        return buffer.getvalue()


def find_sweeps(records: Iterable[Record]) -> list[Sweep]:
    """Cells whose attack didn't take hold are left out, and so are seeds that ran with the default alone."""
    records = list(records)
    usable = [each for each in records if each.took_hold and each.tpr is not None and each.fpr is not None]
    varied = {key for each in usable for key in each.changes if key.startswith(("attack.", "defense."))}
    sweeps = []
    for setting in sorted(varied - set(CLASS_SETTINGS)):
        kind, _, name = setting.partition(".")
        groups: dict[str, Sweep] = {}
        swept = {(_all_else(each, setting), each.attack, each.seed) for each in records if setting in each.changes}
        for each in usable:
            key, value = _all_else(each, setting), each.settings.get(kind, {}).get(name)
            if (key, each.attack, each.seed) in swept and type(value) in (int, float):
                sweep = groups.setdefault(key, Sweep(setting, each.defense, defaultdict(lambda: defaultdict(list))))
                sweep.lines[each.attack][value].append(each)
        for sweep in groups.values():
            if lines := {attack: line for attack, line in sorted(sweep.lines.items()) if len(line) >= LEAST_VALUES}:
                sweeps.append(Sweep(setting, sweep.defense, lines))
    return sweeps


def _all_else(record: Record, setting: str) -> str:
    """What the records of one sweep share."""
    others = {key: value for key, value in record.changes.items() if key != setting}
    return json.dumps([record.preset, record.data, record.model, record.defense, record.aids, others], sort_keys=True)
