"""The figures that Xiang, Miller and Kesidis report, and whether one of our records can be set against them."""

import csv
import functools
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.records.schema import CONTROL, Record
from leaderboard.statistics import mean

CREDIT = "Xiang, Miller and Kesidis"
MAIN_MODEL = "resnet18_wide"
NO_DEFENSE = "none"
# A copy of a data set is shown beside the original, and marked.
ORIGINALS = {"cifar10_jpeg": "cifar10", "gtsrb_subset": "gtsrb", "mnist5k": "mnist"}
# Models that are one of the paper's, and differ from it only in rounding.
SAME_NETWORKS = {"nc_cnn_winograd": "nc_cnn"}
# Settings that only choose among the paper's own rows.
ROW_SETTINGS = {"attack.sources", "defense.assisted", "defense.calibrate", "defense.source_term_only"}

PaperRow = dict[str, str]  # a line of reported.csv


@dataclass(frozen=True)
class Reported:
    """Rows of the paper that share a setting. `differences` is empty only if the record followed their protocol."""

    rows: list[PaperRow]
    differences: list[str]

    @property
    def setting(self) -> str:
        return f"{self.rows[0]['dataset']} with {self.rows[0]['model']}"

    def mean(self, figure: str) -> float | None:
        return mean(float(row[figure]) for row in self.rows if row[figure])


class Distance(NamedTuple):
    """How one of the paper's rows differs from a record, with what matters most first."""

    other_data: bool
    other_variant: bool
    other_model: bool
    other_aids: bool
    not_main_model: bool


def reported(record: Record, figure: str, defended: bool = True) -> Reported | None:
    """The paper's nearest rows that have this figure: one, or several for its clean controls.

    Without `defended`, they are the rows on the attack alone, whatever the record's defense.
    """
    rows = _rows_with_figure(record, figure, defended)
    if not rows:
        return None
    nearest = min(rows, key=lambda row: _distance(row, record, defended))
    least_distance = _distance(nearest, record, defended)
    as_near = []
    for row in rows:
        same_setting = all(row[key] == nearest[key] for key in ("dataset", "model", "aids"))
        if same_setting and _distance(row, record, defended) == least_distance:
            as_near.append(row)
    return Reported(as_near, _differences(nearest, record, defended))


def _rows_with_figure(record: Record, figure: str, defended: bool) -> list[PaperRow]:
    defense = record.defense if defended else NO_DEFENSE
    rows = _paper_rows().get((record.attack, str(record.sources or ""), defense), [])
    rows = [row for row in rows if row[figure]]
    if record.attack == CONTROL:  # there, a variant only names the attack that the control stands beside
        return rows
    variants = _variants(record, defended)
    return [row for row in rows if row["variant"] in variants]


def _variants(record: Record, defended: bool) -> list[str]:
    """The paper's variants that may stand beside this record, the best first. Its usual one has no name."""
    variants = []
    amplitude = record.changes.get("attack.amplitude")
    if amplitude is not None:
        variants.append(f"amplitude {amplitude}")
    source_term_only = defended and record.changes.get("defense.source_term_only")
    variants.append("source term only" if source_term_only else "")
    return variants


def _distance(row: PaperRow, record: Record, defended: bool) -> Distance:
    return Distance(
        other_data=row["dataset"] != ORIGINALS.get(record.dataset, record.dataset),
        other_variant=record.attack != CONTROL and row["variant"] != _variants(record, defended)[0],
        other_model=row["model"] != SAME_NETWORKS.get(record.model, record.model),
        other_aids=defended and set(row["aids"].split()) != set(record.aids),
        not_main_model=row["model"] != MAIN_MODEL,
    )


def _differences(row: PaperRow, record: Record, defended: bool) -> list[str]:
    """The names of all in which the record left the protocol behind this row."""
    distance = _distance(row, record, defended)
    differences = []
    if row["dataset"] != record.dataset:  # unlike in the distance, a copy differs from its original
        differences.append("data")
    if distance.other_model:
        differences.append("model")
    if record.preset != "paper":
        differences.append("preset")
    if distance.other_aids:
        differences.append("aids")

    for key in record.changes:
        is_the_rows_own = key in ROW_SETTINGS or (key == "attack.amplitude" and row["variant"].startswith("amplitude"))
        is_irrelevant = key.startswith("defense.") and not defended
        if not is_the_rows_own and not is_irrelevant:
            differences.append(key)
    if isinstance(record.changes.get("attack.sources"), list):  # classes of the user's own choice
        differences.append("attack.sources")
    return differences


@functools.cache
def _paper_rows() -> dict[tuple[str, str, str], list[PaperRow]]:
    """By attack, number of sources and defense."""
    rows = defaultdict(list)
    with Path(__file__).with_name("reported.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            rows[row["attack"], row["sources"], row["defense"]].append(row)
    return dict(rows)
