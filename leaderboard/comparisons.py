"""Our figures beside those that others report."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bench.records.schema import Record
from leaderboard.boards import Board
from leaderboard.cases import Contender
from leaderboard.main_board import has_main_setup
from leaderboard.reported import CREDIT, reported
from leaderboard.standing import counted, reasons_not_to_apply
from leaderboard.statistics import mean
from leaderboard.table import Figure, Row, Table, figure

ZHU = "Zhu et al."
# The changes that bring each attack to their setting, as `experiment=field_forms` makes them.
ZHU_ATTACKS = {"badnets": {"attack.rate": 0.009}, "blended": {"attack.rate": 0.009, "attack.opacity": 0.1}}
# TPR and FPR over all clean images on those two: Zhu et al. 2024, arXiv 2309.16211.
ZHU_FIGURES = {
    "ss": ("97.6 / 12.7", "99.8 / 12.7"),
    "scan": ("92.2 / 2.3", "87.8 / 1.9"),
    "spectre": ("98.0 / 5.9", "99.8 / 5.9"),
    "strip": ("86.2 / 11.7", "4.2 / 10.9"),
}


def beside_the_paper(boards: Iterable[Board]) -> Table:
    """A row for each defense that the paper has too, as means over the attacks that both have."""
    rows = []
    for board in boards:
        for contender in _main_forms(board):
            rows += _beside_the_paper(board, contender)
    columns = ["Our board", "Defense", "Ours differs in", "Attacks", "Measured TPR / FPR", "Reported TPR / FPR"]
    note = f"Our means and those of {CREDIT} (2021) compare only where ours differs in nothing."
    return Table("Beside the paper", columns, rows, note, labels=3)


def beside_zhu(records: Iterable[Record]) -> Table:
    """Each form of the defenses that Zhu et al. ran, on the main board's model and at their poison rate."""
    at_their_setting = [record for record in records if _is_at_zhus_setting(record)]
    rows: list[Row] = []
    for defense, theirs in ZHU_FIGURES.items():
        forms: dict[str, dict[str, Figure]] = defaultdict(dict)
        for record in at_their_setting:
            if record.defense == defense:
                forms[_form(record)][record.attack] = _pair(
                    counted(record, "tpr"), counted(record, "fpr_all"), [record]
                )
        if forms:
            rows.append([defense, f"reported by {ZHU}", *theirs])
        for form, measured in sorted(forms.items()):
            rows.append([defense, f"measured: {form}", *(measured.get(attack, "–") for attack in ZHU_ATTACKS)])
    note = (
        f"TPR / FPR over all clean images, with 0.9% of CIFAR-10 poisoned; {ZHU} (2024, arXiv 2309.16211) "
        "use a ResNet-18, and other triggers of the same kinds."
    )
    columns = ["Defense", "Figures", "BadNets", "Blended"]
    return Table(f"Beside {ZHU}", columns, rows, note, labels=2)


def _main_forms(board: Board) -> list[Contender]:
    """Of each defense with each set of aids, the form that has run the most. A sweep would otherwise fill the table."""
    forms = defaultdict(list)
    for contender, cells in board.cells.items():
        if not reasons_not_to_apply(contender, cells):
            forms[contender.defense, contender.aids].append(contender)
    return [max(alike, key=lambda form: len(board.cells[form])) for alike in forms.values()]


def _beside_the_paper(board: Board, contender: Contender) -> list[Row]:
    """One row, or none if the paper has no such cell."""
    seeds_by_attack = defaultdict(list)
    for case, record in sorted(board.cells[contender].items()):
        if record.took_hold:
            seeds_by_attack[case.attack].append(record)

    records = []
    measured = defaultdict(list)
    theirs = defaultdict(list)
    differences = []
    for seeds in seeds_by_attack.values():
        nearest = reported(seeds[0], "fpr")
        if nearest is None:
            continue
        records += seeds
        differences += nearest.differences
        for rate in ("tpr", "fpr"):
            measured[rate].append(mean(counted(record, rate) for record in seeds))
            theirs[rate].append(nearest.mean(rate))
    if not records:
        return []

    attacks = len(measured["tpr"])
    row: Row = [
        board.heading,
        contender.label,
        ", ".join(dict.fromkeys(differences)) or "nothing",
        Figure(str(attacks), attacks),
        _pair(mean(measured["tpr"]), mean(measured["fpr"]), records),
        _pair(mean(theirs["tpr"]), mean(theirs["fpr"])),
    ]
    return [row]


def _is_at_zhus_setting(record: Record) -> bool:
    changes = {key: value for key, value in record.changes.items() if not key.startswith("defense.")}
    return has_main_setup(record) and changes == ZHU_ATTACKS.get(record.attack)


def _form(record: Record) -> str:
    settings = []
    for key, value in record.changes.items():
        if key.startswith("defense."):
            settings.append(f"{key.removeprefix('defense.')}={str(value).lower()}")
    return " ".join(settings) or "defaults"


def _pair(tpr: float | None, fpr: float | None, records: Sequence[Record] = ()) -> Figure:
    return Figure(f"{figure(tpr)} / {figure(fpr)}", tpr, records)
