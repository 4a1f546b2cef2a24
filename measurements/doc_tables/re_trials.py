"""The trials of re_target_term.py, as one table for each kind of data."""

import shlex

from leaderboard.table import Table

from . import listed, table
from .measured import result, tpr_and_fpr

OUTCOMES = {
    "planted": "The planted pattern",
    "paper": "Exact term",
    "floored": "With a floor",
    "cross_entropy": "Cross-entropy",
    "none": "No term",
}
# The overrides that a row's first columns don't show already.
SETTINGS = ("attack.", "train.weight_decay", "+model.args.")


@listed
def re_trials_cifar10() -> Table:
    return _trials("cifar10")


@listed
def re_trials_fashion_mnist() -> Table:
    return _trials("fashion_mnist")


@listed
def re_trials_gtsrb() -> Table:
    return _trials("gtsrb")


def _trials(family_of_data: str) -> Table:
    runs = [run for run in result("re_target_term")["rows"] if run["dataset"].startswith(family_of_data)]
    rows = []
    for run in sorted(runs, key=lambda run: (run["dataset"], run["model"], run["attack"], run["epochs"], run["cell"])):
        settings = [word for word in shlex.split(run["cell"]) if word.startswith(SETTINGS)]
        training = f"{run['dataset']}, {run['model']}, {run['epochs']} epochs, seed {run['seed']}"
        rates = [tpr_and_fpr(run["outcomes"][name]) for name in OUTCOMES]
        rows.append([training, " ".join([run["attack"], *settings]), run["asr"], *rates])
    return table(["Training", "Attack and changes", "ASR", *OUTCOMES.values()], rows, labels=2)
