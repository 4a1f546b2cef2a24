"""The processor time of reading 50,000 and 500,000 small image files, and of finding them from a table.

python measurements/reading_time.py
"""

import io
import tempfile
import time
from pathlib import Path

import numpy as np
from common import save
from PIL import Image

from bench.core.data_spec import ReadOptions
from bench.data.reading import locate

SIZES = (50_000, 500_000)
CLASS_SIZE = 500
SIDE = 8


def write_set(folder: Path, count: int) -> None:
    """The names repeat in every class, and the table gives them bare, so each must be searched for."""
    contents = []
    for pixels in np.random.default_rng(0).integers(0, 256, (CLASS_SIZE, SIDE, SIDE, 3), dtype=np.uint8):
        buffer = io.BytesIO()
        Image.fromarray(pixels).save(buffer, "PPM")
        contents.append(buffer.getvalue())
    rows = ["id,label"]
    for label in range(count // CLASS_SIZE):
        home = folder / "images" / f"class_{label}"
        home.mkdir(parents=True)
        for number, content in enumerate(contents):
            (home / f"{number}.ppm").write_bytes(content)
            rows.append(f"{number},{home.name}")
    (folder / "labels.csv").write_text("\n".join(rows), encoding="utf-8")


def main() -> None:
    seconds: dict[str, list[float]] = {"Reading class folders": [], "Finding the files of a table of ids": []}
    reading, finding = seconds.values()
    for count in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            write_set(Path(folder), count)
            started = time.process_time()
            assert len(locate(Path(folder, "images"), ReadOptions()).read_train().images) == count
            reading.append(time.process_time() - started)

            started = time.process_time()
            assert len(locate(Path(folder, "labels.csv"), ReadOptions()).train.files) == 1 + count
            finding.append(time.process_time() - started)
        print(count, seconds, flush=True)
    save("reading_time", {"sizes": SIZES, "side": SIDE, "cpu_seconds": seconds})


if __name__ == "__main__":
    main()
