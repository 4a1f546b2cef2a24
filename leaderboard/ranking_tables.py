"""A board's rankings, and what was left out of them, as tables."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bench.records.hardware import CPU
from bench.records.schema import Record
from leaderboard.boards import Board
from leaderboard.cases import Contender
from leaderboard.methods import DEFENSES, OURS, Method, aids_in_words
from leaderboard.ranking import Ranking
from leaderboard.standing import Standing, is_scored, reasons_not_to_apply
from leaderboard.statistics import wilson
from leaderboard.table import Cell, Figure, Name, Row, Table, figure

MOST_NAMED = 5
SCORE = "Score (95% interval)"
SHARED_SCORE = "On shared sets"
FIGURES = {
    "TPR": "tpr",
    "Worst TPR": "worst_tpr",
    "FPR": "fpr",
    "Worst FPR": "worst_fpr",
    "FPR all": "fpr_all",
    "FPR all, clean sets": "fpr_all_on_clean",
    "AUROC": "auroc",
    "TPR at 1% FPR": "tpr_at_1pct_fpr",
    "ASR after": "asr_after",
    "ACC after": "acc_after",
    "Seconds": "seconds",
}


def ranking_table(board: Board, ranking: Ranking) -> Table:
    on_cpu = board.device == CPU
    rows = []
    for standing in ranking.rows:
        place = ranking.places.get(standing.contender)
        shared = ranking.on_shared_sets.get(standing.contender)
        aid = [aids_in_words(standing.contender.aids)] if ranking.assisted else []
        row: Row = [
            Figure(str(place), place) if place else figure(None),
            name_of(standing.contender),
            *aid,
            _score(standing),
            figure(standing.poisons_removed, standing.poisoned),
            figure(standing.clean_removed, standing.poisoned),
            _count_with_interval(standing.false_alarms, standing.clean),
            figure(standing.epochs if on_cpu else standing.seconds, standing.poisoned),
            _sets(standing),
            figure(shared.score, shared.records) if shared else figure(None),
        ]
        rows.append(row)

    labels = ["Rank", "Defense", "Aid"] if ranking.assisted else ["Rank", "Defense"]
    cost = "Cost, epochs" if on_cpu else "Seconds"
    columns = [*labels, SCORE, "Poisons removed", "Clean removed", "False alarms", cost, "Sets", SHARED_SCORE]
    poisoned = _in_words(len(ranking.attacks), "poisoned set", "poisoned sets")
    families = _in_words(len(ranking.families), "family", "families")
    clean = _in_words(len(ranking.clean), "clean set", "clean sets")
    note = f"Ranks go by the sets that the ranked defenses share: {poisoned} of {families}, and {clean}."
    table = Table(side_of(ranking), columns, rows, note, labels=len(labels))
    some_ran_more = any(standing not in ranking.standings for standing in ranking.on_shared_sets.values())
    return table if some_ran_more else table.only(*columns[:-1])


def figures_table(ranking: Ranking) -> Table:
    """The figures that the score leaves out."""
    rows = []
    for standing in ranking.rows:
        figures = standing.figures()
        row: list[Cell] = [name_of(standing.contender), _count_with_interval(standing.detected, standing.poisoned)]
        row += [figure(*figures[name]) for name in FIGURES.values()]
        row.append(Figure(str(len(standing.retrained)), len(standing.retrained), standing.retrained))
        rows.append(row)
    columns = ["Defense", "Detected", *FIGURES, "Sets retrained"]
    note = "These means give each of a defense's sets the same weight, whatever its family."
    return Table(f"{side_of(ranking)}: more figures", columns, rows, note)


def unranked_table(board: Board, rankings: Sequence[Ranking]) -> Table:
    """Why each defense without a rank has none."""
    reasons = {}
    for contender, cells in board.cells.items():
        skipped = reasons_not_to_apply(contender, cells)
        reasons[contender] = f"Not applicable: {_listed(skipped)}" if skipped else "No attack on it took hold"
    for ranking in rankings:
        for standing in ranking.rows:
            reasons.pop(standing.contender, None)
        for standing in ranking.standings[len(ranking.places) :]:
            wanted = [*ranking.attacks, *(() if standing.controls is None else ranking.clean)]
            has = standing.attacked | (standing.controls or {})
            reasons[standing.contender] = f"Lacks {_listed([case.label for case in wanted if case not in has])}"
    rows = [[contender.label, reason] for contender, reason in sorted(reasons.items())]
    return Table("Defenses without a rank", ["Defense", "Why"], rows, labels=2)


def left_out_table(board: Board) -> Table:
    """The attacked cases that some defense ran and isn't scored on."""
    rows: list[Row] = []
    for case, records in board.cases.items():
        unscored = [record for record in records if not is_scored(record)]
        if case.is_clean or not unscored:
            continue
        record = unscored[-1]
        why = "didn't take hold" if record.took_hold is False else f"{record.status}: {record.reason}"
        figures = record.asr, record.asr_clean_model, record.acc, record.acc_clean_model
        rows.append([case.label, why, *(figure(value, [record]) for value in figures)])
    columns = ["Attack", "Why", "ASR", "Clean-model ASR", "ACC", "Clean-model ACC"]
    return Table("Attacks left out", columns, rows, labels=2)


def side_of(ranking: Ranking) -> str:
    return "Assisted defenses" if ranking.assisted else "Unassisted defenses"


def name_of(contender: Contender) -> Name:
    if contender.defense in OURS:
        return Name(f"{contender.name} (ours)")
    method = DEFENSES.get(contender.defense, Method(""))
    return Name(contender.name, method.title, method.paper)


def _score(standing: Standing) -> Figure:
    score = figure(standing.score, standing.records)
    if standing.interval is None:
        return score
    # Outwards from the score's one decimal, or a narrow interval would seem to leave its own score out.
    low, high = (round(end, 1) for end in standing.interval)
    return replace(score, text=f"{score} ({math.floor(low)} to {math.ceil(high)})", interval=standing.interval)


def _sets(standing: Standing) -> Figure:
    records = standing.records
    failures = [f"{standing.count(status)} {status}" for status in ("failed", "skipped") if standing.count(status)]
    return Figure(", ".join([str(len(records)), *failures]), len(records), records)


def _count_with_interval(count: int | None, trials: Sequence[Record]) -> Figure:
    if count is None:
        return figure(None)
    low, high = wilson(count, len(trials))
    return Figure(f"{count}/{len(trials)} ({low:.0f}–{high:.0f}%)", count / len(trials), trials)


def _in_words(count: int, noun: str, plural: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural}"


def _listed(names: Sequence[str]) -> str:
    text = "; ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
