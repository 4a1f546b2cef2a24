"""Checks a real GPU: every plugin's contract, the main job, workers that share it, and a fault in a kernel.

    python measurements/gpu_checks.py --device cuda --time-limit 540

It needs no pytest. `pytest -m gpu` runs the same checks.
"""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path

import torch
from common import BENCH
from resumable import Row, measure, parser_for

from bench.core.hardware import choose_compute
from bench.models.factory import build_network
from bench.models.train_loop import Training
from bench.plugins.contract import problems
from bench.plugins.drawn import MODEL, RECIPE, drawn_images
from bench.plugins.registry import load_plugins
from bench.records.schema import Record
from bench.records.store import store_in

# On CUDA, an index out of bounds trips an assertion in the kernel, and the process can't use the card again.
FAULTY_DEFENSE = """
import torch
from bench import Defense

class Faulty(Defense):
    def inspect(self, context):
        device = context.model.device
        torch.zeros(1, device=device)[torch.tensor([5], device=device)].cpu()
"""


def run(device: str, *overrides: str) -> list[Record]:
    """The records of a grid, made by the command itself in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "faulty.py").write_text(FAULTY_DEFENSE, encoding="utf-8")
        subprocess.run([*BENCH, "run", f"device={device}", *overrides], cwd=folder, stdout=subprocess.DEVNULL)
        return list(store_in(Path(folder, "bench-runs")).records(print))


def expect(found: object, expected: object) -> Row:
    return {"problems": [] if found == expected else [f"expected {expected}, and found {found}"]}


def main_job(device: str) -> Row:
    (record,) = run(device, "defense=re", "attack=pattern_c")
    found = record.reason, record.hardware["device"], record.took_hold, record.detection
    return expect(found, (None, choose_compute(device).device.type, True, "correct"))


def shared_card(device: str) -> Row:
    records = run(device, "defense=re,ss,ac,re_plus", "attack=pattern_c,haoti")
    return expect([record.reason or record.status for record in records], ["ok"] * 8)


def kernel_fault(device: str) -> Row:
    """The command is meant to report one failed cell here."""
    cells = ["plugins=faulty.py", "defense=faulty,ss", "attack=none", "retrain=false", "train.epochs=1"]
    records = run(device, *cells, "workers=1")
    return expect({record.defense: record.status for record in records}, {"faulty": "failed", "ss": "ok"})


def no_waiting(device: str) -> Row:
    """In this mode, torch raises if a training step makes the host wait for the card."""
    compute = choose_compute(device)
    data = drawn_images(4, (3, 12, 12), 30)
    recipe = RECIPE.model_copy(update={"crop_padding": 1, "flip": True})
    training = Training(build_network(MODEL, 4, data.shape), data, recipe, 0, compute)
    training.epoch(0)
    batch = torch.arange(16, device=compute.device)
    torch.cuda.set_sync_debug_mode("error")
    try:
        return expect(training._step(batch).is_cuda, True)
    finally:
        torch.cuda.set_sync_debug_mode("default")


def contract(kind: str, name: str, device: str) -> Row:
    return {"problems": problems(load_plugins().get(kind, name), device=device)}


def checks(device: str) -> dict[str, Callable[[], Row]]:
    """The quick ones first."""
    steps: dict[str, Callable[[], Row]] = {}
    for plugin in load_plugins().all():
        steps[f"{plugin.kind} {plugin.name}"] = functools.partial(contract, plugin.kind, plugin.name, device)
    on_cuda = choose_compute(device).device.type == "cuda"
    for check in (no_waiting, main_job, shared_card, kernel_fault):
        if on_cuda or check is not no_waiting:
            steps[check.__name__] = functools.partial(check, device)
    return steps


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="PATTERN", help="such as main_job or 'defense *'")
    arguments = parser.parse_args()
    chosen = {
        name: check
        for name, check in checks(arguments.device).items()
        if any(fnmatchcase(name, pattern) for pattern in arguments.only)
    }
    sys.exit(measure("gpu_checks", chosen or parser.error("--only matches no check"), arguments))
