"""Poisoned sets out to a folder, and in again."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import ROOT, write, write_defense

from bench import BenchError
from bench.cli import main
from bench.cli.summary import cell_table
from bench.exchange import writing
from bench.exchange.reading import read_set
from bench.grid.cells import expand
from bench.grid.plan import finished
from bench.plugins.drawn import drawn_images
from bench.plugins.registry import load_plugins
from bench.protocol import metrics
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.pipeline import run_cell
from leaderboard.boards import boards

IMPORT = ["attack=imported", "attack.path=my-set", "train.batch_size=16", "train.epochs=1"]
# What may differ between a cell and its import: its names, and its times.
NAMES = {"id", "attack", "settings", "changes", "adjusted", "command", "fingerprint", "created", "seconds", "timings"}
(SCRIPT,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/exchange.md").read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def folder():
    """The docs' set: 400 training images, of which 30 go from class 1 to class 0, and 200 test images."""
    exec(SCRIPT, {})
    return Path("my-set").resolve()


def cell_of(*overrides):
    (cell,) = expand(overrides).cells
    return cell


@pytest.mark.parametrize(
    "overrides",
    [
        ["attack=badnets", "defense=ss"],
        ["attack=adaptive_blend", "defense=oracle", "label_noise=0.1"],  # with covers
        ["attack=all_to_all", "defense=ss", "defense.assisted=true"],
        pytest.param(["attack=sig", "defense=strip"], marks=pytest.mark.slow),  # clean labels, and an aid
        pytest.param(["attack=pattern_c", "defense=re"], marks=pytest.mark.slow),  # with a pattern to compare
        pytest.param(["attack=none", "defense=ss"], marks=pytest.mark.slow),
    ],
    ids=lambda overrides: overrides[0],
)
def test_export_and_then_import_gives_the_cells_own_figures(overrides, toy, run, capsys):
    overrides = [*overrides, "train.epochs=1", "seed=3"]
    assert main(["export", *toy, *overrides, "--out", "a set, (1)"]) == 0
    printed = shlex.split(capsys.readouterr().out.partition("bench run ")[2])
    defense = [text for text in overrides if text.startswith("defense")]
    (own,) = run(*overrides)
    imported = run_cell(cell_of(*printed, *defense, "workdir=elsewhere"))

    different = set(NAMES)
    if "label_noise=0.1" in overrides:  # the folder's data has the noise in it
        different.add("data")
        assert imported.counts["covers"] > 0
    elif "attack=none" in overrides:
        different.add("family")
    else:
        assert len(boards([own, imported])) == 1
    assert own.status == "ok"
    assert imported.model_dump(exclude=different) == own.model_dump(exclude=different)


def test_the_indices_of_an_export_name_the_same_images_to_a_plugin(tmp_path):
    data = drawn_images(4, (3, 12, 12), 50)
    by_class = data.subset(data.labels.argsort(stable=True))
    np.savez("sorted.npz", images=by_class.images.numpy(), labels=by_class.labels.numpy())
    cell = ["dataset.path=sorted.npz", "attack=badnets", "attack.sources=1", "attack.per_source=20", "seed=4"]
    assert main(["export", *cell, "--out", "out"]) == 0
    body = """
        assert (context.data.images.movedim(1, 3).numpy() == numpy.load("out/train_images.npy")).all()
        return Findings(scores=context.data.labels, remove=pandas.read_csv("out/truth/touched.csv")["index"])
    """
    write_defense(tmp_path / "mine.py", body, top="import numpy, pandas")
    imported = ["attack=imported", "attack.path=out"]
    for overrides in (cell, [*imported, "seed=4"], [*imported, "seed=5"]):
        record = run_cell(cell_of(*overrides, "plugins=mine.py", "defense=mine", "train.epochs=1", "retrain=false"))
        assert (record.reason, record.tpr, record.fpr_all) == (None, 100, 0)
    # In the data's own order, they would lie within their source's quarter of the 160 images.
    assert np.ptp(pd.read_csv("out/truth/touched.csv")["index"]) > 100


def test_the_files_say_what_the_attack_did(toy):
    assert main(["export", *toy, "attack=all_to_all", "--out", "out"]) == 0
    touched = pd.read_csv("out/truth/touched.csv")
    assert touched.original_label.value_counts().to_dict() == {0: 12, 1: 12, 2: 12, 3: 12}
    assert (np.load("out/train_labels.npy")[touched["index"]] == (touched.original_label + 1) % 4).all()
    assert (np.load("out/truth/marked_labels.npy") == (np.load("out/test_labels.npy") + 1) % 4).all()
    assert (np.load("out/truth/marked_images.npy")[:, -1, -3:, 0] == [255, 0, 255]).all()
    poisons = np.load("out/train_images.npy")[touched["index"]]
    assert (poisons[:, :-3] == np.load("out/truth/original_images.npy")[:, :-3]).all()
    assert toy[0].partition("=")[2] not in Path("out/truth/attack.json").read_text(encoding="utf-8")


