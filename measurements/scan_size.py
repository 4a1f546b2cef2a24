"""The peak memory of `bench scan` on 500,000 images of 32×32, beside that of the images themselves.

    python measurements/scan_size.py CIFAR-10

The set is ten copies of the images, each shifted or mirrored in its own way, with 1% of poisons.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import BENCH, save

COPIES = 10
TARGET = 7


def write_set(source: Path, path: Path) -> None:
    import numpy as np

    from bench.core.data_spec import ReadOptions
    from bench.data.reading import locate

    found = locate(source, ReadOptions()).read_train()
    variants = (np.roll(found.images[:, :, :: (-1) ** copy], copy // 2, 1) for copy in range(COPIES))
    images = np.concatenate(list(variants))
    _, class_numbers = np.unique(found.labels, return_inverse=True)
    labels = np.tile(class_numbers, COPIES)
    poisons = np.random.default_rng(0).choice(np.flatnonzero(labels < 3), len(labels) // 100, replace=False)
    images[poisons, 3:5, 3:5] = (255, 0, 255)
    labels[poisons] = TARGET
    np.savez(path, images=images, labels=labels)


def peak_mb(*arguments: object) -> float:
    """Of this `bench` command."""
    process = subprocess.Popen([*BENCH, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, _, usage = os.wait4(process.pid, 0)
    return usage.ru_maxrss / 1024


def main() -> None:
    if sys.platform != "linux":  # Windows has no wait4, and macOS gives the memory in other units
        sys.exit("error: this measurement reads a process's peak memory as Linux reports it. Run it on Linux.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "set.npz")
        # In another process, since a child reports at least the peak memory of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_set, Path(sys.argv[1]), path).result()
        peak = peak_mb("scan", path, "--out", Path(folder, "report"), "--threads", 1)
        report = json.loads(Path(folder, "report", "report.json").read_text(encoding="utf-8"))
        data_mb = path.stat().st_size / 2**20
    figures = {"images": report["data"]["images"], "right": report["target"] == str(TARGET)}
    save("scan_size", figures | {"data_mb": data_mb, "peak_mb": peak})


if __name__ == "__main__":
    main()
