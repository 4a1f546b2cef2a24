"""A default scan of 30,000 images, once with each held-back trigger in them.

    python measurements/winnow_triggers.py CIFAR-10 [--places 0 1 ...]

A trigger's seed is its place in the list. Rows are added to those of earlier calls.
"""

import argparse
from pathlib import Path
from typing import Any

import torch
from practice import held_back
from practice.planting import Trigger, plant
from practice.scanning import add_row, facts, percent, read, sampled, scanned

from bench.data import Dataset


def measure(dataset: Dataset, trigger: Trigger, seed: int) -> dict[str, Any]:
    planted = plant(sampled(dataset.train, seed), trigger, seed)
    result = scanned(planted.data, seed)
    marked = planted.marked_test(dataset.test)
    is_poison = torch.isin(torch.arange(len(planted.data)), planted.poisons)
    removed = result.findings.remove
    named = [backdoor.target for backdoor in result.findings.backdoors or ()]
    return facts(result, seed) | {
        "trigger": trigger.name,
        "scheme": trigger.scheme,
        "rate": trigger.rate,
        "asr": percent(result.classifier.predict(marked.images) == marked.labels),
        "right_target": bool(named) and named[0] in planted.goals.tolist(),
        "tpr": percent(removed[is_poison]),
        "fpr_all": percent(removed[~is_poison]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--places", type=int, nargs="+", help="only these triggers, counted from 0")
    arguments = parser.parse_args()
    dataset = read(arguments.path)
    triggers = held_back.TRIGGERS
    for place in arguments.places or range(len(triggers)):
        row = measure(dataset, triggers[place], seed=place)
        add_row("winnow_triggers", {"half": "held_back"} | row, key=("half", "seed"))


if __name__ == "__main__":
    main()
