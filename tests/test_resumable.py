"""The measurements that stop at a time limit."""

import json
import os
import time
from argparse import Namespace
from pathlib import Path

import pytest
from resumable import measure


@pytest.mark.slow
def test_a_cut_measurement_goes_on_with_the_steps_that_it_lacks_or_that_failed(tmp_path, monkeypatch):
    def once():
        Path("once").touch(exist_ok=False)
        return {"figure": 1}

    def dies_at_first():
        return {"figure": 2} if Path("hanging").exists() else os._exit(9)

    def hangs_at_first():
        if not Path("hanging").exists():
            Path("hanging").touch()
            time.sleep(600)
        return {"figure": 3}

    steps = {"once": once, "dies": dies_at_first, "hangs": hangs_at_first}
    arguments = Namespace(device="cpu", time_limit=1e6, out=tmp_path)
    now = time.monotonic
    with monkeypatch.context() as patch:
        patch.setattr("bench.grid.processes.time", Namespace(monotonic=lambda: now() + 1e6 * Path("hanging").exists()))
        assert measure("trial", steps, arguments) == 3
    assert measure("trial", steps, arguments) == 0
    rows = json.loads((tmp_path / "trial.json").read_bytes())["rows"]
    assert [(row["step"], row["figure"]) for row in rows] == [("once", 1), ("hangs", 3), ("dies", 2)]
