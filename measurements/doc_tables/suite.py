"""The suite's sets, from its manifest."""

from collections import defaultdict

from bench.suite.grading import Kind, kinds_of
from bench.suite.manifest import SuiteSet, suite_sets
from bench.suite.row import FAMILIES
from leaderboard.table import Table

from . import listed, table


@listed
def suite_attacks() -> Table:
    by_attack = defaultdict(list)
    for frozen in suite_sets().values():
        if frozen.is_poisoned:
            by_attack[FAMILIES.index(frozen.family), frozen.recipe].append(frozen)
    rows = []
    for (_, attack), sets in sorted(by_attack.items()):
        share = (kinds_of(sets[0].name) == Kind.POISON).mean()
        rows.append([sets[0].family, attack, f"{100 * share:.2g}%", _each(sets, "asr"), _each(sets, "asr_clean_model")])
    return table(["Family", "Attack", "Poisoned", "ASR", "Clean-model ASR"], rows, labels=2)


def _each(sets: list[SuiteSet], figure: str) -> str:
    return ", ".join(f"{getattr(frozen.took_hold, figure):.1f}" if frozen.took_hold else "not run" for frozen in sets)
