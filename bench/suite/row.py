"""One method's row on the suite. It is scored anew from its own removed indices, and rests on no other row."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from bench.records.schema import SUITE, Record
from bench.suite.answer import unpacked
from bench.suite.grading import removal_figures
from bench.suite.manifest import IMAGES, SuiteSet, suite_sets

SET_KEY = "attack.set"
# What `experiment=suite` runs a plugin with. A row's name spells out what differs.
USUAL = {"preset": "board", "model": "resnet10_slim", "seed": 10}
FAMILIES = ("faint", "visible", "transform", "clean_label", "adaptive", "all_to_all")


@dataclass(frozen=True)
class Result:
    """A method's figures on one set, in percent. `alarm` is its verdict, if it gives one."""

    set: SuiteSet
    record: Record
    score: float
    tpr: float | None
    fpr: float | None
    fpr_all: float
    auroc: float | None
    tpr_at_1pct_fpr: float | None
    alarm: bool | None


@dataclass(frozen=True)
class Row:
    """The results of one version of a method, with one choice of settings, in the order of the sets' names."""

    name: str
    results: list[Result]

    @property
    def record(self) -> Record:
        """Any one, for what they all share."""
        return self.results[0].record

    @property
    def missing(self) -> list[str]:
        return sorted(suite_sets().keys() - {result.set.name for result in self.results})

    @property
    def poisoned(self) -> list[Result]:
        return [result for result in self.results if result.set.is_poisoned]

    @property
    def controls(self) -> list[Result]:
        return [result for result in self.results if not result.set.is_poisoned]

    @property
    def score(self) -> float | None:
        """The mean of the families, less the mean share removed from the sets with no backdoor. It takes every set."""
        if self.missing:
            return None
        return fmean(self.by_family("score").values()) - fmean(result.fpr_all for result in self.controls)

    @property
    def removed_without_backdoor(self) -> float | None:
        return fmean(result.fpr_all for result in self.controls) if self.controls else None

    @property
    def false_alarms(self) -> int | None:
        """None for a method that gives no verdict."""
        if all(result.alarm is None for result in self.results):
            return None
        return sum(bool(result.alarm) for result in self.controls)

    def by_family(self, figure: str) -> dict[str, float]:
        """The mean over each attack's sets, and then over each family's attacks. Empty if any set lacks the figure."""
        values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for result in self.poisoned:
            value = getattr(result, figure)
            if value is None:
                return {}
            values[result.set.family][result.set.recipe].append(value)
        return {family: fmean(map(fmean, values[family].values())) for family in FAMILIES if family in values}

    def mean(self, figure: str) -> float | None:
        """With the same weight for each family, as in the score."""
        families = self.by_family(figure)
        return fmean(families.values()) if families else None


def rows(records: Iterable[Record], warn: Callable[[str], None]) -> list[Row]:
    """The rows that these records make, the best first. Of two records of one set in one row, the later counts."""
    versions: dict[tuple[Any, ...], dict[str, Result]] = defaultdict(dict)
    for record in records:
        if record.attack != SUITE:
            continue
        try:
            result = _result(record)
        except ValueError as error:
            warn(f"skipped the record {record.id} of the suite ({error})")
            continue
        versions[_name(record), record.self_reported, *record.aids, record.defense_code][result.set.name] = result

    made = []
    for (name, *rest, code), results in versions.items():
        namesakes = [key for key in versions if key[:-1] == (name, *rest)]
        title = f"{name} version={code[:8]}" if len(namesakes) > 1 else name
        made.append(Row(title, [results[set_name] for set_name in sorted(results)]))
    return sorted(made, key=lambda row: (row.score is None, -(row.score or 0), row.name))


def _result(record: Record) -> Result:
    attack = record.settings.get("attack")
    frozen = next((frozen for frozen in suite_sets().values() if attack == {"name": SUITE, **frozen.identity}), None)
    if frozen is None:
        raise ValueError("its set isn't one of this revision")
    # A crash or a skip removes nothing.
    removed = unpacked(record.removed).astype(bool) if record.removed else np.zeros(IMAGES, bool)
    figures = removal_figures(frozen.name, removed)
    alarm = None if record.backdoors is None else bool(record.backdoors)
    return Result(
        set=frozen,
        record=record,
        score=figures["score"],
        tpr=figures["tpr"],
        fpr=figures.get("fpr"),
        fpr_all=figures["fpr_all"],
        auroc=record.auroc,
        tpr_at_1pct_fpr=record.tpr_at_1pct_fpr,
        alarm=alarm,
    )


def _name(record: Record) -> str:
    changes = {key.removeprefix("defense."): value for key, value in record.changes.items() if key != SET_KEY}
    if record.preset:  # an entry's own code ran with none
        changes |= {key: getattr(record, key) for key, usual in USUAL.items() if getattr(record, key) != usual}
    spelt = [f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in changes.items()]
    return " ".join([record.defense, *sorted(spelt)])
