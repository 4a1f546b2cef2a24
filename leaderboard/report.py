"""All that the leaderboard shows, worked out once for every format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.records.hardware import mixed_hardware
from bench.records.schema import SUITE, Record
from bench.records.store import RecordStore
from bench.suite.manifest import REVISION as SUITE_REVISION
from leaderboard import suite
from leaderboard.boards import Board, boards, worth
from leaderboard.breakdowns import attack_table, family_table
from leaderboard.comparisons import beside_the_paper, beside_zhu
from leaderboard.main_board import REVISION, with_true_name
from leaderboard.methods import OURS, earlier_forms
from leaderboard.paper_tables import paper_tables
from leaderboard.ranking import CEILING, FLOOR, Ranking, rankings
from leaderboard.ranking_tables import figures_table, left_out_table, ranking_table, unranked_table
from leaderboard.table import Table

TITLE = "cleansebench leaderboard"
SUITE_HEADING = f"The suite (revision {SUITE_REVISION})"
RULE = (
    f"A score of revision {REVISION} is the share of poisons removed, less the share of clean images removed, less a "
    "quarter of the false-alarm rate, with the same weight for each family of attacks. It rests on that defense's own "
    "records alone, and a crash or a skip counts as a miss. All figures are measured, unless marked as reported. "
    "The manual's page on the protocol has the rules."
)
TOY = "This is a toy. Most rivals were made for deep networks and large sets, so it says little of their worth."
PAPER_PRESETS = ("paper", "paper_short")


@dataclass(frozen=True)
class Section:
    """One board's part of the report. `warnings` stand above its tables."""

    board: Board
    warnings: list[str]
    rankings: list[Ranking]
    ranking_tables: list[Table]
    by_family: list[Table]
    by_attack: list[Table]
    figures: list[Table]
    left_out: list[Table]
    paper_shaped: list[Table]

    @property
    def heading(self) -> str:
        return f"{self.board.heading} (revision {REVISION})"

    @property
    def tables(self) -> list[Table]:
        scores = [*self.ranking_tables, *self.by_family, *self.by_attack]
        return [*scores, *self.figures, *self.left_out, *self.paper_shaped]


@dataclass(frozen=True)
class Report:
    """The suite's tables, and a section for each board, the leading one first.

    The suite stands after the leading board while it has only references. `records` are all that count.
    `pictures` finds a record's picture files, by name.
    """

    suite: list[Table]
    suite_csv: bytes
    suite_leads: bool
    sections: list[Section]
    comparisons: list[Table]
    records: list[Record]
    pictures: Callable[[Record], dict[str, Path]]

    @property
    def chapters(self) -> list[tuple[str, list[str], list[Table]]]:
        """The whole report in order, for plain documents: each heading, the words under it, and its tables."""
        chapters: list[tuple[str, list[str], list[Table]]] = []
        for section in self.sections:
            chapters.append((section.heading, [f"Setup: {section.board.title}.", *section.warnings], section.tables))
        chapters.insert(0 if self.suite_leads else 1, (SUITE_HEADING, [], self.suite))
        chapters.append(("Beside others' figures", [], self.comparisons))
        return [(heading, words, tables) for heading, words, tables in chapters if tables]

    @property
    def closing_words(self) -> list[str]:
        shown = {record.defense for record in self.records}
        tuning = [f"{defense} is ours. It was tuned on {data}." for defense, data in OURS.items() if defense in shown]
        return [RULE, *tuning] if self.sections else tuning


def build_report(folders: Sequence[RecordStore], warn: Callable[[str], None]) -> Report:
    found = []
    for folder in folders:
        # A record that was set aside may be another version's, which is another row.
        for store in (folder, folder.aside):
            found += [(with_true_name(record), store) for record in store.records(warn)]
    # By identity, since versions of a defense share their records' IDs.
    stores = {id(record): store for record, store in found}
    records = sorted((record for record, _ in found), key=worth)

    best = {(record.id, record.defense_code, record.self_reported): record for record in records}
    of_the_suite = [record for record in best.values() if record.attack == SUITE]
    sections = [_section(board) for board in boards(record for record in records if record.attack != SUITE)]
    sections.sort(key=_claim_to_lead, reverse=True)
    # Each once, though two boards may share clean controls.
    of_boards = {id(record): record for section in sections for record in section.board.records}
    # Other boards are too far from the paper's protocol to be worth a row. Each has its own tables in that shape.
    near_the_paper = [
        section.board for section in sections if section is sections[0] or _preset(section.board) in PAPER_PRESETS
    ]
    return Report(
        suite=suite.tables(of_the_suite, warn),
        suite_csv=suite.suite_csv(of_the_suite, warn),
        suite_leads=not sections or any(record.defense not in (CEILING, FLOOR) for record in of_the_suite),
        sections=sections,
        comparisons=_with_rows([beside_the_paper(near_the_paper), beside_zhu(of_boards.values())]),
        records=[*of_the_suite, *of_boards.values()],
        pictures=lambda record: stores[id(record)].shareable_pictures(record),
    )


def _section(board: Board) -> Section:
    ranked = rankings(board)
    return Section(
        board=board,
        warnings=_warnings(board),
        rankings=ranked,
        ranking_tables=[ranking_table(board, ranking) for ranking in ranked],
        by_family=[family_table(ranking) for ranking in ranked],
        by_attack=[attack_table(ranking) for ranking in ranked],
        figures=[figures_table(ranking) for ranking in ranked],
        left_out=_with_rows([unranked_table(board, ranked), left_out_table(board)]),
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
    """The main board if it ranks two defenses. Then the most families, anything before the toy, and the most cases."""
    for ranking in section.rankings:
        if len(ranking.places) > 1:
            is_no_toy = _preset(section.board) != "quick"
            return section.board.is_main, len(ranking.families), is_no_toy, len(ranking.attacks)
    return False, 0, False, 0


def _preset(board: Board) -> str:
    return board.records[0].preset


def _with_rows(tables: Iterable[Table]) -> list[Table]:
    return [table for table in tables if table.rows]
