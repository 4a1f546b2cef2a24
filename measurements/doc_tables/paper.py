"""The paper's headline results beside ours."""

from collections.abc import Sequence
from statistics import fmean

from bench.records.schema import CONTROL, Record
from leaderboard.reported import reported
from leaderboard.table import Table

from . import PUBLISHED, listed, records_in, result, share, table, yes_or_no

TOLERANCE = 5  # percentage points
OF_THE_ATTACK = ("asr", "acc")  # the paper gives these in rows with no defense
READINGS = {
    "literal": "Literal",
    "four_times_the_step": "Four times its step",
    "sum": "A step on the batch's sum",
    "line_search": "A line search",
    "fast_floored": "Fast",
    "fast_paper": "Fast, with the exact term",
    "fast_cross_entropy": "Fast, with cross-entropy",
}
OTHER_DATA = {"mnist": "MNIST", "fashion_mnist": "Fashion-MNIST"}


@listed
def paper() -> Table:
    of_re = _attacked("re", preset="paper_short")
    retrained = [record for record in of_re if record.asr_after is not None]
    # AC ran twice: given the target, as in the paper's table of removals, and without it, to detect.
    ac_removals = _attacked("ac", preset="paper_short", aids=["true_target"])
    ac_verdicts = _attacked("ac", preset="paper_short", aids=[])
    of_ci = _attacked("ci", preset="paper_short")
    rows = [
        ["CIFAR-10: the attacks' ASR / ACC", *_rates(of_re, "asr", "acc")],
        ["RE names the target", *_verdicts(of_re)],
        ["RE is quiet on clean sets", *_verdicts(_cells("re", preset="paper_short", attack=CONTROL))],
        ["RE's TPR", *_rates(of_re, "tpr")],
        ["RE's FPR", *_rates(of_re, "fpr")],
        ["ASR after RE (patterns A and C)", *_rates(retrained, "asr_after")],
        ["SS's TPR / FPR", *_rates(_attacked("ss", preset="paper_short"), "tpr", "fpr")],
        ["AC names the target", *_verdicts(ac_verdicts)],
        ["AC's TPR / FPR", *_rates(ac_removals, "tpr", "fpr")],
        ["CI names the target", *_verdicts(of_ci)],
        ["CI's TPR / FPR", *_rates(of_ci, "tpr", "fpr")],
        ["Haoti: RE's TPR / FPR", *_rates(_cells("re", preset="board", attack="haoti"), "tpr", "fpr")],
    ]
    for dataset, name in OTHER_DATA.items():
        attacked = _attacked("re", preset="paper", dataset=dataset)
        clean = _cells("re", preset="paper", dataset=dataset, attack=CONTROL)
        rows.append([f"{name}: RE's TPR / FPR / ASR after", *_rates(attacked, "tpr", "fpr", "asr_after")])
        rows.append([f"{name}: RE is quiet on clean sets", *_verdicts(clean)])
    return table(["Result", "Reported", "Measured", "Reproduced"], [*rows, *_gtsrb()])


def _gtsrb() -> list[list[str]]:
    """The attack's figures are from re_leaders.py. Its published record only finds the paper's row."""
    (attacked,) = _attacked("re", preset="paper", dataset="gtsrb_subset")
    clean = _cells("re", preset="paper", dataset="gtsrb_subset", attack=CONTROL)
    found = result("re_leaders")
    measured = [attacked.model_copy(update={key: found[key] for key in ("detection", "tpr", "fpr")})]
    return [
        ["GTSRB: RE names the target", *_verdicts(measured)],
        ["GTSRB: RE's TPR / FPR", *_rates(measured, "tpr", "fpr")],
        ["GTSRB: RE is quiet on clean sets", *_verdicts(clean)],
    ]


@listed
def re_readings() -> Table:
    cells = result("re_readings")["rows"]
    rows = []
    for reading, label in READINGS.items():
        found = [cell["readings"][reading] for cell in cells.values()]
        rows.append([label, *(f"{_joined([one['tpr'], one['fpr']])} ({one['norm']:.2f})" for one in found)])
    return table(["Search", *cells], rows)


def _cells(defense: str, **keys: object) -> list[Record]:
    """The defense's published records that have these values."""
    records = [record for record in records_in(PUBLISHED) if record.defense == defense]
    return [record for record in records if all(getattr(record, key) == value for key, value in keys.items())]


def _attacked(defense: str, **keys: object) -> list[Record]:
    return [record for record in _cells(defense, **keys) if record.attack != CONTROL]


def _rates(records: Sequence[Record], *rates: str) -> list[str]:
    """The reported and the measured means of these rates, and whether they all agree."""
    theirs = []
    ours = []
    for rate in rates:
        nearest = [reported(record, rate, defended=rate not in OF_THE_ATTACK) for record in records]
        theirs.append(fmean(rows.mean(rate) for rows in nearest))
        ours.append(fmean(getattr(record, rate) for record in records))
    largest_difference = max(abs(their - our) for their, our in zip(theirs, ours, strict=True))
    return [_joined(theirs), _joined(ours), yes_or_no(largest_difference <= TOLERANCE)]


def _verdicts(records: Sequence[Record]) -> list[str]:
    """The reported and the measured counts of right verdicts, and whether ours is as high a share."""
    right = ("correct", "quiet")
    one_for_each_attack = {record.attack: record for record in records}
    theirs = []
    for record in one_for_each_attack.values():
        theirs += [row["detection"] in right for row in reported(record, "detection").rows]
    ours = [record.detection in right for record in records]
    return [share(theirs), share(ours), yes_or_no(fmean(ours) >= fmean(theirs))]


def _joined(rates: Sequence[float]) -> str:
    return " / ".join(f"{rate:.1f}" for rate in rates)
