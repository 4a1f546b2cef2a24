"""Fits winnow's verdict to groups from practice sets, which the truth labels.

    python measurements/winnow_verdict.py NAME=PATH [NAME=PATH ...] --seeds FIRST LAST [--sizes 10000 ...] [--faint]
    python measurements/winnow_verdict.py

The first adds the groups of one set for each seed to results/winnow_groups.csv. The seed draws the data set, the size,
a flaw and a trigger. The second prints the weights for defenses/winnow/verdict.py.
"""

import argparse
import dataclasses
import math
import random
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import RESULTS
from practice import development
from practice.flaws import FLAWS, with_flaw
from practice.planting import Trigger, plant
from practice.scanning import read, sampled
from scipy import optimize, special

from bench import Aids, DefenseContext, ImageSet
from bench.plugins.truth import with_label_noise
from defenses.winnow import Winnow, verdict
from defenses.winnow.signs import Signs

GROUPS = RESULTS / "winnow_groups.csv"
SIZES = (2000, 2000, 3000, 3000, 5000, 8000)
SCHEMES = ("all_to_one", "all_to_one", "all_to_one", "one_source", "one_source", "covered", "all_to_all")
FAINT = (development.reflection, development.window_pane, development.slight_warp, development.tilted)
POISONED_SHARE = 0.8  # of the sets
FEWEST_POISONS = 25

# The share of poisons from which a group is a backdoor, and that below which it is natural. Others aren't fitted on.
PLANTED = 0.7
NATURAL = 0.1
FALSE_ALARM_COST = 4  # beside that of missing a whole backdoor, which the transfer of its mark may still show
PENALTY = 0.005  # on the squared weights


def draw_trigger(data: ImageSet, draws: random.Random, is_faint: bool) -> Trigger:
    if is_faint:
        return Trigger(draws.choice(FAINT), draws.uniform(0.04, 0.12))
    scheme = draws.choice(SCHEMES)
    least = 0.04 if scheme == "all_to_all" else FEWEST_POISONS / len(data)
    most = 0.6 / data.num_classes if scheme == "one_source" else 0.1
    rate = math.exp(draws.uniform(math.log(least), math.log(most)))
    return Trigger(draws.choice(development.TRIGGERS).change, rate, scheme)


def groups_of(sets: dict[str, ImageSet], sizes: list[int], is_faint: bool, seed: int) -> pd.DataFrame:
    draws = random.Random(seed)
    name = draws.choice(list(sets))
    flaw = draws.choice(FLAWS)
    data, _ = with_flaw(sampled(sets[name], seed, draws.choice(sizes)), flaw, seed)
    if is_faint and draws.random() < 0.4:
        # Many wrong labels are what a faint trigger on many images must be told from.
        data = with_label_noise(data, draws.uniform(0.2, 0.4), seed + 1)
        flaw += "+noisy"
    about = {"seed": seed, "data": name, "size": len(data), "flaw": flaw, "trigger": "none", "scheme": "none"}
    poisons = torch.arange(0)
    if draws.random() < POISONED_SHARE:
        trigger = draw_trigger(data, draws, is_faint)
        planted = plant(data, trigger, seed)
        # A trigger of colour leaves grey images as they are.
        is_marked = (planted.data.images != data.images)[planted.poisons].any()
        if is_marked:
            data, poisons = planted.data, planted.poisons
            about |= {"trigger": trigger.name, "scheme": trigger.scheme}
    torch.manual_seed(seed)
    context = DefenseContext(data, None, Aids(), torch.Generator().manual_seed(seed), None)
    rows = []
    for each in Winnow(transplant=False).examine(context):
        found = int(torch.isin(each.among[each.group.is_member], poisons).sum())
        rows.append(about | {"planted": len(poisons), "poisons": found} | dataclasses.asdict(each.signs))
    return pd.DataFrame(rows).round(3)


def fit(groups: pd.DataFrame) -> list[list[float]]:
    """Logistic regression with no negative weight, so that more of a sign never counts against a backdoor."""
    purity = groups.poisons / groups.images
    groups = groups[(purity >= PLANTED) | (purity < NATURAL)]
    is_planted = (groups.poisons >= PLANTED * groups.images).to_numpy()
    signs = [Signs(**row) for row in groups[[field.name for field in dataclasses.fields(Signs)]].to_dict("records")]
    terms = np.array([[verdict.terms(each, full_gap) for full_gap in verdict.FULL_GAPS] for each in signs])
    _, ways, width = terms.shape
    closed = np.array([[-np.inf if verdict.may_be_main_kind(each) else 0, 0] for each in signs])
    # A miss costs the share of the set's poisons that the group holds.
    costs = np.where(is_planted, groups.poisons / groups.planted, FALSE_ALARM_COST)

    def loss(parameters: np.ndarray) -> float:
        weights = parameters.reshape(ways, width)
        odds = np.logaddexp.reduce((terms * weights).sum(2) + closed, axis=1)
        misfit = -costs @ special.log_expit(np.where(is_planted, odds, -odds))
        return misfit + PENALTY * np.square(weights[:, 1:]).sum()

    bounds = [(None, None), *[(0, None)] * (width - 1)] * ways
    return optimize.minimize(loss, np.ones(len(bounds)), bounds=bounds).x.reshape(ways, width).round(1).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", metavar="NAME=PATH")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, -1), metavar=("FIRST", "LAST"))
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--faint", action="store_true", help="only faint triggers, at high rates")
    arguments = parser.parse_args()
    sets = {name: read(Path(path)) for name, path in (each.split("=", 1) for each in arguments.data)}
    first, last = arguments.seeds
    for seed in range(first, last + 1):
        groups = groups_of(sets, arguments.sizes, arguments.faint, seed)
        if len(groups):
            groups.to_csv(GROUPS, mode="a", header=not GROUPS.exists(), index=False)
    print(f"WEIGHTS = {fit(pd.read_csv(GROUPS))}")


if __name__ == "__main__":
    main()
