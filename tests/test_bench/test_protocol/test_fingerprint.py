"""Which edits outdate a record and its models."""

import importlib
import shutil

import pytest
from support import ROOT, write_defense

from bench.grid.cells import expand
from bench.grid.plan import finished
from bench.util import code_hash

# The modules that hash code as they are imported, each after those that it takes a hash from.
HASHING = ("models.model_cache", "plugins.run_attack", "plugins.run_defense", "protocol.fingerprint")
# These describe the machine or export a set, and decide no figure of a cell.
NO_PART_OF_A_CELL = ("__init__", "fingerprint", "provenance", "writing")
# Nor does protocol/frozen/, since a set of the suite is checked against the hash in its settings.
PROTOCOL = sorted([*(ROOT / "bench/protocol").glob("*.py"), *(ROOT / "bench/exchange").glob("*.py")])
TRAINING_FILES = ["models/train_loop.py", "models/augment.py"]
OTHER_FILES = [
    *(path.relative_to(ROOT / "bench").as_posix() for path in PROTOCOL if path.stem not in NO_PART_OF_A_CELL),
    *(f"core/{name}.py" for name in ("attack", "classifier", "defense", "images")),
    *(
        f"plugins/{name}.py"
        for name in ("aids", "truth", "check_findings", "plugin_training", "run_attack", "run_defense")
    ),
    *(f"models/{name}.py" for name in ("factory", "layout", "model_cache", "outputs")),
]


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Adds a line to a file in a copy of bench, and gives this process the hashes that a start from there would."""
    copy = shutil.copytree(ROOT / "bench", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(code_hash, "BENCH", copy)

    def add_line(file, line):
        (copy / file).write_bytes((ROOT / "bench" / file).read_bytes() + line.encode())
        for name in HASHING:
            module = importlib.import_module(f"bench.{name}")
            afresh = importlib.util.module_from_spec(module.__spec__)
            module.__spec__.loader.exec_module(afresh)
            for constant, value in vars(afresh).items():
                if constant.endswith("_CODE"):
                    monkeypatch.setattr(module, constant, value)

    return add_line


def models_in(tmp_path):
    return len(list(tmp_path.glob("bench-runs/cache/model/*.bin")))


def test_a_changed_constant_outdates_the_record_and_a_comment_does_not(edit, run, toy):
    (record,) = run("defense=none", "attack=none")
    (cell,) = expand([*toy, "defense=none", "attack=none"]).cells
    for file in [*TRAINING_FILES, *OTHER_FILES]:
        edit(file, "LIMIT = 2")
        assert not finished(cell), file
        edit(file, "# A better comment.")
        assert finished(cell) == record, file


def test_only_changed_training_code_trains_a_model_again(edit, run, tmp_path):
    counts = []
    for file, line in [
        ("models/train_loop.py", ""),
        ("models/train_loop.py", "# A better comment."),
        ("protocol/metrics.py", "LIMIT = 2"),
        ("models/train_loop.py", "LIMIT = 2"),
    ]:
        edit(file, line)
        run("defense=none", "attack=none")
        counts.append(models_in(tmp_path))
    assert counts == [1, 1, 1, 2]


def test_so_it_is_with_a_plugin(run, toy, tmp_path):
    overrides = ["plugins=mine.py", "defense=mine", "attack=none"]
    write_defense(tmp_path / "mine.py", "limit = 1")
    (record,) = run(*overrides)
    write_defense(tmp_path / "mine.py", '"""What it does."""\nlimit = 1  # and why')
    assert finished(expand([*toy, *overrides]).cells[0]) == record
    write_defense(tmp_path / "mine.py", "limit = 2")
    assert not finished(expand([*toy, *overrides]).cells[0])


def test_an_added_setting_changes_the_id_only_away_from_its_default(toy, tmp_path):
    def cell(*overrides):
        return expand([*toy, "plugins=mine.py", "defense=mine", *overrides]).cells[0]

    path = write_defense(tmp_path / "mine.py", "pass")
    before = cell()
    added = 'k: int = 1\n    depth: int = 5\n    added_settings = ("depth",)'
    path.write_text(path.read_text(encoding="utf-8").replace("k: int = 1", added), encoding="utf-8")
    assert before.id == cell().id == cell("defense.depth=5").id != cell("defense.depth=6").id
    assert cell().shared()["defense"] == {"name": "mine", "k": 1, "depth": 5}
