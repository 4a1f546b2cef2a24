"""What the measurements share. Each writes its figures to results/NAME.json, for the docs' tables."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import psutil

BENCH = [sys.executable, "-P", "-m", "bench"]
RESULTS = Path(__file__).parent / "results"
MOST_BUSY = 15  # percent of the CPU


def require_idle_machine() -> None:
    busy = psutil.cpu_percent(interval=2)
    if busy > MOST_BUSY:
        sys.exit(f"error: the CPU is {busy:.0f}% busy, which would skew the timings. Run this on an idle machine.")


def save(name: str, figures: dict[str, Any], threads: int = 1) -> None:
    """Writes results/NAME.json, with the command, the commit and the hardware behind the figures."""
    # Only now: a child process reports at least the peak memory that its parent had, and torch would swell that.
    from bench.core.hardware import choose_compute
    from bench.protocol.provenance import provenance
    from bench.util.files import without_paths

    command = shlex.join(["python", f"measurements/{name}.py", *without_paths(sys.argv[1:])])
    origin = provenance([], choose_compute(threads=threads)) | {"command": command}
    path = RESULTS / f"{name}.json"
    path.write_text(json.dumps(origin | figures, indent=1) + "\n", encoding="utf-8")
    print(f"Wrote {path}")
