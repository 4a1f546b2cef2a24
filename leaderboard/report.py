"""All that the leaderboard shows, worked out once for every format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.records.hardware import mixed_hardware
from bench.records.schema import Record
from bench.records.store import RecordStore
from leaderboard.boards import Board, boards, merge
from leaderboard.breakdowns import attack_table, family_table, losses_table
from leaderboard.comparisons import beside_the_paper, beside_zhu
from leaderboard.main_board import REVISION, Progress, progress
from leaderboard.methods import earlier_forms
from leaderboard.paper_tables import paper_tables
from leaderboard.ranking import Ranking, rankings
from leaderboard.ranking_tables import figures_table, left_out_table, missing_table, not_applicable_table, ranking_table
from leaderboard.table import Figure, Row, Table

TITLE = f"cleansebench leaderboard, revision {REVISION}"
TOY = "This is a toy. Most rivals were made for deep networks and large sets, so it says little of their worth."
PAPER_PRESETS = ("paper", "paper_short")


@dataclass(frozen=True)
class Section:
    """One board's part of the report. `warnings` stand above its tables. Only a ranking's table may have no rows."""

    board: Board
    warnings: list[str]
    rankings: list[Ranking]
    ranking_tables: list[Table]
    by_family: list[Table]
    by_attack: list[Table]
    losses: list[Table]
    figures: list[Table]
    left_out: list[Table]
    missing: list[Table]
    paper_shaped: list[Table]

    @property
    def tables(self) -> list[Table]:
        scores = [*self.ranking_tables, *self.by_family, *self.by_attack, *self.losses]
        return [*scores, *self.figures, *self.left_out, *self.missing, *self.paper_shaped]

    @property
    def contest(self) -> Ranking | None:
        """Its first ranking that gives at least two defenses a place."""
        for ranking in self.rankings:
            if len(ranking.standings) > 1 and not ranking.awaited:
                return ranking
        return None


@dataclass(frozen=True)
class Report:
    """A section for each board, the leading one first.

    `status` says which board leads and why, and `progress` how much of the main board has run. `pictures` finds a
    record's picture files, by name.
    """

    sections: list[Section]
    status: str
    progress: Table
    comparisons: list[Table]
    pictures: Callable[[Record], dict[str, Path]]

    @property
    def records(self) -> list[Record]:
        return _records_of(self.sections)


def build_report(folders: Sequence[RecordStore], warn: Callable[[str], None]) -> Report:
    newest = merge(folders, warn)

    def pictures(record: Record) -> dict[str, Path]:
        _, folder = newest[record.id]
        return folder.pictures(record)

    sections = [_section(board) for board in boards(record for record, _ in newest.values())]
    sections.sort(key=_claim_to_lead, reverse=True)
    records = _records_of(sections)
    so_far = progress(records)
    # Other boards are too far from the paper's protocol to be worth a row. Each has its own tables in that shape.
    near_the_paper = [
        section.board for section in sections if section is sections[0] or _preset(section.board) in PAPER_PRESETS
    ]
    comparisons = _with_rows([beside_the_paper(near_the_paper), beside_zhu(records)])
    return Report(sections, _status(sections, so_far), _progress_table(so_far), comparisons, pictures)


def _section(board: Board) -> Section:
    ranked = rankings(board)
    scored = [ranking for ranking in ranked if ranking.standings]
    return Section(
        board=board,
        warnings=_warnings(board),
        rankings=ranked,
        ranking_tables=[ranking_table(ranking) for ranking in ranked],
        by_family=[family_table(ranking) for ranking in scored],
        by_attack=[attack_table(board, ranking) for ranking in scored],
        losses=_with_rows([losses_table(board, scored)]),
        figures=[figures_table(ranking) for ranking in scored],
        left_out=_with_rows([not_applicable_table(board), left_out_table(board)]),
        missing=_with_rows([missing_table(ranked)]),
        paper_shaped=paper_tables(board),
    )


def _warnings(board: Board) -> list[str]:
    warnings = []
    if _preset(board) == "quick":
        warnings.append(TOY)
    earlier = earlier_forms(board.records)
    if earlier:
        warnings.append(f"Measured with the first release's forms of {', '.join(earlier)}. Today's give other figures.")
    mixed = mixed_hardware(board.records)
    if mixed:
        warnings.append(f"Warning: {mixed}.")
    return warnings


def _claim_to_lead(section: Section) -> tuple[bool, int, bool, int]:
    """The main board if it can rank. Then the most families, anything before the toy preset, and the most cases."""
    contest = section.contest
    if contest is None:
        return False, 0, False, 0
    return section.board.is_main, len(contest.families), _preset(section.board) != "quick", len(contest.attacks)


def _status(sections: list[Section], so_far: Progress) -> str:
    share = f"these records hold {so_far.done:,} of its {so_far.planned:,} cells"
    if not sections or sections[0].contest is None:
        return f"The main board can't rank yet: {share}."
    if sections[0].board.is_main:
        return f"This is the main board: {share}."
    return f"The main board can't rank yet: {share}. So the broadest of the others leads."


def _progress_table(so_far: Progress) -> Table:
    rows: list[Row] = []
    for step, records in so_far.steps:
        planned = len(step.cells)
        rows.append([step.title, Figure(f"{len(records)}/{planned}", len(records) / planned, records)])
    return Table("How much of the main board has run", ["Step", "Cells run"], rows)


def _preset(board: Board) -> str:
    return board.records[0].preset


def _records_of(sections: Iterable[Section]) -> list[Record]:
    """Each once, though two boards may share clean controls."""
    by_id = {}
    for section in sections:
        by_id.update({record.id: record for record in section.board.records})
    return list(by_id.values())


def _with_rows(tables: Iterable[Table]) -> list[Table]:
    return [table for table in tables if table.rows]
