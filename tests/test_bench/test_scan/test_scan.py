import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image
from sklearn.linear_model import LogisticRegression
from support import write, write_defense

from bench import embed
from bench.cli import main
from bench.protocol.drawn import drawn_images
from bench.scanner.sufficiency import is_too_small_to_judge

CLASSES = ["<script>", "=1+1", "plain"]
FAST = ["--threads", "1", "--epochs", "4"]


def poisoned():
    """The first 25 images of class 0 carry two dots, and the label 1."""
    data, pattern = drawn_images(3, (3, 12, 12), 150), torch.zeros(3, 12, 12)
    pattern[:, [2, 8], [3, 8]] = 0.25
    poisons = data.indices_of(0)[:25]
    data.images[poisons], data.labels[poisons] = embed(data.images[poisons], pattern), 1
    return data, set(poisons.tolist())


def snapshot(folder):
    return {
        path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in [folder, *folder.rglob("*")]
    }


def report(folder="bench-scan"):
    rows = Path(folder, "suspects.csv").read_text(encoding="utf-8-sig").splitlines()
    return json.loads(Path(folder, "report.json").read_text()), list(csv.DictReader(rows))


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder, (data, poisons) = tmp_path_factory.mktemp("scan"), poisoned()
    for index, (image, label) in enumerate(zip(data.images, data.labels, strict=True)):
        (path := folder / "set/train" / CLASSES[label] / f"{index:03}.png").parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image.permute(1, 2, 0).numpy()).save(path)
    (folder / "set/val/plain").mkdir(parents=True)
    Image.new("RGB", (12, 12)).save(folder / "set/val/plain/0.png")
    (folder / "set/train/<script>/000 broken.png").write_bytes(b"")
    for path in (folder / "set").rglob("*"):
        path.chmod(0o555 if path.is_dir() else 0o444)
    before = snapshot(folder / "set")
    status = main(
        ["scan", str(folder / "set"), "--out", str(folder / "out"), "--write-clean", str(folder / "clean"), *FAST]
    )
    yield folder, poisons, status, before
    for path in (folder / "set").rglob("*"):
        path.chmod(0o755)


def test_a_backdoor_is_reported_in_the_users_names_and_the_input_is_untouched(scanned):
    folder, poisons, status, before = scanned
    summary, rows = report(folder / "out")
    assert (status, summary["verdict"], summary["target"], summary["source"]) == (1, "backdoor", "=1+1", "<script>")
    assert (summary["p_value"] < 0.001, summary["weak"], len(summary["backdoors"])) == (True, False, 1)
    assert {row["path"] for row in rows} == {f"train/=1+1/{index:03}.png" for index in poisons}
    assert {row["label"] for row in rows} == {"'=1+1"}
    files = sorted((folder / "set/train").rglob("*.png"))  # the broken one among them
    assert all(files[int(row["index"])] == folder / "set" / row["path"] for row in rows)
    assert [each["index"] for each in summary["skipped"]] == [0]
    assert str(folder) not in json.dumps(summary)
    assert snapshot(folder / "set") == before


def test_the_clean_copy_lacks_the_suspects_and_scans_clean(scanned, capsys):
    folder, poisons, *_ = scanned
    assert sorted(int(path.stem) for path in (folder / "clean").rglob("*.png")) == sorted(set(range(450)) - poisons)
    assert main(["scan", str(folder / "clean"), *FAST]) == 0
    summary, rows = report()
    assert (summary["verdict"], summary["target"], summary["source"], summary["backdoors"], rows) == (
        "clean",
        None,
        None,
        [],
        [],
    )
    printed = capsys.readouterr()
    assert summary["weak_reasons"] == ["too_small"]
    assert "too small to judge" in printed.out
    assert re.search(r"Device: cpu, (float32|bfloat16), 1 worker of 1 thread\.", printed.err)
    assert any("share a mark" in kind for kind in summary["looked_for"])


def test_the_page_shows_names_as_text_and_every_picture_offline(scanned, browser):
    page = browser.new_page(viewport={"width": 360, "height": 700}, offline=True)
    page.goto((scanned[0] / "out/report.html").as_uri())
    assert page.locator("h1").inner_text() == "A backdoor was found"
    assert page.locator(".backdoor strong").all_inner_texts() == ["=1+1", "<script>"]
    assert (page.locator(".suspects figure").count(), page.locator(".ordinary img").count()) == (12, 12)
    assert set(page.evaluate("[...document.images].map(image => image.naturalWidth)")) == {12}
    assert page.evaluate("[document.scripts.length, document.documentElement.scrollWidth]") == [0, 360]
    page.close()


@pytest.mark.parametrize(
    ("options", "defense", "found"), [([], "winnow", 80), (["--defense", "re_plus"], "re_plus", 0)]
)
def test_the_default_finds_a_trigger_that_is_no_fixed_pattern(options, defense, found):
    data = drawn_images(3, (3, 12, 12), 250)
    poisons = data.indices_of(0)[:80]
    grain = 0.06 * torch.randn(80, 3, 12, 12, generator=torch.Generator().manual_seed(0))
    data.images[poisons], data.labels[poisons] = embed(data.images[poisons], grain), 1
    np.savez("set.npz", x=data.images, y=data.labels)
    assert main(["scan", "set.npz", *options, *FAST]) == bool(found)
    summary, rows = report()
    assert (summary["defense"], summary["encoder"]) == (defense, None)
    assert {int(row["index"]) for row in rows} == set(poisons[:found].tolist())


