"""`dataset.labels`: other training labels."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from support import flat_images, write

from bench import BenchError, ImageSet
from bench.exchange.other_labels import with_other_labels
from bench.grid.cells import expand
from bench.protocol.cell_inputs import CellInputs
from leaderboard.boards import boards

DATA = ImageSet(flat_images(2, 2).images, torch.tensor([0, 1, 1, 1]), 2)
LABELS = np.array([0, 1, 1, 0])


@pytest.fixture(autouse=True)
def _files(_fresh):
    np.save("a.npy", LABELS[:, None].astype(">f4"))
    np.save("pickle.npy", LABELS.astype(object))
    np.savez("one.npz", LABELS)
    np.savez_compressed("two.npz", good=1 - LABELS, bad=LABELS)
    Path("cut.npz").write_bytes(Path("two.npz").read_bytes()[:-30])
    np.savetxt("a.txt", LABELS, header="labels")
    write(Path("headed.csv"), "\ufefflabel\r\n0\r\n1\r\n1\r\n0\r\n\r\n")
    write(Path("two.csv"), "good;bad\n0;0\n0;1\n1;1\n1;0")
    write(Path("gap.csv"), "good;bad\n0;0\n0;\n1;1\n1;0")
    Path("titled.csv").write_text("My labels\n\nFile\tLabel\na\t0\nb\t1\n\t\nc\t1\nd\t0\n", encoding="utf-16")
    write(Path("padded.csv"), "0,,\n1,,\n1,,\n0,,")
    write(Path("bare.csv"), "0,0\n1,1\n2,1\n3,0")
    write(Path("short.txt"), "0\n1\n1")
    write(Path("from_1.txt"), "1\n2\n2\n1")
    write(Path("names.txt"), "label\ncat\ndog\ndog\ncat")
    write(Path("a.pt"), "")


@pytest.mark.parametrize(
    "text", ["a.npy", "one.npz", "two.npz:bad", "a.txt", "headed.csv", "padded.csv", "two.csv:bad", "titled.csv:label"]
)
def test_each_kind_of_file_gives_its_labels(text):
    assert with_other_labels(DATA, text).labels.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("two.npz", "holds the arrays good, bad. Name one"),
        ("two.npz:worse", "holds the arrays good, bad"),
        ("two.npz:good", "changes 75% of the labels, about as a shuffle would"),
        ("two.csv", "holds the columns good, bad"),
        ("bare.csv", "no headings"),
        ("cut.npz:bad", "cut.npz is cut short"),
        ("pickle.npy", "holds a pickle"),
        ("a.pt", "is a pickle"),
        ("short.txt", "holds 3 labels, but the training split has 4"),
        ("from_1.txt", "holds 2, but the classes are numbered from 0 to 1"),
        ("names.txt", "holds no class numbers"),
        ("gap.csv:bad", "holds '' in row 2"),
        ("absent.npz:bad", "names no file"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused(text, complaint):
    with pytest.raises(BenchError, match=re.escape(complaint)):
        with_other_labels(DATA, text)


def test_with_no_attack_they_are_a_case_of_their_own_on_the_same_board(toy, run):
    control = ["attack=none", "defense=none", "train.epochs=1"]
    labels = CellInputs.of(expand([*toy, *control]).cells[0]).clean.labels.numpy().copy()
    labels[:32] = (labels[:32] + 1) % 4
    np.savez("people's, 1.npz", noisy=labels, other=labels * 0)
    np.save("copy.npy", labels)
    (usual,) = run(*control)
    (noisy,) = run(*control, "dataset.labels=people's, 1.npz:noisy")
    (copy,) = expand([*toy, *control, "dataset.labels=copy.npy"]).cells

    assert usual.id != noisy.id == copy.id
    assert usual.curves != noisy.curves
    assert CellInputs.of(copy).clean.labels.tolist() == labels.tolist()
    assert "people" not in noisy.model_dump_json()
    (board,) = boards([usual, noisy])
    first, second = sorted(board.cases)
    assert first.label == "none seed=0"
    assert re.fullmatch(r"none dataset\.labels=\w{8} \(10\.0% changed\) seed=0", second.label)
    assert second.is_clean
    assert len(boards([usual, noisy.model_copy(update={"attack": "badnets"})])) == 2

    np.save("copy.npy", np.r_[(labels[0] + 1) % 4, labels[1:]])
    with pytest.raises(BenchError, match="changed after the grid began"):
        _ = CellInputs.of(copy).clean
