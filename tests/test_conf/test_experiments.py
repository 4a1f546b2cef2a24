"""The paper's studies. Its data sets aren't here, so the embedded digits stand in for their files."""

from collections import Counter

import pytest

from bench.grid.cells import expand
from bench.grid.composer import choices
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
    assert {cell.preset for cell in cells} == {"paper"}
    assert all(cell.defense.settings["search"] == "paper" for cell in cells if cell.defense.name == "re")
    if name == "main":
        assert Counter(cell.model.name for cell in cells) == {"resnet18_wide": 108, "resnet18_compact": 108}
        assert {(cell.train.epochs, cell.train.flip, cell.train.unaugmented().flip) for cell in cells} == {
            (100, True, False)
        }


@pytest.mark.usefixtures("stand_in")
def test_the_short_study_plants_the_papers_own_attacks():
    short = expand(["experiment=main_short"]).cells
    full = expand(["experiment=main", "attack.sources=3"]).cells
    assert {cell.model.name for cell in short} == {"resnet18_compact"}
    assert Counter(cell.defense.name for cell in short) == {"re": 8, "ss": 6, "ac": 14, "ci": 8}
    assert {cell.attack.name: cell.attack.settings for cell in short} == {
        cell.attack.name: cell.attack.settings for cell in full
    }


@pytest.mark.usefixtures("stand_in")
def test_each_other_data_set_gets_its_own_model_recipe_and_attack():
    cells = [cell for cell in expand(["experiment=other_data"]).cells if cell.attack.name != "none"]
    found = [
        (
            cell.dataset.name,
            cell.model.name,
            cell.train.epochs,
            cell.train.batch_size,
            cell.train.optimizer,
            *(cell.attack.settings[key] for key in ("amplitude", "sources", "per_source")),
        )
        for cell in cells
    ]
    assert found == [
        ("mnist", "lenet5", 60, 256, "sgd", 25, 3, 500),
        ("fashion_mnist", "vgg9", 60, 256, "sgd", 50, 1, 900),
        ("gtsrb", "nc_cnn", 100, 64, "adam", 60, 12, 30),
        ("cifar100", "resnet34", 120, 32, "adam", 3, 20, 30),
    ]


@pytest.mark.usefixtures("stand_in")
def test_the_study_of_other_data_makes_the_choices_of_the_published_cells():
    cells = {(cell.dataset.name, cell.attack.name): cell for cell in expand(["experiment=other_data"]).cells}
    assert list(cells["fashion_mnist", "corner_pixel"].attack.settings["place"]) == [27, 27]
    assert cells["gtsrb", "yellow_square"].attack.settings["side"] == 2
    floored = {key for key, cell in cells.items() if cell.defense.settings.get("target_term") == "floored"}
    assert floored == {
        ("fashion_mnist", "corner_pixel"),
        ("fashion_mnist", "none"),
        ("gtsrb", "yellow_square"),
        ("gtsrb", "none"),
    }


@pytest.mark.usefixtures("stand_in")
def test_each_of_the_fields_forms_meets_both_attacks_at_the_other_teams_setting():
    cells = expand(["experiment=field_forms"]).cells
    assert Counter(cell.defense.name for cell in cells) == {"ss": 6, "scan": 6, "spectre": 6, "strip": 4}
    assert {(cell.attack.settings["rate"], cell.attack.settings.get("opacity")) for cell in cells} == {
        (0.009, None),
        (0.009, 0.1),
    }


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize(("preset", "overlays"), [("quick", 10), ("cpu", 10), ("paper", 100)])
def test_a_preset_that_scales_a_defense_down_shows_it(preset, overlays):
    (cell,) = expand([f"preset={preset}", "defense=strip", "attack=none"]).cells
    assert cell.defense.settings["overlays"] == overlays
    assert cell.adjusted == ({} if preset == "paper" else {"defense.overlays": {"default": 100, "used": 10}})


@pytest.mark.parametrize("name", choices("experiment"))
def test_each_experiment_runs_a_cell_at_a_small_size(name, toy):
    first = {"other_data": "corner_pixel", "adaptive": "haoti"}.get(name, "pattern_c")
    small = [*toy, "preset=quick", "model=tiny", f"attack={first}", "attack.sources=1", "seed=0", "calibration_runs=1"]
    if name in ("board", "board_quick"):  # their label_check would fetch an encoder
        small.append("defense=ss")
    if name in ("board", "board_rates", "own_rates", "rate", "field_forms"):
        small += ["attack.per_source=null", f"attack.rate={12 / 320}"]
    if name == "own_rates":  # the last grid widens a ResNet
        small.append("model=resnet10_slim")
    record = run_cell(expand([f"experiment={name}", *small]).cells[0])
    assert (record.status, record.reason, record.counts["poisons"]) == ("ok", None, 12)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mobilenet_v2", "densenet"])
def test_the_study_of_architectures_runs_a_cell_with_each_of_its_models(model, toy):
    cells = expand(["experiment=architectures", *toy, "train.epochs=1", "attack=pattern_c", "attack.sources=1"]).cells
    record = run_cell(next(cell for cell in cells if (cell.model.name, cell.defense.name) == (model, "ss")))
    assert (record.status, record.model, record.counts["poisons"]) == ("ok", model, 12)