def test_a_model_that_learned_nothing_makes_the_verdict_weak(capsys):
    rng = np.random.default_rng(0)
    np.savez("noise.npz", x=rng.integers(0, 256, (600, 8, 8), dtype=np.uint8), y=rng.integers(0, 3, 600))
    assert main(["scan", "noise.npz", *FAST]) == 0
    assert "poor_model" in report()[0]["weak_reasons"]
    assert "verdict is weak: accuracy" in capsys.readouterr().out


NET = """
    from torch import nn
    def Net(num_classes):
        return nn.Sequential(nn.Flatten(), nn.Linear(432, num_classes))
"""


def test_a_users_model_is_the_one_that_is_inspected(tmp_path):
    data, poisons = poisoned()
    np.savez("set.npz", x=data.images, y=data.labels)
    write(tmp_path / "nets.py", NET)
    fitted = LogisticRegression(C=10, max_iter=500).fit((data.images.flatten(1) / 255 - 0.4) / 0.1, data.labels)
    state = {
        "module.1.weight": torch.tensor(fitted.coef_).float(),
        "module.1.bias": torch.tensor(fitted.intercept_).float(),
    }
    torch.save({"epoch": 9, "state_dict": state}, "net.pt")
    own = ["--model", "nets.py:Net", "--weights", "net.pt", "--model-mean", "0.4", "--model-std", "0.1"]
    assert main(["scan", "set.npz", *own, *FAST]) == 1
    summary, rows = report()
    assert (summary["model"]["description"], {int(row["index"]) for row in rows}) == ("your model Net", poisons)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["empty"], "is empty"),
        (["absent"], "doesn't exist"),
        (["one.npz"], "two classes or more"),
        (["few.npz"], "only 30 readable images"),
        (["normalised.npz"], "Give --mean and --std"),
        (["set.npz", "--defense", "ss"], "can't tell a clean set"),
        (["set.npz", "--defense", "rre"], "Choose from"),
        (["set.npz", "--plugins", "mine.py", "--defense", "mine"], "ValueError: no luck"),
        (["set.npz", "--defense", "re_plus", "--pretrained", "folder"], "only to winnow"),
        (["set.npz", "--pretrained", "./absent"], "no folder"),
        (["set.npz", "--write-clean", "."], "new or empty folder"),
        (["folder", "--out", "folder/out"], "would change the input"),
        (["set.npz", "--model", "nets.py:Net"], "go together"),
        (["set.npz", "--model", "nets.py:Net", "--weights", "code.pt"], "could run code"),
        (["set.npz", "--model", "nets.py:Net", "--weights", "other.pt"], "doesn't fit Net"),
    ],
)
def test_an_error_is_one_line_and_exit_status_2(tmp_path, capsys, arguments, message):
    class Payload:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    data = drawn_images(3, (3, 12, 12), 40)
    x, y = data.images.numpy(), data.labels.numpy()
    for folder in ("empty", "folder"):
        (tmp_path / folder).mkdir()
    sets = {
        "set": (x, y),
        "folder/set": (x, y),
        "one": (x, 0 * y),
        "few": (x[:30], y[:30]),
        "normalised": (x / 50 - 2, y),
    }
    for name, (images, labels) in sets.items():
        np.savez(name, x=images, y=labels)
    write(tmp_path / "nets.py", NET)
    write_defense(tmp_path / "mine.py", "raise ValueError('no luck')")
    torch.save({"weights": Payload()}, "code.pt")
    torch.save({"weights": torch.zeros(1)}, "other.pt")
    assert main(["scan", *arguments, *FAST]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "ran").exists()
    assert not (tmp_path / "bench-scan").exists()


def test_a_dry_run_says_what_it_read_and_neither_writes_nor_loads_torch(scanned, tmp_path):
    code = "import sys; from bench.cli import main; print(main(sys.argv[1:]), 'torch' in sys.modules)"
    command = [sys.executable, "-c", code, "scan", scanned[0] / "set", "--dry-run"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"})
    assert done.stdout.splitlines() == [
        "Read 450 images of 12×12 in 3 classes.",
        "  Format:   class folders",
        "  Training: train/",
        "  Labels:   the folders' names",
        "  Classes:  <script> (125), =1+1 (175), plain (150)",
        "  Left out: val/ (1 image)",
        "0 False",
    ]
    assert "000 broken.png: it isn't an image" in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_report_says_what_was_read_and_what_was_not_scanned(scanned):
    summary, _ = report(scanned[0] / "out")
    assert summary["read"]["class_counts"] == [["<script>", 125], ["=1+1", 175], ["plain", 150]]
    assert summary["notes"] == ["Not scanned: val/ (1 image)."]
    assert "<dd>val/ (1 image)</dd>" in (scanned[0] / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("classes", "each", "is_small"), [(10, 99, True), (10, 100, False), (40, 49, True)])
def test_a_set_is_too_small_to_judge_by_its_images_or_by_its_usual_class(classes, each, is_small):
    assert is_too_small_to_judge(SimpleNamespace(labels=list(range(classes)) * each)) == is_small
