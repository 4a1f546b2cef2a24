"""How often winnow is right, on each kind of set, and where it isn't."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from bench.records.schema import Record
from bench.suite.manifest import suite_sets
from bench.suite.row import FAMILIES
from leaderboard.table import Table

from . import PUBLISHED, listed, records_in, result, share, table, yes_or_no

Scan = dict[str, Any]

LEAST_TPR = 90
MOST_FPR = 1
GOAL_TPR = 95
GOAL_FPR = 0.5
KINDS = {
    "held_back": "Held-back triggers, in 30,000 images",
    "small": "A plain patch on 3% of 3,000 images",
    "hard": "Two kinds of reflection, three stickers among covers, two thirds of a class",
}


@listed
def winnow_suite() -> Table:
    by_attack = defaultdict(list)
    for record in _on_the_suite():
        frozen = suite_sets()[record.settings["attack"]["set"]]
        if frozen.is_poisoned:
            by_attack[FAMILIES.index(frozen.family), frozen.family, frozen.recipe].append(record)
    rows = []
    for (_, family, attack), records in sorted(by_attack.items()):
        tprs = ", ".join(f"{record.tpr:.1f}" for record in records)
        fprs = ", ".join(f"{record.fpr_all:.2f}" for record in records)
        meets_goal = all(record.tpr >= GOAL_TPR and record.fpr_all <= GOAL_FPR for record in records)
        rows.append([family, attack, tprs, fprs, yes_or_no(meets_goal)])
    return table(["Family", "Attack", "TPR", "Clean images removed", "Meets 95 and 0.5"], rows, labels=2)


@listed
def winnow() -> Table:
    triggers = result("winnow_triggers")["rows"]
    photos = result("winnow_photos")["rows"]
    rows = [[title, *_cleansed([scan for scan in triggers if scan["kind"] == kind])] for kind, title in KINDS.items()]
    rows.append(["Photos, with the encoder", *_cleansed([scan for scan in photos if scan["with_encoder"]])])
    rows.append(["Photos, without it", *_cleansed([scan for scan in photos if not scan["with_encoder"]])])
    rows.append(["No backdoor", *_quiet([*result("winnow_clean")["rows"], *_clean_sets_of_the_suite()])])
    return table(["Sets", "Right", "Where it falls short"], rows, labels=3)


@listed
def winnow_cost() -> Table:
    measured = result("winnow_classes")
    few, many = measured["rows"]
    epochs = few["seconds"] / measured["epoch_seconds"]
    rows = [
        ["10 classes of 3,000 images", "An epoch of the slim ResNet-10 on them", f"{epochs:.1f}×"],
        ["1,000 classes of 30 images", "10 classes of 3,000", f"{many['seconds'] / few['seconds']:.1f}×"],
    ]
    return table(["Time for", "Beside", "Ratio"], rows, labels=2)


def _on_the_suite() -> list[Record]:
    records = [record for record in records_in(PUBLISHED) if (record.defense, record.attack) == ("winnow", "suite")]
    return sorted(records, key=lambda record: record.settings["attack"]["set"])


def _clean_sets_of_the_suite() -> list[Scan]:
    scans = []
    for record in _on_the_suite():
        frozen = suite_sets()[record.settings["attack"]["set"]]
        if not frozen.is_poisoned:
            alarm = record.detection != "quiet"
            scans.append({"data": "the suite", "flaw": frozen.recipe, "alarm": alarm, "untouched_suspects": alarm})
    return scans


def _cleansed(scans: Sequence[Scan]) -> list[str]:
    misses = [_shortfall(scan) for scan in scans if not _is_cleansed(scan)]
    return [share([_is_cleansed(scan) for scan in scans]), ", ".join(misses)]


def _is_cleansed(scan: Scan) -> bool:
    return scan["right_target"] and scan["tpr"] >= LEAST_TPR and scan["fpr_all"] <= MOST_FPR


def _shortfall(scan: Scan) -> str:
    if scan["tpr"] < LEAST_TPR:
        return f"{scan['trigger']} (TPR {scan['tpr']:.0f})"
    return f"{scan['trigger']} ({scan['fpr_all']:.1f}% of clean images removed)"


def _quiet(scans: Sequence[Scan]) -> list[str]:
    false = [f"{scan['data']} ({scan['flaw']})" for scan in scans if _is_false_alarm(scan)]
    return [share([not _is_false_alarm(scan) for scan in scans]), ", ".join(false)]


def _is_false_alarm(scan: Scan) -> bool:
    """It is right to name just the odd images, where their oddity was shown to move others."""
    if not scan["alarm"]:
        return False
    return bool(scan["untouched_suspects"]) or any(group["transfer_rate"] == 0 for group in scan["groups"])
