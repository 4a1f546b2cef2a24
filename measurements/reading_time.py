"""The processor time of reading small image files, and ten times as many, from class folders and from a table.

python measurements/reading_time.py [IMAGES]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import save
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data.reading import locate

IMAGES = 50_000
CLASS_SIZE = 500
SIDE = 8


def write_set(folder: Path, count: int) -> None:
    """Every class is a link to one folder. The table gives bare ids, so each must be searched for among the classes."""
    for name in ("files", "set/images"):
        (folder / name).mkdir(parents=True)
    for number, pixels in enumerate(np.random.default_rng(0).integers(0, 256, (CLASS_SIZE, SIDE, SIDE, 3), np.uint8)):
        Image.fromarray(pixels).save(folder / "files" / f"{number}.png")
    rows = ["id,label"]
    for label in range(count // CLASS_SIZE):
        (folder / "set/images" / f"class_{label}").symlink_to(folder / "files", target_is_directory=True)
        rows += [f"{number},class_{label}" for number in range(CLASS_SIZE)]
    (folder / "set/labels.csv").write_text("\n".join(rows), encoding="utf-8")


def main() -> None:
    fewer = int(sys.argv[1]) if sys.argv[1:] else IMAGES
    sizes = (fewer, 10 * fewer)
    paths = {"Class folders": "set/images", "A table of ids": "set/labels.csv"}
    seconds: dict[str, list[float]] = {task: [] for task in paths}
    for count in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_set(Path(folder), count)
            for task, path in paths.items():
                started = time.process_time()
                assert len(locate(Path(folder, path), ReadOptions()).read_train().images) == count
                seconds[task].append(time.process_time() - started)
        print(count, seconds, flush=True)
    save("reading_time", {"sizes": sizes, "side": SIDE, "cpu_seconds": seconds})


if __name__ == "__main__":
    main()
