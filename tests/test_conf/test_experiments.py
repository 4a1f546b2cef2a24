"""The named experiments. Their data sets aren't here, so the embedded digits stand in for the files."""

import pytest

from bench.core.specs import EncoderSpec
from bench.grid.cells import expand
from bench.grid.composer import choices, read_yaml
from bench.protocol.pipeline import run_cell

CELLS = {
    # Each attack meets RE, SS, CI and AC twice (to detect, and given the target). Clean sets meet the three detectors.
    "main": 2 * (18 * 5 + 6 * 3),
    "architectures": 2 * (6 * 5 + 6 * 3),
    "sensitivity": 2 * (9 + 7),
    "ablation": 6,
    "strength": 5,
    "adaptive": 1,
    "other_data": 4 * 2,
}


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("name", CELLS)
def test_each_study_has_the_cells_that_the_paper_implies(name):
    cells = expand([f"experiment={name}"]).cells
    assert len(cells) == CELLS[name]
    assert all(cell.defense.settings["search"] == "paper" for cell in cells if cell.defense.name == "re")


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("name", [name for name in choices("experiment") if name not in CELLS and "suite" not in name])
def test_each_other_experiment_is_a_valid_grid(name, tmp_path, monkeypatch):
    encoder = EncoderSpec(name="stand-in", folder=tmp_path, digest="0")
    monkeypatch.setattr("bench.grid.resolver.find_encoder", lambda name: encoder)
    # On the boards, one attack and one seed show as much as all of them.
    smaller = ["attack=badnets", "seed=0"] if name in ("board", "board_quick") else ["seed=0"]
    cells = expand([f"experiment={name}", *smaller]).cells
    assert {cell.preset for cell in cells} == {read_yaml("experiment", name)["preset"]}


@pytest.mark.usefixtures("stand_in")
def test_the_short_study_plants_the_papers_own_attacks():
    def attacks(*overrides):
        return {cell.attack.name: cell.attack.settings for cell in expand([*overrides, "defense=re"]).cells}

    assert attacks("experiment=main_short") == attacks("experiment=main", "attack.sources=3", "model=tiny")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mobilenet_v2", "densenet"])
def test_the_study_of_architectures_runs_a_cell_with_each_of_its_models(model, toy):
    cells = expand(["experiment=architectures", *toy, "train.epochs=1", "attack=pattern_c", "attack.sources=1"]).cells
    record = run_cell(next(cell for cell in cells if (cell.model.name, cell.defense.name) == (model, "ss")))
    assert (record.status, record.model, record.counts["poisons"]) == ("ok", model, 12)
