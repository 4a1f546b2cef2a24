import io
import json
import os
import subprocess
import sys

import pytest
from support import BENCH, write, write_defense

from bench.cli import main


def imported(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *BENCH[1:], *arguments], capture_output=True, text=True)
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["leaderboard", "results", "--out", "site"]])
def test_help_and_the_leaderboard_import_no_torch(arguments, tmp_path):
    names = dict.fromkeys(["id", "preset", "dataset", "model", "attack", "defense"], "a")
    write(tmp_path / "results/a.json", json.dumps(names | {"status": "failed", "seed": 0}))
    assert not {"torch", "mlflow", "hydra"} & imported(*arguments)


def test_list_shows_plugins_with_their_settings_and_the_broken_ones(tmp_path, capsys):
    write_defense(tmp_path / "mine/good.py", "pass")
    write(tmp_path / "mine/bad.py", "import absent_module")
    assert main(["list", "plugins=mine"]) == 0
    shown = capsys.readouterr().out
    for text in ("pattern_f", "search=fast", "good", "k=1", "No module named 'absent_module'", "quick", "sensitivity"):
        assert text in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "defense=rre"], "Choose from"),
        (["run", "device=tpu"], "no device 'tpu'"),
        (["run", "hydra/launcher=ray"], "Choose from: basic, joblib"),
        (["run", "model=absent:Net"], "Can't load the model"),
        (["run", "attack.per_source=401"], "401 poisons from class 4, which holds 400"),
        (["run", "workdir=file/inside"], "Not a directory"),
        (["leaderboard", "absent"], "no records in"),
        (["sync"], "no records in"),
        (["ui"], "no records in"),
    ],
)
def test_bad_input_gets_one_line_and_exit_status_2(arguments, message, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(arguments) == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert line.startswith("error: ")
    assert message in line
    assert not list(tmp_path.glob("bench-runs/results/*"))


def test_it_runs_inside_a_repository_with_packages_of_the_same_names(tmp_path, toy):
    for package in ("attacks", "defenses", "conf"):
        write(tmp_path / package / "__init__.py", "")
    write(tmp_path / "defenses/_shared.py", "COUNT = 4")
    body = "return Findings(scores=context.data.labels, remove=range(COUNT))"
    write_defense(tmp_path / "defenses/mine.py", body, top="from defenses._shared import COUNT")
    command = [*BENCH, "run", *toy, "plugins=defenses", "defense=mine,re", "defense.max_steps=20", "retrain=false"]
    command += ["workers=1"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert "mine vs pattern_c" in done.stdout
    assert "re vs pattern_c" in done.stdout


def test_one_cell_ends_with_its_story_and_the_second_time_comes_from_its_record(toy, capsys):
    for _ in range(2):
        assert main(["run", *toy, "defense=ss", "defense.assisted=true"]) == 0
    first, second = capsys.readouterr().out.split("--out site\n")[:2]
    for text in (
        "36 poisons, from 0, 2, 3 to class 1",
        "took hold",
        "removal_count, true_target",
        "Retrained",
        "bench ui",
    ):
        assert text in first
    assert second.replace(" (1 of 1 from an earlier run)", "") == first != second


@pytest.mark.parametrize(
    ("stream", "arguments"), [("stdout", ["list", "plugins=mine.py"]), ("stderr", ["new", "attack", "猫"])]
)
def test_what_the_output_cannot_encode_is_escaped(stream, arguments, tmp_path, monkeypatch):
    path = write_defense(tmp_path / "mine.py", "pass")
    write(path, path.read_text(encoding="utf-8").replace("k: int = 1", "k: str = '猫'"))
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)  # as on Windows
    monkeypatch.setattr(sys, stream, pipe)
    main(arguments)
    assert rb"\u732b" in pipe.buffer.getvalue()
