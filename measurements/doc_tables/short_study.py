"""The paper's main study under `preset=paper_short`, beside what the paper reports for the same network."""

from collections.abc import Sequence

from bench.records.schema import CONTROL, Record
from leaderboard.reported import Reported, reported
from leaderboard.standing import is_false_alarm
from leaderboard.statistics import mean
from leaderboard.table import Table, figure

from . import listed, table
from .published import RECORDS, grouped, mean_of

STUDY = [record for record in RECORDS if record.preset == "paper_short"]
CLEANSERS = ("re", "ss", "ac", "ci")
DETECTORS = ("re", "ac", "ci")


@listed
def short_study_removal() -> Table:
    # AC ran twice: given the target, as in the paper's table of removals, and without it, to detect.
    removals = [record for record in STUDY if record.attack != CONTROL and "defense.assisted" not in record.changes]
    rows = []
    for attack, records in (grouped(removals, lambda record: record.attack) | {"mean": removals}).items():
        by_defense = grouped(records, lambda record: record.defense)
        measured = [_measured(by_defense["re"], "asr", "acc")]
        theirs = [_reported(by_defense["re"], "asr", "acc", defended=False)]
        for defense in CLEANSERS:
            measured.append(_measured(by_defense[defense], "tpr", "fpr"))
            theirs.append(_reported(by_defense[defense], "tpr", "fpr"))
        rows.append([attack, "measured", *measured])
        rows.append([attack, "reported", *theirs])
    return table(["Attack", "Figures", "ASR / ACC", *map(str.upper, CLEANSERS)], rows, labels=2)


@listed
def short_study_retraining() -> Table:
    rows = []
    for record in STUDY:
        if record.asr_after is not None:
            after = ("asr_after", "acc_after")
            rows.append([record.attack, _measured([record], *after), _reported([record], *after)])
    return table(["ASR / ACC after RE", "Measured", "Reported"], rows)


@listed
def short_study_detection() -> Table:
    rows = []
    for defense in DETECTORS:
        records = [record for record in STUDY if record.defense == defense and "true_target" not in record.aids]
        attacked = [record for record in records if record.attack != CONTROL]
        controls = [record for record in records if record.attack == CONTROL]
        named = [record.detection == "correct" for record in attacked]
        alarms = [is_false_alarm(record) for record in controls]
        named_there = [_nearest(record, "detection").rows[0]["detection"] == "correct" for record in attacked]
        alarms_there = [row["detection"] != "quiet" for row in _nearest(controls[0], "detection").rows]
        rows.append([defense.upper(), *map(_count, (named, named_there, alarms, alarms_there))])
    return table(["Defense", "Targets named", "Reported", "False alarms", "Reported"], rows)


def _measured(records: Sequence[Record], *rates: str) -> str:
    return " / ".join(str(figure(mean_of(records, rate))) for rate in rates)


def _reported(records: Sequence[Record], *rates: str, defended: bool = True) -> str:
    means = [mean(_nearest(record, rate, defended).mean(rate) for record in records) for rate in rates]
    return " / ".join(str(figure(value)) for value in means)


def _nearest(record: Record, rate: str, defended: bool = True) -> Reported:
    nearest = reported(record, rate, defended)
    assert nearest
    return nearest


def _count(flags: Sequence[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}"