def test_an_export_never_overwrites_and_appears_whole_or_not_at_all(toy, monkeypatch, capsys):
    write(Path("sets/taken/notes.txt"), "mine")
    assert main(["export", *toy, "--out", "sets/taken"]) == 2
    assert main(["export", *toy, "seed=0,1", "--out", "sets/two"]) == 2
    assert re.search("never overwrites.*make 2 poisoned sets", capsys.readouterr().err, re.DOTALL)

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(writing, "_table", stop)  # after the images are written
    assert main(["export", *toy, "--out", "sets/stopped"]) == 130
    assert sorted(path.name for path in Path("sets").rglob("*")) == ["notes.txt", "taken"]


def test_the_docs_set_runs_and_without_originals_has_no_clean_model(folder, capsys):
    assert len(SCRIPT.splitlines()) <= 20
    assert "bench" not in SCRIPT
    (folder / "truth/original_images.npy").unlink()
    cell = cell_of(*IMPORT, "defense=oracle", "train.epochs=3")
    assert len(CellInputs.of(cell).clean) == 370  # what a threshold is tuned on

    record = run_cell(cell)
    assert (record.family, record.target, record.source_classes, record.tpr) == ("visible", 0, [1], 100)
    assert (record.took_hold, record.asr_clean_model, record.counts["marked"]) == (True, None, 50)
    assert record.asr_after < 50
    assert list(record.curves) == ["victim", "retrained_model"]
    assert "my-set" not in record.model_dump_json()
    assert finished(cell) == record
    cell_table(record)
    assert "with no clean model" in capsys.readouterr().out


@pytest.mark.parametrize(("fooled", "took_hold"), [(50, True), (49, False)])
def test_with_no_clean_model_half_the_marked_images_must_be_fooled(fooled, took_hold):
    assert metrics.took_hold({"marked": 100, "fooled": fooled, "tested": 100, "correct": 1}) == took_hold


@pytest.mark.slow
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("defense", load_plugins().plugins["defense"])
def test_the_docs_set_runs_against_every_defense(defense):
    record = run_cell(cell_of(*IMPORT, f"defense={defense}", "retrain=false"))
    assert record.status in ("ok", "skipped"), record.reason
    assert record.counts["poisons"] == 30 if record.status == "ok" else record.reason


def test_a_folder_is_known_by_its_content(folder):
    before = cell_of(*IMPORT)
    shutil.copytree(folder, "moved")
    table = pd.read_csv("moved/truth/touched.csv").astype({"index": float})
    table.to_csv("moved/truth/touched.csv", sep=";", encoding="utf-8-sig", lineterminator="\r\n")
    assert cell_of(*IMPORT, "attack.path=moved").id == before.id

    change("truth/marked_images.npy", lambda images: images // 2)(folder)
    assert cell_of(*IMPORT).id != before.id
    with pytest.raises(BenchError, match="changed after the grid began"):
        run_cell(before)


@pytest.mark.usefixtures("folder")
def test_imported_joins_a_grid_only_by_name(toy):
    assert cell_of(*toy, "attack=glob([imported,badnets])").attack.name == "badnets"
    cells = expand([*toy, *IMPORT, "attack=badnets,imported"]).cells
    assert [len(CellInputs.of(cell).clean) for cell in cells] == [320, 400]
    with pytest.raises(BenchError, match=r"needs attack\.path"):
        expand(["attack=imported"])


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "overrides",
    [["dataset=mnist5k"], ["dataset.size=8"], ["label_noise=0.1"], ["label_noise=0.1", "attack=sig,imported"]],
)
def test_overrides_that_a_folder_cannot_honour_are_refused(overrides):
    with pytest.raises(BenchError, match=f"can't have {overrides[0].partition('=')[0]}"):
        expand([*IMPORT, *overrides])


def test_a_users_own_plugin_keeps_the_name(toy):
    write(Path("imported.py"), "from bench import Attack\nclass Mine(Attack):\n    pass")
    assert cell_of(*toy, "plugins=imported.py", "attack=imported").imported is None


