"""The suite's board as tables."""

from collections import defaultdict
from statistics import median

from bench.records.hardware import CPU, device_of
from bench.suite.manifest import REVISION, suite_sets
from bench.suite.row import FAMILIES, Row
from leaderboard.home_tests import MARGIN
from leaderboard.methods import CEILING, FLOOR, aids_in_words, name_of, tuning_notes
from leaderboard.statistics import mean
from leaderboard.suite import SuiteBoard, is_reference
from leaderboard.table import Cell, Chapter, Figure, Name, Table, figure, with_failures, with_rows

HEADING = f"The suite (revision {REVISION})"
UNASSISTED = "With no aid"
ASSISTED = "With an aid"
HANDED_IN = "Self-reported"
SENTENCES = {
    UNASSISTED: "Doing nothing scores 0 and removing just the poisons 100; a row that lacks any set has no totals.",
    ASSISTED: "These get help that a real defender may lack, and are ranked among themselves.",
    HANDED_IN: "Their authors ran these, and we scored the indices that they handed in.",
}
RANKING_COLUMNS = (
    *("Rank", "Defense", "Aid", "Score", "Sets", "Home test", "Poisons removed", "Clean removed"),
    *("Removed with no backdoor", "False alarms", "AUROC", "Minutes a set"),
)
GAIN = "Poisons removed less clean images removed, in percent"


def chapter(board: SuiteBoard) -> Chapter:
    notes = ["We wrote both the suite and winnow.", *tuning_notes(row.record for row in board.rows)]
    details = with_rows(family_table(board), attack_table(board), retraining_table(board), home_table(board))
    return Chapter(HEADING, notes, ranking_tables(board), details)


def in_order(board: SuiteBoard) -> list[Row]:
    """By group. Between the ceiling and the floor stand the ranked, then the best, then those with the most sets."""

    def order(row: Row) -> tuple[float, ...]:
        frame = {CEILING: -1, FLOOR: 1}[row.record.defense] if is_reference(row) else 0
        group = list(SENTENCES).index(_group(row))
        return group, frame, not board.can_be_ranked(row), len(row.missing), -(row.score or 0)

    return sorted(board.rows, key=order)


def attacks() -> dict[str, list[str]]:
    """The suite's attacks, by family."""
    found = defaultdict(set)
    for frozen in suite_sets().values():
        found[frozen.family].add(frozen.recipe)
    return {family: sorted(found[family]) for family in FAMILIES}


def label(row: Row) -> Name:
    """Its name where the groups stand together."""
    suffix = {UNASSISTED: "", ASSISTED: " (aided)", HANDED_IN: " (self-reported)"}[_group(row)]
    return name_of(row.record, row.name + suffix, key=" ".join([row.name + suffix, *row.record.aids]))


def minutes(row: Row) -> float | None:
    """For one set, with the training of the network that it inspects. A median, since other work may slow one."""
    records = [result.record for result in row.results if device_of(result.record) == device_of(row.record)]
    timed = [record.seconds + record.timings.get("defender_model", 0) for record in records if record.seconds]
    return median(timed) / 60 if timed else None


def ranking_tables(board: SuiteBoard) -> list[Table]:
    tables = []
    for group, sentence in SENTENCES.items():
        lines = [_ranking_line(board, row) for row in in_order(board) if _group(row) == group]
        table = Table(group, RANKING_COLUMNS, lines, sentence, labels=3, style="ranking")
        if group == UNASSISTED:
            table = table.only(*(column for column in RANKING_COLUMNS if column != "Aid"))
        tables.append(table)
    return with_rows(*tables)


def family_table(board: SuiteBoard) -> Table:
    lines: list[list[Cell]] = []
    for row in compared(board):
        unfinished = {suite_sets()[name].family for name in row.missing}
        scores = {family: score for family, score in row.by_family("score").items() if family not in unfinished}
        if scores:
            lines.append([label(row), *(figure(scores.get(family)) for family in FAMILIES)])
    note = f"{GAIN}, where a defense has run all of a family's sets."
    return Table("By family", ["Defense", *FAMILIES], lines, note, style="heat")


def attack_table(board: SuiteBoard) -> Table:
    names = [attack for family in attacks().values() for attack in family]
    lines: list[list[Cell]] = []
    for row in compared(board):
        scores = [mean(result.score for result in row.poisoned if result.set.recipe == name) for name in names]
        lines.append([label(row), *(figure(score, decimals=0) for score in scores)])
    return Table("By attack", ["Defense", *names], lines, f"{GAIN}, on the sets that each has run.", style="heat")


def retraining_table(board: SuiteBoard) -> Table:
    lines: list[list[Cell]] = []
    for row in in_order(board):
        records = [result.record for result in row.poisoned if result.record.asr_after is not None]
        if records:
            means = [
                mean(getattr(record, key) for record in records) for key in ("asr", "asr_after", "acc", "acc_after")
            ]
            lines.append([label(row), figure(len(records), decimals=0), *map(figure, means)])
    note = (
        "The attack success rate (ASR) and the accuracy (ACC) of a model trained on all of a set, and on what is kept."
    )
    return Table("After retraining", ["Defense", "Sets", "ASR", "ASR after", "ACC", "ACC after"], lines, note)


def home_table(board: SuiteBoard) -> Table:
    lines: list[list[Cell]] = []
    for test in board.home_tests:
        ours = "–" if test.tpr is None else f"{figure(test.tpr)} / {figure(test.fpr)}"
        theirs = f"{figure(test.reported_tpr)} / {figure(test.reported_fpr)}"
        if test.reported_tpr is None:
            theirs = "not verified"
        lines.append([test.defense, ours, theirs, test.outcome, test.setting, test.source])
    columns = ["Defense", "Measured", "Reported", "Outcome", "Setting", "Source"]
    note = (
        f"TPR / FPR at each rival's own setting: ours must be at most {MARGIN} points worse than theirs, "
        "or than a perfect result where we couldn't verify theirs."
    )
    return Table("Home tests", columns, lines, note, labels=len(columns))


def compared(board: SuiteBoard) -> list[Row]:
    """The rows that are taken apart by attack. The references are the same on every one."""
    return [row for row in in_order(board) if not is_reference(row)]


def _group(row: Row) -> str:
    if row.record.self_reported:
        return HANDED_IN
    return ASSISTED if row.record.aids and not is_reference(row) else UNASSISTED


def _ranking_line(board: SuiteBoard, row: Row) -> list[Cell]:
    about: list[Cell] = [
        figure(board.rank(row), decimals=0),
        name_of(row.record, row.name, label(row).key),
        aids_in_words(row.record.aids),
        figure(row.score),
        with_failures(f"{len(row.results)}/{len(suite_sets())}", (result.record.status for result in row.results)),
        board.home_test(row) or "–",
    ]
    # Means over a few sets would compare with no other row's, and yet stand beside them.
    totals = [figure(None)] * (len(RANKING_COLUMNS) - len(about)) if row.missing else _totals(row)
    return [*about, *totals]


def _totals(row: Row) -> list[Cell]:
    poisons = row.mean("tpr")
    clean = None if poisons is None else poisons - (row.mean("score") or 0)
    has_verdicts = row.false_alarms is not None
    cost = figure(minutes(row))
    device = device_of(row.record)
    return [
        figure(poisons),
        figure(clean),
        figure(row.removed_without_backdoor),
        Figure(f"{row.false_alarms}/{len(row.controls)}", row.false_alarms) if has_verdicts else figure(None),
        figure(row.mean("auroc")),
        cost if device == CPU else Figure(f"{cost} on {device}", cost.value),
    ]
