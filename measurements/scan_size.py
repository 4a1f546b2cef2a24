"""`bench scan` on all cores: its time and peak memory beside `--defense re_plus`, at ten times the size, and on photos.

    python measurements/scan_size.py CIFAR-10 PHOTOS

The larger set is ten copies of the images, each shifted or mirrored in its own way. A poisoned set has 1% of poisons.
A clean set is winnow's slow case, since it then runs re_plus as well.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from common import apart, require_idle_machine, save, timed_bench

# The copies of the images, whether they are poisoned, and the defenses that scan them.
CASES = ((1, True, ("re_plus", "winnow")), (1, False, ("re_plus", "winnow")), (10, True, ("winnow",)))
TARGET = 7


def write_set(source: Path, copies: int, is_poisoned: bool, path: Path) -> None:
    import numpy as np

    from bench.core.data_spec import ReadOptions
    from bench.data.reading import locate

    found = locate(source, ReadOptions()).read_train()
    variants = (np.roll(found.images[:, :, :: (-1) ** copy], copy // 2, 1) for copy in range(copies))
    images = np.concatenate(list(variants))
    _, class_numbers = np.unique(found.labels, return_inverse=True)
    labels = np.tile(class_numbers, copies)
    if is_poisoned:
        poisons = np.random.default_rng(0).choice(np.flatnonzero(labels < 3), len(labels) // 100, replace=False)
        images[poisons, 3:5, 3:5] = (255, 0, 255)
        labels[poisons] = TARGET
    np.savez(path, images=images, labels=labels)


def measure(path: Path, defense: str, is_poisoned: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        cost = timed_bench("scan", path, "--defense", defense, "--out", folder)
        if cost["status"] not in (0, 1):
            raise subprocess.CalledProcessError(cost["status"], "bench scan")
        report = json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))
    is_right = report["target"] == (str(TARGET) if is_poisoned else None)
    scanned = {"images": report["data"]["images"], "side": report["data"]["shape"][1], "poisoned": is_poisoned}
    return scanned | {"defense": defense, "encoder": report["encoder"], "right": is_right} | cost


def main() -> None:
    small_images, photos = map(Path, sys.argv[1:])
    require_idle_machine()
    rows = []
    for copies, is_poisoned, defenses in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "set.npz")
            apart(write_set, small_images, copies, is_poisoned, path)
            rows += [measure(path, defense, is_poisoned) for defense in defenses]
    rows.append(measure(photos, "winnow", is_poisoned=False))
    save("scan_size", {"rows": rows}, threads=os.cpu_count() or 1)


if __name__ == "__main__":
    main()
