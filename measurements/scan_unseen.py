"""`bench scan --defense re_plus` on real data sets: as they are, and with new patterns in 1% of the images.

    python measurements/scan_unseen.py NAME=PATH [NAME=PATH ...] [--clean-only NAME]

The poisoning is plain NumPy and shares no code with attacks/. Results are added to those of earlier calls.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import BENCH, RESULTS, save

from bench.core.data_spec import ReadOptions
from bench.data.reading import locate
from bench.util.files import locked

SEED = 77
SHARE = 0.01
SOURCES = 3
KINDS = ("clean", "faint", "pixels")


def trigger(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """`faint` is a fixed random field of ±6 levels. `pixels` is a diagonal of three, 110 levels brighter."""
    if kind == "faint":
        return 6 * rng.choice([-1, 1], shape)
    levels = np.zeros(shape, dtype=int)
    row, column = rng.integers(2, 5, 2)
    levels[row + np.arange(3), -1 - column - np.arange(3)] = 110
    return levels


def poison(images: np.ndarray, labels: np.ndarray, kind: str) -> tuple[str, np.ndarray]:
    """Changes both arrays in place, and returns the target and the poisons' indices."""
    rng = np.random.default_rng([SEED, len(kind), len(labels)])
    classes, sizes = np.unique(labels, return_counts=True)
    large_classes = classes[sizes >= 3 * SHARE * len(labels)]
    target, *sources = rng.choice(large_classes, 1 + SOURCES, replace=False).tolist()
    poisons = rng.choice(np.flatnonzero(np.isin(labels, sources)), round(SHARE * len(labels)), replace=False)
    images[poisons] = np.clip(images[poisons] + trigger(kind, images.shape[1:], rng), 0, 255)
    labels[poisons] = target
    return target, poisons


def measure(name: str, path: Path, kind: str, folder: Path) -> dict[str, Any]:
    found = locate(path, ReadOptions()).read_train()
    images = found.images.copy()
    labels = np.array(found.labels)
    truth = None if kind == "clean" else poison(images, labels, kind)
    np.savez(folder / "set.npz", images=images, labels=labels)
    options = ["--defense", "re_plus", "--out", str(folder), "--threads", "1"]
    status = subprocess.run([*BENCH, "scan", folder / "set.npz", *options]).returncode
    assert status in (0, 1)
    report = json.loads((folder / "report.json").read_text(encoding="utf-8"))
    suspects = pd.read_csv(folder / "suspects.csv")["index"]
    row = {"data": name, "pattern": kind, "verdict": report["verdict"], "suspects": len(suspects)}
    row |= {"accuracy": report["model"]["accuracy"], "candidates": report["defense_details"]["candidates"]}
    if truth is not None:
        target, poisons = truth
        clean = np.setdiff1d(np.flatnonzero(labels == target), poisons)
        row |= {"right_target": report["target"] == target, "poisons": len(poisons)}
        row |= {"tpr": 100 * np.isin(poisons, suspects).mean(), "fpr": 100 * np.isin(clean, suspects).mean()}
    return row


def add_to_results(row: dict[str, Any]) -> None:
    """In place of an earlier row for the same data and trigger."""
    stored = RESULTS / "scan_unseen.json"
    with locked(Path(tempfile.gettempdir()) / "scan_unseen"):
        earlier = json.loads(stored.read_text(encoding="utf-8"))["rows"] if stored.exists() else []
        by_case = {(case["data"], case["pattern"]): case for case in [*earlier, row]}
        save("scan_unseen", {"rows": [by_case[case] for case in sorted(by_case)]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", metavar="NAME=PATH")
    parser.add_argument("--clean-only", action="append", default=[], metavar="NAME")
    arguments = parser.parse_args()
    for named_path in arguments.data:
        name, _, path = named_path.partition("=")
        for kind in ["clean"] if name in arguments.clean_only else KINDS:
            with tempfile.TemporaryDirectory() as folder:
                add_to_results(measure(name, Path(path), kind, Path(folder)))


if __name__ == "__main__":
    main()
