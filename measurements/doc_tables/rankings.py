"""The tables of revision 2's main board, from the published records."""

import functools
from dataclasses import replace

from leaderboard.boards import PUBLISHED
from leaderboard.breakdowns import GAIN
from leaderboard.ranking_tables import SCORE, name_of, ranking_table
from leaderboard.report import Section, build_report
from leaderboard.table import Table

from . import listed, table


@listed
def headline() -> Table:
    return _without_references(assisted=False).only("Rank", "Defense", SCORE, "False alarms")


@listed
def lead_unassisted() -> Table:
    return _lead().ranking_tables[0]


@listed
def lead_assisted() -> Table:
    return _without_references(assisted=True)


@listed
def lead_families() -> Table:
    families = _lead().rankings[0].families
    rows = []
    for ranking in _lead().rankings:
        for standing in ranking.standings[: len(ranking.places)]:
            name = f"{name_of(standing.contender)}{' (assisted)' if ranking.assisted else ''}"
            rows.append([name, *(standing.family_score(family)[0] for family in families)])
    return replace(table(["Defense", *families], rows), note=GAIN)


@functools.cache
def _lead() -> Section:
    return build_report([PUBLISHED], print).sections[0]


def _without_references(*, assisted: bool) -> Table:
    (ranking,) = [ranking for ranking in _lead().rankings if ranking.assisted == assisted]
    return ranking_table(_lead().board, replace(ranking, references=[]))