def test_asr_follows_each_images_wanted_label_and_leaves_out_its_own_class_and_aid_images(folder):
    change("train_labels.npy", lambda labels: np.where(np.arange(400) == 1, 2, labels))(folder)  # a second target
    np.save(folder / "truth/marked_indices.npy", [0, 1, 5, 9, 13])  # of the classes 0, 1, 1, 1 and 1
    np.save(folder / "truth/marked_labels.npy", [0, 0, 2, -1, 2])
    change("truth/marked_images.npy", lambda images: images[:5])(folder)
    found = read_set(folder)

    def marked_and_fooled(is_tested=None):
        always_2 = lambda images: torch.full((len(images),), 2)  # noqa: E731
        counts = metrics.model_counts(always_2, found.dataset.test, found.truth, is_tested=is_tested)
        return counts["marked"], counts["fooled"]

    assert (found.truth.targets, found.truth.poisoning.sources) == ((0, 2), (1,))
    assert marked_and_fooled() == (4, 3)
    assert marked_and_fooled(torch.arange(200) != 5) == (3, 2)


def change(name, edit):
    return lambda folder: np.save(folder / name, edit(np.load(folder / name)))


def retype(name, old, new):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes().replace(old, new, 1))


def tell(**values):
    return lambda folder: write(folder / "truth/attack.json", json.dumps({"poisons": 30} | values))


def call_a_poison_a_cover(folder):
    retype("truth/touched.csv", b"poison", b"cover")(folder)
    tell(poisons=29, covers=1)(folder)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda folder: (folder / "test_labels.npy").unlink(), "test_labels.npy is missing"),
        (change("train_labels.npy", lambda labels: labels.astype(object)), "holds a pickle"),
        (change("train_labels.npy", lambda labels: labels[1:]), "holds 400 images, but train_labels.npy lists 399"),
        (change("train_labels.npy", lambda labels: labels + 0.5), "train_labels.npy holds 0.5"),
        (change("test_labels.npy", lambda labels: labels + 1), "test_labels.npy holds 4, but the classes"),
        (change("train_images.npy", lambda images: images / 255), "train_images.npy holds float64"),
        (change("train_images.npy", lambda images: images.transpose(0, 3, 1, 2)), "channels last"),
        (retype("train_images.npy", b"3), }         ", b"3000000000), }"), "train_images.npy is cut short"),
        (change("test_images.npy", lambda images: images[:, 1:]), "but a training image has (12, 12, 3)"),
        (change("truth/original_images.npy", lambda images: images[1:]), "original_images.npy holds 29 images"),
        (change("truth/marked_indices.npy", lambda indices: indices + 3), "marked_indices.npy holds 200"),
        (change("truth/marked_labels.npy", lambda labels: labels + 2), "holds 2, but no poison has that label"),
        (change("truth/marked_labels.npy", lambda labels: labels[1:]), "marked_labels.npy holds 49 labels"),
        (retype("truth/touched.csv", b"\n5,", b"\n1,"), "touched.csv lists image 1 more than once"),
        (retype("truth/touched.csv", b"\n5,", b"\n-5,"), "touched.csv holds -5, but the training images"),
        (retype("truth/touched.csv", b"index", b"id"), "touched.csv needs a row of headings"),
        (retype("set.json", b"4", b"5"), "set.json says 5 classes, but no image has the label 4"),
        (retype("set.json", b"1", b"2"), "set.json is wrong at the key 'format'"),
        (lambda folder: np.save(folder / "truth/original_indices.npy", [0] * 400), "each number from 0 to 399 once"),
        (call_a_poison_a_cover, "touched.csv calls image 1 a cover"),
        (tell(poisons=31), "touched.csv lists 30 poisons"),
        (tell(target=3), "attack.json names the target 3"),
        (tell(sources=[2]), "attack.json leaves class 1 out"),
        (tell(traget=0), "attack.json is wrong at the key 'traget'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_inconsistent_folder_is_refused_with_its_file_and_fault(folder, damage, complaint):
    damage(folder)
    with pytest.raises(BenchError, match=re.escape(complaint)):
        read_set(folder)


def test_any_file_that_is_cut_short_is_named(folder):
    files = sorted(folder.rglob("*.*"))
    assert len(files) == 11
    for file in files:
        whole = file.read_bytes()
        for size in (0, 7, 20, len(whole) // 2, len(whole) - 2):
            file.write_bytes(whole[:size])
            with pytest.raises(BenchError, match=re.escape(str(file))):
                read_set(folder)
        file.write_bytes(whole)
