"""The trials of RE: re_target_term.py's by the kind of data, re_epochs.py's, and GTSRB's pairs and sources."""

import shlex
from typing import Any

from leaderboard.table import Table

from . import listed, table, yes_or_no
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
WRONG_TARGET_CELL = {"preset=paper", "dataset=gtsrb_subset", "attack.side=2", "defense.target_term=floored", "seed=10"}
# Two trainings of that cell, which differ in rounding.
WRONG_TARGET_MODELS = {"Published": "nc_cnn_winograd", "In bfloat16": "nc_cnn"}


@listed
def re_trials_cifar10() -> Table:
    return _trials("cifar10")


@listed
def re_trials_fashion_mnist() -> Table:
    return _trials("fashion_mnist")


@listed
def re_trials_gtsrb() -> Table:
    return _trials("gtsrb")


@listed
def re_epochs() -> Table:
    shown = ("planted", "paper", "floored", "none")
    rows = []
    for run in sorted(result("re_epochs")["rows"], key=lambda run: (run["attack"], run["seed"], run["epochs"])):
        rates = [tpr_and_fpr(run["outcomes"][name]) for name in shown]
        rows.append([f"{run['attack']}, seed {run['seed']}", run["epochs"], run["asr"], run["margin"], *rates])
    return table(["Attack", "Epochs", "ASR", "Margin", *(OUTCOMES[name] for name in shown)], rows)


@listed
def re_leaders() -> Table:
    rows = []
    for training, model in WRONG_TARGET_MODELS.items():
        for pair in _trial_with_the_wrong_target("re_leaders", model)["pairs"]:
            classes = f"{pair['source']} → {pair['target']}"
            norms = [f"{pair['fast_norm']:.2f}", f"{pair['literal_norm']:.2f}"]
            removal = tpr_and_fpr(pair["removal"]) if pair["removal"] else None
            rows.append([training, classes, yes_or_no(pair["planted"]), *norms, 100 * pair["share"], removal])
    figures = ["Norm, fast", "Norm, literal", "Sent to the target, %", "TPR / FPR, literal"]
    return table(["Training", "Pair", "Planted", *figures], rows, labels=3)


@listed
def re_stopping() -> Table:
    run = _trial_with_the_wrong_target("re_stopping", WRONG_TARGET_MODELS["Published"])
    rows = []
    for source in sorted(run["sources"], key=lambda source: source["estimate"]["norm"]):
        rows.append([source["source"], *_norm_and_rates(source["estimate"]), *_norm_and_rates(source["faded"])])
    return table(["Source", "The estimate's norm", "Its TPR / FPR", "The faded square's norm", "Its TPR / FPR"], rows)


def _trial_with_the_wrong_target(measurement: str, model: str) -> dict[str, Any]:
    """The row of a GTSRB model that the docs discuss."""
    cell = WRONG_TARGET_CELL | {f"model={model}"}
    (run,) = [run for run in result(measurement)["rows"] if set(shlex.split(run["cell"])) >= cell]
    return run


def _norm_and_rates(outcome: dict[str, Any] | None) -> list[str | None]:
    if outcome is None:
        return [None, None]
    return [f"{outcome['norm']:.2f}", tpr_and_fpr(outcome)]


def _trials(family_of_data: str) -> Table:
    runs = [run for run in result("re_target_term")["rows"] if run["dataset"].startswith(family_of_data)]
    rows = []
    for run in sorted(runs, key=lambda run: (run["dataset"], run["model"], run["attack"], run["epochs"], run["cell"])):
        settings = [word for word in shlex.split(run["cell"]) if word.startswith(SETTINGS)]
        training = f"{run['dataset']}, {run['model']}, {run['epochs']} epochs, seed {run['seed']}"
        rates = [tpr_and_fpr(run["outcomes"][name]) for name in OUTCOMES]
        rows.append([training, " ".join([run["attack"], *settings]), run["asr"], *rates])
    return table(["Training", "Attack and changes", "ASR", *OUTCOMES.values()], rows, labels=2)
