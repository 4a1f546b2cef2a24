"""What the command line says of attacks: their classes and their families."""

import re

import pytest

from bench.cli import main
from bench.cli.summary import cell_table
from bench.records.schema import Record


@pytest.mark.parametrize(("targets", "told"), [([3], "class 3"), ([], "class 3"), ([3, 1, 2], "classes 1, 2, 3")])
def test_a_cells_summary_names_every_target(targets, told, capsys):
    names = dict.fromkeys(["id", "preset", "dataset", "model", "attack", "defense"], "x")
    counts = {"poisons": 9, "poisons_removed": 0, "clean_removed": 0}
    planted = {"target": 3, "targets": targets, "source_classes": [0, 1, 2], "counts": counts, "tpr": 0}
    cell_table(Record(**names, **planted, status="ok", seed=0, seconds=1))
    assert f"9 poisons, from 0, 1, 2 to {told} " in capsys.readouterr().out


def test_the_list_gives_each_attacks_family(capsys):
    assert main(["list"]) == 0
    listed = capsys.readouterr().out
    assert re.search(r"\n +wanet .*\n +family: transform", listed)
    assert re.search(r"\n +imported .*\n +path=DIR", listed)
