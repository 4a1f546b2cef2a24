"""A cell keeps the ID that the first release (aed1bc1) gave it."""

import pytest

from bench.grid.cells import expand

RECORD_IDS = {
    "defense=re attack=pattern_c": "re-pattern_c-mnist5k-seed0-1f3ebd1df3",
    "defense=re_plus attack=haoti seed=11": "re_plus-haoti-mnist5k-seed11-a48d093aea",
    "defense=ss defense.assisted=true attack=pattern_a attack.sources=[4,6]": "ss-pattern_a-mnist5k-seed0-dc4ca3976e",
    "defense=ac attack=none label_noise=0.05 train.epochs=3": "ac-none-mnist5k-seed0-1c4229ae9b",
    "defense=oracle attack=flicker model=lenet5 defender.model=small": "oracle-flicker-mnist5k-seed0-2a0058ac67",
    "preset=paper dataset=mnist5k defense=re attack=corner_pixel": "re-corner_pixel-mnist5k-seed0-79ddd22a70",
    "defense=random attack=pattern_e model=resnet18_compact": "random-pattern_e-mnist5k-seed0-f3ff6c0ceb",
}


@pytest.mark.parametrize(("overrides", "record_id"), RECORD_IDS.items())
def test_a_cell_keeps_its_record_id(overrides, record_id):
    (cell,) = expand(overrides.split()).cells
    assert cell.id == record_id
