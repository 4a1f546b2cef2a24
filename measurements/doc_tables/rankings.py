"""The leaderboard's own tables, from the published records. They follow whichever board leads its page."""

import functools
from dataclasses import replace

from leaderboard.boards import PUBLISHED, Contender
from leaderboard.breakdowns import GAIN
from leaderboard.main_board import REVISION
from leaderboard.ranking import Ranking
from leaderboard.ranking_tables import SCORE, figures_table, name_of, ranking_table, score_of
from leaderboard.report import PAPER_PRESETS, Report, Section, build_report
from leaderboard.standing import Standing
from leaderboard.table import Table

from . import listed, table


@listed
def headline() -> Table:
    shown = ranking_table(_lead_ranking(assisted=False)).only("Rank", "Defense", SCORE, "False alarms")
    return _introduced(shown)


@listed
def main_progress() -> Table:
    return _report().progress


@listed
def lead_unassisted() -> Table:
    (ranking,) = [ranking for ranking in _lead().rankings if not ranking.assisted]
    return _introduced(ranking_table(ranking))


@listed
def lead_assisted() -> Table:
    return ranking_table(_lead_ranking(assisted=True))


@listed
def lead_families() -> Table:
    families = _lead_ranking(assisted=False).families
    rows = []
    for standing in _standings(_lead()):
        rows.append([_marked(standing.contender), *(standing.family_scores.get(family) for family in families)])
    return replace(table(["Defense", *families], rows), notes=[GAIN])


@listed
def lead_figures() -> Table:
    return figures_table(_lead_ranking(assisted=False)).only("Defense", "Detected", "AUROC", "TPR at 1% FPR")


@listed
def lead_losses() -> Table:
    for losses in _lead().losses:
        return losses
    return Table("", [], [], introduction="On no attack of this board is another defense clearly ahead of ours.")


@listed
def other_boards() -> Table:
    """Each defense's score, at its usual settings, on the other boards that rank unassisted defenses."""
    columns = {}
    families = []
    for section in _report().sections[1:]:
        contest = section.contest
        is_a_reproduction = section.board.records[0].preset in PAPER_PRESETS  # those have a page of their own
        if contest and not contest.assisted and not is_a_reproduction:
            scores = {standing.contender: score_of(standing) for standing in _standings(section)}
            columns[section.board.heading] = scores
            families.append(", ".join(contest.families))

    contenders: set[Contender] = set()
    for scores in columns.values():
        contenders.update(contender for contender in scores if contender.name == contender.defense)
    rows = [["Families", *families]]
    for contender in sorted(contenders, key=lambda contender: (bool(contender.aids), contender)):
        rows.append([_marked(contender), *(scores.get(contender) for scores in columns.values())])
    return table([SCORE, *columns], rows)


@functools.cache
def _report() -> Report:
    return build_report([PUBLISHED], print)


def _lead() -> Section:
    return _report().sections[0]


def _lead_ranking(*, assisted: bool) -> Ranking:
    """Without the references, which the docs show once."""
    (ranking,) = [ranking for ranking in _lead().rankings if ranking.assisted == assisted]
    return replace(ranking, references=[])


def _introduced(ranking: Table) -> Table:
    """With the leading board's name and warnings, and why it leads."""
    lead = _lead()
    introduction = f"{lead.board.heading} (revision {REVISION}). {_report().status}"
    return replace(ranking, introduction=introduction, notes=[*lead.warnings, *ranking.notes])


def _standings(section: Section) -> list[Standing]:
    standings = []
    for ranking in section.rankings:
        standings += ranking.standings
    return standings


def _marked(contender: Contender) -> str:
    name = name_of(contender)
    return f"{name} (assisted)" if contender.aids else str(name)
