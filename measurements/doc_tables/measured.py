"""Tables from the figures that the measurements wrote to results/."""

import json
from typing import Any

from common import RESULTS

from bench.records.schema import Record
from bench.records.store import RecordStore
from leaderboard.table import Table

from . import listed, table, yes_or_no


def result(name: str) -> dict[str, Any]:
    return json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))


def records_of(experiment: str) -> list[Record]:
    """Those of an experiment that is kept off the leaderboard."""
    return list(RecordStore(RESULTS / experiment).records(print))


@listed
def grid_workers() -> Table:
    rows = []
    for run in result("grid_workers")["rows"]:
        speed_up = f"{run['speed_up']:.2f}×"
        same_records = yes_or_no(run["same_records"])
        rows.append([run["workers"], run["threads"], run["seconds"], speed_up, run["training_seconds"], same_records])
    columns = ["Workers", "Threads each", "Seconds", "Speed-up", "Seconds a training", "Same records"]
    return table(columns, rows, labels=0)


@listed
def leaderboard_size() -> Table:
    runs = result("leaderboard_size")["rows"]
    rows = []
    for run in runs:
        against_first = f"{run['seconds'] / runs[0]['seconds']:.1f}×"
        rows.append([f"{run['records']:,}", run["seconds"], against_first, round(run["peak_mb"]), run["page_mb"]])
    return table(["Records", "Seconds", "Against the first", "Peak memory, MB", "Page, MB"], rows, labels=0)


@listed
def re_search() -> Table:
    found = result("re_search")
    rows = []
    for run in found["rows"]:
        literal = run["paper"]
        fast = run["fast"]
        speed_up = f"{literal['seconds'] / fast['seconds']:.0f}×"
        norm_ratio = f"{fast['norm'] / literal['norm']:.2f}"
        rows.append([run["attack"], speed_up, norm_ratio, tpr_and_fpr(literal), tpr_and_fpr(fast)])

    total_speed_up = f"{found['speed_up']:.0f}×"
    median_norm_ratio = f"{found['median_norm_ratio']:.2f}"
    mean_change = f"{found['tpr_change']:+z.1f} / {found['fpr_change']:+z.1f}"
    rows.append(["total, median, mean change", total_speed_up, median_norm_ratio, "", mean_change])
    return table(["Attack", "Speed-up", "Norm, fast / literal", "TPR / FPR, literal", "TPR / FPR, fast"], rows)


@listed
def scan_unseen() -> Table:
    rows = []
    for run in result("scan_unseen")["rows"]:
        target = {True: "right", False: "wrong", None: "–"}[run.get("right_target")]
        rows.append([run["data"], run["pattern"], run["verdict"], target, run.get("tpr"), run.get("fpr")])
    return table(["Data", "Pattern", "Verdict", "Target", "TPR", "FPR"], rows, labels=4)


@listed
def scan_size() -> Table:
    runs = result("scan_size")["rows"]
    rows = []
    for run in runs:
        scanned = f"{run['images']:,} of {run['side']}×{run['side']}, {'poisoned' if run['poisoned'] else 'clean'}"
        defense = run["defense"] + (" with the encoder" if run["encoder"] else "")
        seconds = f"{run['seconds']:.0f}"
        memory = f"{run['peak_mb']:,.0f}"
        baseline = _baseline(run, runs)
        if baseline is not None:
            seconds = _with_ratio(run["seconds"], baseline["seconds"])
            memory = _with_ratio(run["peak_mb"], baseline["peak_mb"])
        rows.append([scanned, defense, yes_or_no(run["right"]), seconds, memory])
    return table(["Images", "Defense", "Right verdict", "Seconds", "Peak memory, MB"], rows, labels=3)


def _baseline(run: dict[str, Any], runs: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The nearest earlier scan of such images: by re_plus, or by winnow of a smaller set."""
    earlier = runs[: runs.index(run)]
    alike = [other for other in earlier if (other["side"], other["poisoned"]) == (run["side"], run["poisoned"])]
    return alike[-1] if alike else None


@listed
def scan_refusals() -> Table:
    rows = []
    for run in result("scan_refusals")["rows"]:
        rows.append([run["input"], run["status"], run["seconds"], round(run["peak_mb"])])
    return table(["Input", "Exit status", "Seconds", "Peak memory, MB"], rows)


@listed
def defense_cost() -> Table:
    found = result("defense_cost")
    rows = []
    for run in found["rows"]:
        epochs = run["seconds"] / found["epoch_seconds"]
        rows.append([run["defense"], yes_or_no(run["right_target"]), run["seconds"], epochs])
    return table(["Defense", "Found the target", "Seconds", "Training epochs"], rows, labels=2)


@listed
def class_count() -> Table:
    runs = result("class_count")["rows"]
    ours = [run for run in runs if run["defense"] == "re_plus"]
    on_all_classes = max(ours, key=lambda run: run["classes"])
    rows = []
    for run in runs:
        setting = run["defense"], run["classes"], f"{run['images']:,}", run["asr"]
        seconds = _with_ratio(run["seconds"], on_all_classes["seconds"])
        rows.append([*setting, yes_or_no(run["right_target"]), tpr_and_fpr(run), seconds])
    return table(["Defense", "Classes", "Images", "ASR", "Found the target", "TPR / FPR", "Seconds"], rows)


@listed
def training_loop() -> Table:
    rows = []
    for run in result("training_loop")["rows"]:
        work = f"{run['epochs']} × {run['images']:,}"
        speed_up = f"{run['plain']['seconds'] / run['ours']['seconds']:.2f}×"
        rows.append([run["model"], work, speed_up, run["plain"]["acc"], run["ours"]["acc"]])
    return table(["Model", "Epochs × images", "Speed-up", "ACC, plain", "ACC, ours"], rows)


@listed
def winograd_training() -> Table:
    seconds = {run["model"]: run["seconds"] for run in result("winograd_training")["rows"]}
    rows = [[model, f"{seconds['nc_cnn'] / own:.2f}×"] for model, own in seconds.items()]
    return table(["Model", "Speed-up"], rows)


@listed
def against_art() -> Table:
    runs = result("against_art")["rows"]
    our_seconds = {run["method"]: run["seconds"] for run in runs if run["version"] == "ours"}
    rows = []
    for run in runs:
        against_ours = f"{run['seconds'] / our_seconds[run['method']]:.2f}×"
        rows.append([run["method"], run["version"], run["overlap"], run["tpr"], against_ours])
    return table(["Method", "Version", "Overlap with ours", "TPR", "Time against ours"], rows, labels=2)


def tpr_and_fpr(run: dict[str, Any]) -> str:
    return f"{run['tpr']:.1f} / {run['fpr']:.1f}"


def _with_ratio(value: float, yardstick: float) -> str:
    return f"{value:,.0f} ({value / yardstick:.1f}×)"


@listed
def ss_directions() -> Table:
    rows = []
    for run in result("ss_directions")["rows"]:
        tpr = run["tpr"]
        rows.append([run["attack"], tpr["top"], tpr["shift"], tpr["whitened_shift"]])
    return table(["Attack", "SS's direction", "The poisons' true shift", "That shift, whitened"], rows)
