import sys

import pytest
from support import write, write_defense

from bench import BenchError
from bench.grid.cells import expand
from bench.grid.plan import finished
from bench.plugins.registry import load_plugins


def test_one_file_is_a_defense_whose_settings_are_options(tmp_path, run):
    write_defense(tmp_path / "mine.py", "return Findings(scores=context.data.labels, remove=range(self.k))")
    (record,) = run("plugins=mine.py", "defense=mine", "defense.k=5", "retrain=false")
    assert record.counts["clean_removed"] + record.counts["poisons_removed"] == 5
    assert (record.defense, record.changes["defense.k"], record.detection) == ("mine", 5, "none")


def test_a_broken_plugin_is_named_and_stops_no_other(tmp_path):
    write_defense(tmp_path / "mine/good.py", "pass")
    write(tmp_path / "mine/syntax.py", "def (")
    write(tmp_path / "mine/quits.py", "raise SystemExit(3)")
    write(tmp_path / "mine/helper.py", "VALUE = 1")
    write(tmp_path / "mine/plain.py", "import bench\nclass Plain(bench.Defense):\n    k: int = 1")
    write_defense(tmp_path / "mine/ss.py", "pass")
    registry = load_plugins((tmp_path / "mine",))
    assert registry.get("defense", "good").defaults == {"k": 1}
    assert sorted(registry.broken) == ["plain", "quits", "ss", "syntax"]
    assert "@dataclass" in registry.broken["plain"]
    with pytest.raises(BenchError, match="The plugin syntax is broken: SyntaxError"):
        registry.get("defense", "syntax")


@pytest.mark.parametrize("body", ["pass", "def ("])
@pytest.mark.parametrize("defense", ["ss", "glob(s*)"])
def test_a_built_in_is_never_scored_in_the_place_of_a_plugin_with_its_name(tmp_path, toy, body, defense):
    write_defense(tmp_path / "ss.py", body)
    with pytest.raises(BenchError, match="The plugin ss is broken"):
        expand([*toy, "plugins=ss.py", f"defense={defense}"])


def test_a_missing_package_is_an_error_before_anything_runs(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "umap", None)
    with pytest.raises(BenchError, match="pip install umap-learn"):
        expand([*toy, "defense=ss,flare"])


@pytest.mark.parametrize(
    ("path", "file"),
    [
        ("HERE / 'table.txt'", "mine/table.txt"),
        ("HERE / f'table_{self.k}.txt'", "mine/table_1.txt"),
        ("HERE / 'tables' / str(self.k)", "mine/tables/1"),
        ("Path(__file__).with_suffix('.json')", "mine/mine.json"),
        ("'elsewhere/table.txt'", "elsewhere/table.txt"),
    ],
)
def test_a_plugins_hash_follows_the_files_that_it_reads_and_no_other(tmp_path, path, file):
    body = f"open({path}).read()\nopen(HERE / 'calls.csv', 'a').write('called')"
    source = write_defense(tmp_path / "mine/mine.py", body, "from pathlib import Path\nHERE = Path(__file__).parent")
    write(tmp_path / file, "3")
    mine = load_plugins((source,)).get("defense", "mine")
    before = mine.code
    write(tmp_path / "mine/calls.csv", "called")
    write(tmp_path / "mine/notes.md", "mine")
    assert mine.code == before
    write(tmp_path / file, "70")
    assert mine.code != before


def test_a_new_file_in_a_setting_or_a_new_library_runs_the_defense_again(tmp_path, run, toy, monkeypatch):
    source = """
        from dataclasses import dataclass
        from bench import Defense, Findings
        @dataclass(frozen=True)
        class Mine(Defense):
            table: str = ""
            def inspect(self, context):
                return Findings(scores=context.data.labels, remove=range(int(open(self.table).read())))
    """
    write(tmp_path / "mine.py", source)
    overrides = ["plugins=mine.py", "defense=mine", "defense.table=n.txt", "attack=none", "retrain=false"]
    for count in (3, 70):
        write(tmp_path / "n.txt", str(count))
        assert not finished(expand([*toy, *overrides]).cells[0])
        (record,) = run(*overrides)
        assert record.counts["clean_removed"] == count
    monkeypatch.setattr("bench.plugins.registry._version", lambda package: ["99"])
    run(*overrides)
    assert len(list((tmp_path / "bench-runs/cache/findings").glob("*.bin"))) == 3


def test_an_edit_changes_the_hash_of_its_file_and_of_those_that_import_it_and_no_other(tmp_path):
    folder = tmp_path / "mine"
    base = write_defense(folder / "base_one.py", "pass")
    write_defense(folder / "relative.py", "pass", top="from . import base_one")
    write_defense(folder / "absolute.py", "from base_one import Mine")
    write_defense(folder / "indirect.py", "pass", top="from .relative import base_one")
    write_defense(folder / "apart.py", "pass")

    def hashes():
        return {name: plugin.code for name, plugin in load_plugins((folder,)).plugins["defense"].items()}

    before = hashes()
    base.write_text(base.read_text() + "EDITED = True\n")
    assert {name for name, code in hashes().items() if code != before[name]} == {
        "base_one",
        "relative",
        "absolute",
        "indirect",
    }


def test_an_edit_runs_the_defense_again_and_trains_nothing(tmp_path, run):
    def removed(count):
        write_defense(tmp_path / "mine.py", f"return Findings(scores=context.data.labels, remove=range({count}))")
        (record,) = run("plugins=mine.py", "defense=mine", "attack=none", "retrain=false")
        return record.counts["clean_removed"]

    assert [removed(3), removed(7)] == [3, 7]
    assert [len(list((tmp_path / "bench-runs/cache" / kind).glob("*.bin"))) for kind in ("model", "findings")] == [1, 2]
