import pytest

from bench.records.hardware import mixed_hardware

CPU = {"device": "cpu", "precision": "float32", "threads": 1, "cpu": "EPYC", "cores": 2, "gpu": None}
CARD = CPU | {"device": "cuda", "gpu": "A100"}


@pytest.fixture
def on(record):
    return lambda hardware, torch="2.9": record(hardware=hardware, versions={"torch": torch})


@pytest.mark.parametrize(
    ("usual", "change", "named"),
    [
        (CPU, CARD, "2 on cpu in float32 with torch 2.9; 1 on A100 in float32 with torch 2.9"),
        (CPU, {"device": "mps"}, "1 on mps in"),
        (CPU, {"precision": "bfloat16"}, "1 on cpu in bfloat16"),
        (CPU, {"cpu": "Xeon"}, "1 on cpu in float32 with torch 2.9 and cpu=Xeon"),
        (CPU, {"threads": 4}, "1 on cpu in float32 with torch 2.9 and threads=4"),
        (CARD, {"gpu": "V100"}, "1 on V100 in"),
    ],
)
def test_what_changes_the_rounding_is_named(on, usual, change, named):
    assert named in mixed_hardware([on(usual | change), on(usual), on(usual)])


def test_another_torch_is_named(on):
    assert "1 on cpu in float32 with torch 2.6" in mixed_hardware([on(CPU), on(CPU, torch="2.6")])


def test_what_leaves_the_rounding_alone_raises_no_warning(on):
    assert mixed_hardware([]) is None
    assert mixed_hardware([on(CPU), on(CPU | {"cores": 64}), on({})]) is None
    assert mixed_hardware([on(CARD), on(CARD | {"cpu": "Xeon", "threads": 4})]) is None
