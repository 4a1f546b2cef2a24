"""winnow on CIFAR-10, once with each held-back trigger in 30,000 images, or with a plain patch in 3,000.

    python measurements/winnow_triggers.py CIFAR-10 [--places 0 1 ...]

A case's seed is its place in the list. Rows are added to those of earlier calls.
"""

import argparse
from pathlib import Path

from practice import development, held_back
from practice.planting import Trigger, plant
from practice.scanning import add_row, cleansing, inspected, read, sampled

CASES = (
    *(("held_back", trigger, 30_000) for trigger in held_back.TRIGGERS),
    *[("small", Trigger(development.corner_patch, 0.03), 3000)] * 5,
    ("hard", Trigger(development.three_stickers, 0.01, "covered"), 20_000),
    ("hard", Trigger(development.corner_patch, 0.2), 10_000),
    ("hard", Trigger(development.window_pane, 0.1), 20_000),
    ("hard", Trigger(development.reflection, 0.1), 20_000),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--places", type=int, nargs="+", help="only these cases, counted from 0")
    arguments = parser.parse_args()
    data = read(arguments.path)
    for seed in arguments.places or range(len(CASES)):
        kind, trigger, size = CASES[seed]
        planted = plant(sampled(data, seed, size), trigger, seed)
        findings, facts = inspected(planted.data, seed)
        row = {"kind": kind, "trigger": trigger.name, "scheme": trigger.scheme, "rate": trigger.rate} | facts
        row |= cleansing(findings, planted.is_poison, set(planted.goals.tolist()))
        add_row("winnow_triggers", row, key=("seed",))


if __name__ == "__main__":
    main()
