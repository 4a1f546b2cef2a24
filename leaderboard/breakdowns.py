"""A ranking's scores taken apart, by family and by attack."""

from leaderboard.cases import by_family
from leaderboard.families import in_order
from leaderboard.ranking import Ranking
from leaderboard.ranking_tables import name_of, side_of
from leaderboard.standing import gain
from leaderboard.statistics import mean
from leaderboard.table import Cell, Table, figure

GAIN = "Poisons removed less clean images removed, in percent, before the penalty for false alarms."


def family_table(ranking: Ranking) -> Table:
    families = in_order(family for standing in ranking.standings for family in standing.families)
    rows = []
    for standing in ranking.standings:
        row: list[Cell] = [name_of(standing.contender)]
        for family in families:
            row.append(figure(*standing.family_score(family)) if family in standing.families else figure(None))
        rows.append(row)
    return Table(f"{side_of(ranking)}, by family", ["Defense", *families], rows, GAIN)


def attack_table(ranking: Ranking) -> Table:
    """Attacks stand down the side, since a board has more of them than of defenses."""
    cases = {case for standing in ranking.standings for case in standing.attacked}
    rows = []
    for family, attacks in by_family(cases).items():
        for attack in attacks:
            row: list[Cell] = [attack, family]
            for standing in ranking.standings:
                seeds = standing.families.get(family, {}).get(attack, [])
                row.append(figure(mean(map(gain, seeds)), seeds))
            rows.append(row)
    names = [standing.contender.name for standing in ranking.standings]
    if len(set(names)) < len(names):  # one defense with different aids
        names = [standing.contender.label for standing in ranking.standings]
    return Table(f"{side_of(ranking)}, by attack", ["Attack", "Family", *names], rows, GAIN, labels=2)
