"""How often winnow is right, on each kind of set, and where it isn't."""

from collections.abc import Sequence
from typing import Any

from common import RESULTS

from bench.records.schema import Record
from leaderboard.table import Table

from . import PUBLISHED, listed, records_in, result, share, table

Scan = dict[str, Any]

LEAST_TPR = 90
MOST_FPR = 1
REPORTED_SEED = 10


@listed
def winnow() -> Table:
    held_back = [scan for scan in result("winnow_triggers")["rows"] if scan["half"] == "held_back"]
    photos = result("winnow_photos")["rows"]
    field = [record for record in records_in(RESULTS / "winnow_field") if record.defense == "winnow"]
    papers = [record for record in records_in(PUBLISHED) if _is_one_of_the_papers_18(record)]
    rows = [
        ["Held-back triggers", *_cleansed(held_back)],
        ["The field's attacks", *_cleansed(_as_scans(field))],
        ["The paper's attacks", *_cleansed(_as_scans(papers))],
        ["Photos, with the encoder", *_cleansed([scan for scan in photos if scan["with_encoder"]])],
        ["Photos, without it", *_cleansed([scan for scan in photos if not scan["with_encoder"]])],
        ["No backdoor", *_quiet(result("winnow_clean")["rows"])],
    ]
    return table(["Sets", "Right", "Where it falls short"], rows, labels=3)


def _is_one_of_the_papers_18(record: Record) -> bool:
    is_cell = (record.defense, record.preset, record.seed) == ("winnow", "quick", REPORTED_SEED)
    return is_cell and record.attack.startswith("pattern_") and set(record.changes) <= {"attack.sources"}


def _as_scans(records: Sequence[Record]) -> list[Scan]:
    """The cells whose attack took hold, with the keys of a scan's row."""
    scans = []
    for record in records:
        if record.took_hold:
            rates = {"tpr": record.tpr, "fpr_all": record.fpr_all}
            scans.append({"trigger": record.attack, "right_target": record.detection == "correct", **rates})
    return scans


def _cleansed(scans: Sequence[Scan]) -> list[str]:
    misses = [f"{scan['trigger']} (TPR {scan['tpr']:.0f})" for scan in scans if not _is_cleansed(scan)]
    return [share([_is_cleansed(scan) for scan in scans]), ", ".join(misses)]


def _is_cleansed(scan: Scan) -> bool:
    return scan["right_target"] and scan["tpr"] >= LEAST_TPR and scan["fpr_all"] <= MOST_FPR


def _quiet(scans: Sequence[Scan]) -> list[str]:
    strongest = max(scan["strength"] for scan in scans)
    return [share([not scan["alarm"] for scan in scans]), f"A natural group reaches a strength of {strongest:.2f}"]
