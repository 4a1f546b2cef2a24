"""Measurements for a machine that is briefly at hand: they stop at a time limit, and go on where they stopped."""

import argparse
import json
import math
import shlex
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from common import RESULTS

from bench.cli.run_cells import CELLS_LEFT
from bench.core.hardware import choose_compute, device_line
from bench.grid.processes import run_apart
from bench.protocol.provenance import provenance
from bench.util.commit import stamp
from bench.util.errors import BenchError, explain
from bench.util.files import without_paths, write_atomically

Row = dict[str, Any]  # a step's figures. It has failed if it has `problems`


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="auto", type=_usable_device)
    parser.add_argument("--time-limit", type=float, default=math.inf, metavar="SECONDS")
    parser.add_argument("--out", type=Path, default=RESULTS, metavar="DIR", help="default: measurements/results")
    return parser


def measure(name: str, steps: dict[str, Callable[[], Row]], arguments: argparse.Namespace) -> int:
    """Runs the steps that the file lacks or that failed, and returns the exit status, which is as `bench run`'s."""
    seconds_used = time.time() - psutil.Process().create_time()
    deadline = time.monotonic() + arguments.time_limit - seconds_used
    compute = choose_compute(arguments.device)
    print(device_line(compute), flush=True)
    command = shlex.join(["python", f"measurements/{name}.py", *without_paths(sys.argv[1:])])
    origin = provenance([], compute) | {"command": command, "code": stamp()}
    suffix = "" if compute.device.type == "cpu" else f"_{compute.device.type}"
    sheet = Sheet(arguments.out / f"{name}{suffix}.json", origin, steps)

    failed = sheet.failed()
    passed = [row for row in sheet.rows() if row["step"] not in failed]
    if failed:
        sheet.write(passed)
        # They go last, so that they can't take all the time again.
        sheet.steps = dict(sorted(steps.items(), key=lambda item: item[0] in failed))
    while sheet.left():
        failures_before = len(sheet.failed())
        exit_code = run_apart(sheet.run, deadline)
        if exit_code is None:
            break
        if sheet.left() and len(sheet.failed()) == failures_before:  # so it didn't end by itself
            sheet.add(sheet.left()[0], {"problems": [f"its process ended with the status {exit_code}"]})
    return _report(sheet, passed_before=len(passed))


@dataclass
class Sheet:
    """A file with a row for each step that has run, and with the `origin` of them all."""

    path: Path
    origin: dict[str, Any]
    steps: dict[str, Callable[[], Row]]

    def rows(self) -> list[Row]:
        """Rows of other code, versions or hardware don't count."""
        stored = json.loads(self.path.read_bytes()) if self.path.exists() else {}
        is_alike = all(stored.get(key) == self.origin[key] for key in ("code", "versions", "hardware"))
        return stored["rows"] if is_alike else []

    def failed(self) -> list[str]:
        return [row["step"] for row in self.rows() if row.get("problems")]

    def left(self) -> list[str]:
        done = {row["step"] for row in self.rows()}
        return [step for step in self.steps if step not in done]

    def write(self, rows: list[Row]) -> None:
        write_atomically(self.path, (json.dumps(self.origin | {"rows": rows}, indent=1) + "\n").encode())

    def add(self, step: str, row: Row) -> None:
        self.write([*self.rows(), {"step": step, **without_paths(row)}])
        print(f"{step}: {' '.join(row.get('problems', [])) or 'ok'}", flush=True)

    def run(self) -> None:
        """Up to the first failure: after a fault in one kernel, CUDA needs a new process."""
        for step in self.left():
            try:
                row = self.steps[step]()
            except Exception as error:
                traceback.print_exc()
                row = {"problems": [explain(error)]}
            self.add(step, row)
            if row.get("problems"):
                return


def _usable_device(name: str) -> str:
    try:
        choose_compute(name)
    except BenchError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return name


def _report(sheet: Sheet, passed_before: int) -> int:
    failed = sheet.failed()
    left = sheet.left()
    passed = len(sheet.rows()) - len(failed)
    print(f"{passed} passed, {len(failed)} failed, {len(left)} left. See {sheet.path}")
    if not left:
        return 1 if failed else 0
    if passed == passed_before:
        print(f"error: no step passed within the time limit. Raise it, for {left[0]}.", file=sys.stderr)
        return 2
    print("Stopped at the time limit. The same command carries on.")
    return CELLS_LEFT
