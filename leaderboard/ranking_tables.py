"""A board's rankings, and what was left out of them, as tables."""

import math
from collections import defaultdict
from collections.abc import Sequence

from bench.records.schema import Record
from leaderboard.boards import Board, Contender
from leaderboard.excuses import NEED_AN_ATTACK, REVEAL_A_CLEAN_SET, not_applicable
from leaderboard.methods import DEFENSES, OURS, Method, aids_in_words
from leaderboard.ranking import Ranking
from leaderboard.standing import Standing
from leaderboard.statistics import wilson
from leaderboard.table import Cell, Figure, Name, Row, Table, figure

MOST_NAMED = 5
SCORE = "Score (95% interval)"
# Each column's heading, the field of a standing that it shows, and the part of its evidence behind that.
FIGURES = {
    "TPR": ("tpr", "attacked"),
    "Worst TPR": ("worst_tpr", "attacked"),
    "FPR": ("fpr", "attacked"),
    "Worst FPR": ("worst_fpr", "attacked"),
    "FPR all": ("fpr_all", "attacked"),
    "FPR all, clean sets": ("fpr_all_on_clean", "controls"),
    "AUROC": ("auroc", "attacked"),
    "TPR at 1% FPR": ("tpr_at_1pct_fpr", "attacked"),
    "ASR after": ("asr_after", "retrained"),
    "ACC after": ("acc_after", "retrained"),
    "Seconds": ("seconds", "attacked"),
}


def ranking_table(ranking: Ranking) -> Table:
    labels = ["Rank", "Defense", "Aid"] if ranking.assisted else ["Rank", "Defense"]
    columns = [*labels, SCORE, "Poisons removed", "Clean removed", "False alarms", "Cost, epochs"]
    rows = [_ranking_row(ranking, standing) for standing in ranking.rows]
    notes = [
        *_notes_on_cases(ranking),
        *_notes_on_ours(ranking),
        *_notes_on_failures(ranking),
        *_notes_on_unranked(ranking),
    ]
    return Table(side_of(ranking), columns, rows, notes, labels=len(labels))


def figures_table(ranking: Ranking) -> Table:
    """The figures that the score leaves out."""
    rows = []
    for standing in ranking.rows:
        evidence = standing.evidence
        row: list[Cell] = [
            name_of(standing.contender),
            _count_with_interval(standing.detected, evidence.attacked),
        ]
        for name, part in FIGURES.values():
            row.append(figure(getattr(standing, name), getattr(evidence, part)))
        rows.append(row)

    notes = ["These means give each cell the same weight, whatever its family."]
    retrained = max((standing.retrained for standing in ranking.standings), default=0)
    if 0 < retrained < len(ranking.attacks):
        notes.append(f"ASR and ACC after are over the {retrained} cells that were retrained.")
    return Table(f"{side_of(ranking)}: more figures", ["Defense", "Detected", *FIGURES], rows, notes)


def missing_table(rankings: Sequence[Ranking]) -> Table:
    """The cells that some defenses have run and others lack. Defenses that lack the same share a row."""
    names_by_cases: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
    for ranking in rankings:
        for contender, cases in ranking.missing.items():
            # As keys, since a reference stands in both rankings.
            names_by_cases[tuple(case.label for case in cases)][contender.label] = None
    rows = [[_listed(list(names)), _listed(cases)] for cases, names in names_by_cases.items()]
    return Table("Cells that only others have run", ["Defense", "Lacks"], rows, labels=2)


def side_of(ranking: Ranking) -> str:
    return "Assisted defenses" if ranking.assisted else "Unassisted defenses"


def name_of(contender: Contender) -> Name:
    if contender.defense in OURS:
        return Name(f"{contender.name} (ours)")
    method = DEFENSES.get(contender.defense, Method(""))
    return Name(contender.name, method.title, method.paper)


def _in_words(count: int, noun: str, plural: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural}"


def not_applicable_table(board: Board) -> Table:
    rows: list[Row] = []
    for contender, reasons in not_applicable(board).items():
        records = list(board.cells[contender].values())
        rows.append([contender.label, _listed(reasons), Figure(str(len(records)), len(records), records)])
    notes = ["Each skipped every cell that it ran on this board. That is no miss, and earns no rank."]
    return Table("Not applicable", ["Defense", "Why", "Cells skipped"], rows, notes, labels=2)


def left_out_table(board: Board) -> Table:
    """The attacked cases that count for nobody."""
    rows: list[Row] = []
    for case, records in sorted(board.cases.items()):
        if board.took_hold(case) or board.is_clean(case):
            continue
        record, why = _why_left_out(records)
        figures = record.asr, record.asr_clean_model, record.acc, record.acc_clean_model
        rows.append([case.label, why, *(figure(value, [record]) for value in figures)])
    columns = ["Attack", "Why", "ASR", "Clean-model ASR", "ACC", "Clean-model ACC"]
    return Table("Attacks left out", columns, rows, labels=2)


