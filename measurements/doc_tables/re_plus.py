"""Tables of re_plus's own grid and of its ablation."""

from collections.abc import Sequence

from bench.records.schema import CONTROL, Record
from leaderboard.report import PAPER_PRESETS
from leaderboard.standing import counted, is_false_alarm
from leaderboard.statistics import mean
from leaderboard.table import Table

from . import listed, table
from .published import FIRST_SEED, RECORDS, case_of, grouped, mean_of

REMOVAL_COLUMNS = ("Detected", "TPR", "Worst TPR", "FPR", "Worst FPR")


@listed
def re_plus_grid() -> Table:
    rows = []
    for dataset, records in grouped(filter(_is_in_grid, RECORDS), lambda record: record.dataset).items():
        ours = [record for record in records if record.defense == "re_plus"]
        theirs = [record for record in records if record.defense == "re"]
        if not _held(ours):
            continue
        fpr_all = f"{mean_of(_held(ours), 'fpr_all'):.2f}"
        had_candidate = _share([bool(record.defense_details["candidates"]) for record in _controls(ours)])
        rows.append([dataset, *removal(ours), fpr_all, _false_alarms(ours), had_candidate, _false_alarms(theirs)])
    columns = ["Data", *REMOVAL_COLUMNS, "FPR all", "False alarms", "Before confirmation", "False alarms of re"]
    return table(columns, rows)


@listed
def re_plus_ablation() -> Table:
    ours = [record for record in RECORDS if record.defense == "re_plus"]
    rows = []
    for dataset, records in grouped(ours, lambda record: record.dataset).items():
        # The whole method is shown on the ablation's cases alone.
        cases = {case_of(record) for record in records if switched_off(record)}
        in_ablation = [record for record in records if case_of(record) in cases]
        for part, cells in grouped(in_ablation, switched_off).items():
            rows.append([dataset, part or "nothing", *removal(cells), _false_alarms(cells)])
    return table(["Data", "Switched off", *REMOVAL_COLUMNS, "False alarms"], rows, labels=2)


def _is_in_grid(record: Record) -> bool:
    """Whether it is a cell of the experiment `re_plus`: one of the paper's 18 attacks, or a clean set."""
    if record.preset in PAPER_PRESETS or not set(record.changes) <= {"attack.sources", "label_noise"}:
        return False
    if record.attack == CONTROL:
        return record.seed >= FIRST_SEED
    return record.seed == FIRST_SEED and record.attack.startswith("pattern_")


def switched_off(record: Record) -> str:
    return ", ".join(key.removeprefix("defense.") for key in record.changes if key.startswith("defense."))


def removal(records: Sequence[Record]) -> list[object]:
    """Detections, and the mean and the worst TPR and FPR, over the attacks that took hold."""
    held = _held(records)
    detected = _share([record.detection == "correct" for record in held])
    tprs = [counted(record, "tpr") for record in held]
    fprs = [counted(record, "fpr") for record in held]
    return [detected, mean(tprs), min(tprs, default=None), mean(fprs), max(fprs, default=None)]


def _false_alarms(records: Sequence[Record]) -> str:
    return _share([is_false_alarm(record) for record in _controls(records)])


def _held(records: Sequence[Record]) -> list[Record]:
    return [record for record in records if record.took_hold]


def _controls(records: Sequence[Record]) -> list[Record]:
    return [record for record in records if record.attack == CONTROL]


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}" if flags else "–"
