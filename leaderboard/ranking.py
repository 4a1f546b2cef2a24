"""A board's rankings: their cases, their order and their places. docs/leaderboard.md has the rules."""

from dataclasses import dataclass, field

from leaderboard import bootstrap
from leaderboard.admission import Admission, admit
from leaderboard.boards import Board, Case, Contender
from leaderboard.excuses import can_raise_false_alarm, not_applicable
from leaderboard.families import family_by_name, in_order
from leaderboard.main_board import planned_attacks
from leaderboard.standing import Cases, Standing, counted, standing_of

CEILING = "oracle"
FLOOR = "random"
SAME_SCORE = 1e-9  # scores this close differ by rounding alone


@dataclass(frozen=True)
class Ranking:
    """The assisted or the unassisted defenses of a board, best first, and the cases that all of them have run.

    `missing` has, for each defense, the cases that another here has run. `unranked` says why each isn't ranked.
    `references` are the ceiling and the floor on the same cases. They frame the table and have no place in it.
    `awaited` is what the main board must still run before anybody has a place on it.
    `narrow_families` are those of which the cases hold only one attack.
    """

    assisted: bool
    standings: list[Standing]
    attacks: list[Case]
    clean: list[Case]
    missing: dict[Contender, list[Case]]
    unranked: dict[Contender, str]
    references: list[Standing]
    awaited: list[str] = field(default_factory=list)
    narrow_families: list[str] = field(default_factory=list)

    @property
    def families(self) -> list[str]:
        return list(self.standings[0].family_scores) if self.standings else []

    @property
    def rows(self) -> list[Standing]:
        ceiling = [standing for standing in self.references if standing.contender.name == CEILING]
        floor = [standing for standing in self.references if standing.contender.name == FLOOR]
        return [*ceiling, *self.standings, *floor]

    def place(self, standing: Standing) -> int | None:
        """Counted from 1. A defense has the place of its group's best, unless it is worse, and then opens a group."""
        if self.awaited:
            return None
        place = 1
        for position, other in enumerate(self.standings, 1):
            if _is_better(self.standings[place - 1], other):
                place = position
            if other is standing:
                return place
        return None  # a reference


def rankings(board: Board) -> list[Ranking]:
    """The unassisted defenses, and apart from them the assisted ones. Those that don't apply are in neither."""
    contenders = sorted(board.cells.keys() - not_applicable(board))
    references = [contender for contender in contenders if contender.name in (CEILING, FLOOR)]
    rivals = [contender for contender in contenders if contender not in references]
    if not rivals:  # with nothing to frame, the references are ranked themselves
        rivals = references
        references = []

    made = []
    for assisted in (False, True):
        side = [rival for rival in rivals if bool(rival.aids) == assisted]
        if side:
            made.append(_rank(board, assisted, side, references))
    return made


def _rank(board: Board, assisted: bool, contenders: list[Contender], references: list[Contender]) -> Ranking:
    admission = admit(board, contenders)
    missing = _missing_cases(board, contenders)
    if not admission.ranked:
        return Ranking(assisted, [], [], [], missing, admission.unranked, [])

    common = Cases(
        attacked=sorted(admission.common),
        clean=_common_clean_cases(board, admission.ranked),
        retrained=_common_retrained_cases(board, admission),
    )
    standings = []
    for contender in admission.ranked:
        clean = common.clean if can_raise_false_alarm(board, contender) else []
        retrained = common.retrained if _was_retrained(board, contender) else []
        standings.append(standing_of(board, contender, Cases(common.attacked, clean, retrained)))
    standings.sort(key=lambda standing: (-standing.score, standing.contender))

    frame = []
    for reference in references:
        lacking = [case for case in common.attacked if case not in board.cells[reference]]
        if lacking:
            missing[reference] = lacking
            continue
        clean = []
        if can_raise_false_alarm(board, reference):
            clean = [case for case in common.clean if case in board.cells[reference]]
        # A mean over fewer cells than the defenses' wouldn't frame theirs.
        has_all = _retrained_among(board, reference, common.retrained) == common.retrained
        retrained = common.retrained if has_all else []
        frame.append(standing_of(board, reference, Cases(common.attacked, clean, retrained)))
    return Ranking(
        assisted=assisted,
        standings=standings,
        attacks=common.attacked,
        clean=common.clean,
        missing=missing,
        unranked=admission.unranked,
        references=frame,
        awaited=_awaited(board, common) if board.is_main else [],
        narrow_families=[family for family, kinds in board.by_family(common.attacked).items() if len(kinds) == 1],
    )


def _is_better(first: Standing, second: Standing) -> bool:
    """Whether the 95% interval of the difference between their scores, draw by draw, lies above zero."""
    if first.score_low is None:  # there is no interval to go by
        return first.score > second.score + SAME_SCORE
    low, _ = bootstrap.interval(first.draws - second.draws)
    return low > SAME_SCORE


def _awaited(board: Board, common: Cases) -> list[str]:
    """The main board's families that the common cases lack, and a clean control if the board has none."""
    held = {case.attack for case in board.cases if board.took_hold(case)}
    tried = {case.attack for case, records in board.cases.items() if any(record.acc is not None for record in records)}
    # No defense can be judged on an attack that doesn't take hold, so nobody waits for one.
    wanted = {family_by_name(attack) for attack in planned_attacks() - (tried - held)}
    awaited = in_order(wanted.difference(board.families(common.attacked)))
    if not any(board.is_clean(case) for case in board.cases):
        awaited.append("a clean control")
    return awaited


def _common_clean_cases(board: Board, ranked: list[Contender]) -> list[Case]:
    tested = [contender for contender in ranked if can_raise_false_alarm(board, contender)]
    if not tested:
        return []
    common = {case for case in board.cases if board.is_clean(case)}
    for contender in tested:
        common.intersection_update(board.cells[contender])
    return sorted(common)


def _common_retrained_cases(board: Board, admission: Admission) -> list[Case]:
    """The common cases with figures after retraining for every defense that was retrained at all."""
    cases = sorted(admission.common)
    for contender in admission.ranked:
        if _was_retrained(board, contender):
            cases = _retrained_among(board, contender, cases)
    return cases


def _retrained_among(board: Board, contender: Contender, cases: list[Case]) -> list[Case]:
    cells = board.cells[contender]
    return [case for case in cases if counted(cells[case], "acc_after") is not None]


def _missing_cases(board: Board, contenders: list[Contender]) -> dict[Contender, list[Case]]:
    """For each defense that lacks any: the cases that would count for it, and that another of these has run."""
    run_by_any: set[Case] = set()
    for contender in contenders:
        run_by_any.update(board.cells[contender])
    held = {case for case in run_by_any if board.took_hold(case)}
    clean = {case for case in run_by_any if board.is_clean(case)}

    missing = {}
    for contender in contenders:
        wanted = held | clean if can_raise_false_alarm(board, contender) else held
        lacking = wanted.difference(board.cells[contender])
        if lacking:
            missing[contender] = sorted(lacking)
    return missing


def _was_retrained(board: Board, contender: Contender) -> bool:
    return any(record.acc_after is not None for record in board.cells[contender].values())