def _why_left_out(records: Sequence[Record]) -> tuple[Record, str]:
    """The record that shows why, and the reason in words."""
    for record in records:
        if record.took_hold is False:
            return record, "didn't take hold"
    first = records[0]
    return first, f"{first.status}: {first.reason}"


def score_of(standing: Standing) -> Figure:
    records = [*standing.evidence.attacked, *standing.evidence.controls]
    score = figure(standing.score, records)
    if standing.score_low is None or standing.score_high is None:
        return score
    # Outwards from the score's one decimal, or a narrow interval would seem to leave its own score out.
    low = math.floor(round(standing.score_low, 1))
    high = math.ceil(round(standing.score_high, 1))
    text = f"{score} ({low} to {high})"
    return Figure(text, standing.score, records, (standing.score_low, standing.score_high))


def _ranking_row(ranking: Ranking, standing: Standing) -> Row:
    place = ranking.place(standing)
    row: list[Cell] = [Figure(str(place), place) if place else figure(None), name_of(standing.contender)]
    if ranking.assisted:
        row.append(aids_in_words(standing.contender.aids))
    evidence = standing.evidence
    return [
        *row,
        score_of(standing),
        figure(standing.poisons_removed, evidence.attacked),
        figure(standing.clean_removed, evidence.attacked),
        _count_with_interval(standing.false_alarms, evidence.controls),
        figure(standing.epochs, evidence.attacked),
    ]


def _count_with_interval(count: int | None, trials: Sequence[Record]) -> Figure:
    if count is None or not trials:
        return figure(None)
    low, high = wilson(count, len(trials))
    return Figure(f"{count}/{len(trials)} ({low:.0f}–{high:.0f}%)", count / len(trials), trials)


def _notes_on_cases(ranking: Ranking) -> list[str]:
    if not ranking.standings:
        return []
    attacked = _in_words(len(ranking.attacks), "poisoned set", "poisoned sets")
    families = _in_words(len(ranking.families), "family", "families")
    clean = _in_words(len(ranking.clean), "clean set", "clean sets")
    notes = [f"Scored on what all have run: {attacked} of {families} ({', '.join(ranking.families)}), and {clean}."]

    places = [ranking.place(standing) for standing in ranking.standings]
    if ranking.awaited:
        notes.append(f"The main board gives no rank until all have also run: {', '.join(ranking.awaited)}.")
    elif ranking.standings[0].score_low is None:
        notes.append("One poisoned set in each family gives no interval, so the ranks go by the scores alone.")
    elif len(set(places)) < len(places):
        notes.append("Defenses share a rank where the bootstrap can't tell them from the best of that rank.")

    notes += _notes_on_intervals(ranking)
    told = [standing.contender.name for standing in ranking.rows if _knew_clean_sets(standing)]
    if told:
        notes.append(f"No false-alarm figure where an aid gives a clean set away: {_listed(told)}.")
    return notes


def _notes_on_intervals(ranking: Ranking) -> list[str]:
    """What the bootstrap can't vary, and the intervals therefore leave out."""
    first = ranking.standings[0]
    if first.score_low is None:
        return []

    notes = []
    one_set = [family for family, records in first.evidence.by_family.items() if len(records) == 1]
    if one_set:
        notes.append(f"The intervals leave out the error of a family that has one poisoned set: {', '.join(one_set)}.")
    one_attack = [family for family in ranking.narrow_families if family not in one_set]
    if ranking.narrow_families == ranking.families:
        notes.append("Each family has one attack, so the intervals show how seeds differ, and not how attacks do.")
    elif one_attack:
        notes.append(f"The intervals show only how seeds differ in a family with one attack: {', '.join(one_attack)}.")
    return notes


def _knew_clean_sets(standing: Standing) -> bool:
    telling_aids = NEED_AN_ATTACK | REVEAL_A_CLEAN_SET
    return standing.false_alarms is None and not telling_aids.isdisjoint(standing.contender.aids)


def _notes_on_ours(ranking: Ranking) -> list[str]:
    shown = {standing.contender.defense for standing in ranking.standings}
    return [f"{defense} is ours. It was tuned on {tuning}." for defense, tuning in OURS.items() if defense in shown]


def _notes_on_failures(ranking: Ranking) -> list[str]:
    notes = []
    for standing in ranking.standings:
        if standing.crashes or standing.skips:
            notes.append(f"{standing.contender.label}: {standing.crashes} crashed and {standing.skips} skipped.")
    if any(standing.skips for standing in ranking.standings):
        notes.append("A skip counts as finding nothing: a miss under attack, and no alarm on a clean set.")
    return notes


def _notes_on_unranked(ranking: Ranking) -> list[str]:
    """Defenses with the same reason share a note."""
    names_by_reason = defaultdict(list)
    for contender, reason in ranking.unranked.items():
        names_by_reason[reason].append(contender.label)
    return [f"Not ranked: {_listed(names)} ({reason})." for reason, names in names_by_reason.items()]


def _listed(names: Sequence[str]) -> str:
    text = "; ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
