"""Records with only what a test cares about, and short ways to what the leaderboard makes of them."""

import itertools

from bench.records.schema import Record
from leaderboard.boards import boards
from leaderboard.ranking import rankings

USUAL = {"preset": "quick", "dataset": "mnist5k", "model": "tiny", "status": "ok", "acc": 97.0, "seconds": 2.0}
CLEAN = {"detection": "quiet", "fpr_all": 0.0}
ATTACKED = {"sources": 3, "target": 9, "took_hold": True, "asr": 99.0, "asr_clean_model": 1.0}
CLEANSED = {"detection": "correct", "tpr": 90.0, "fpr": 2.0, "fpr_all": 0.2, "asr_after": 3.0, "acc_after": 97.0}
MAIN_BOARD = {"preset": "board", "dataset": "cifar10", "model": "resnet10_slim"}
ONE_OF_EACH_FAMILY = ("pattern_c", "badnets", "wanet", "sig", "adaptive_blend", "all_to_all")
NUMBERS = itertools.count()


def make_record(defense="re", attack="pattern_c", seed=0, **values):
    """Left as it is, an attacked one scores 88."""
    usual = USUAL | (CLEAN if attack == "none" else ATTACKED | CLEANSED)
    if values.get("status", "ok") != "ok":
        usual |= dict.fromkeys([*CLEANSED, "seconds"])
    names = {"id": f"r{next(NUMBERS):06}", "defense": defense, "attack": attack, "seed": seed}
    return Record(**names | usual | values)


def main_board_records(defense, attacks=(*ONE_OF_EACH_FAMILY, "none"), **values):
    sizes = {"counts": {"poisons": 150}, "data": {"train": 50_000, "digest": "b9a67feb4d802f3b"}}
    return [make_record(defense, attack, 10, **MAIN_BOARD | sizes | values) for attack in attacks]


def board_of(records):
    (board,) = boards(records)
    return board


def ranked(records):
    return rankings(board_of(records))


def scores(ranking):
    return {standing.contender.name: round(standing.score, 6) for standing in ranking.standings}


def texts(table):
    return [[str(cell) for cell in row] for row in table.rows]
