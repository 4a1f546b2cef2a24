import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import flat_images, planted

from bench import BenchError

PATTERNS = [f"pattern_{letter}" for letter in "abcdef"]
CIFAR_SHAPE = (3, 32, 32)


def levels(name, **settings):
    truth = planted(name, flat_images(43, 2, CIFAR_SHAPE, level=128), per_source=1, **settings)
    return truth.poisoning.images[0].int() - 128


def changed(pattern):
    return {tuple(place): int(pattern[tuple(place)]) for place in pattern.nonzero().tolist()}


def everywhere(level, pixels, channels=range(3)):
    return {(channel, row, column): level for channel in channels for row, column in pixels}


GRID = [(row, column) for row in range(32) for column in range(32)]


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("pattern_a", {}, everywhere(2, [(i, j) for i, j in GRID if (i + j) % 2 == 0])),
        ("pattern_b", {}, everywhere(3, [(i, j) for i, j in GRID if i % 2 == j % 2 == 0])),
        ("pattern_c", {"place": [5, 8]}, everywhere(70, [(5, 9), (6, 8), (6, 9), (6, 10), (7, 9)])),
        ("pattern_d", {"place": [5, 8]}, everywhere(80, [(5, 8), (5, 9), (6, 8), (6, 9)], [0])),
        ("pattern_f", {"place": [5, 8]}, everywhere(70, [(5, 8), (6, 8), (7, 8), (7, 9)])),
        ("corner_pixel", {}, everywhere(50, [(29, 29)])),
        (
            "corner_chessboard",
            {},
            everywhere(25, [(i, j) for i in range(25, 31) for j in range(25, 31) if (i + j) % 2 == 0]),
        ),
        ("yellow_square", {}, everywhere(60, [(i, j) for i in range(20, 24) for j in range(14, 18)], [0, 1])),
        ("yellow_square", {"side": 2}, everywhere(60, [(20, 14), (20, 15), (21, 14), (21, 15)], [0, 1])),
    ],
)
def test_each_pattern_has_its_shape_and_amplitude(name, settings, expected):
    assert changed(levels(name, **settings)) == expected


def test_pattern_e_is_four_pixels_of_80_to_96_with_either_sign():
    draws = [changed(levels("pattern_e", seed=seed)) for seed in range(10)]
    assert all(len({place[1:] for place in draw}) == len(draw) == 4 for draw in draws)
    values = [value for draw in draws for value in draw.values()]
    assert all(80 <= abs(value) <= 96 for value in values)
    assert min(values) < 0 < max(values)


def test_a_random_place_keeps_three_pixels_from_the_border():
    places = [place for seed in range(100) for _, *pixel in changed(levels("pattern_c", seed=seed)) for place in pixel]
    assert (min(places), max(places)) == (3, 28)


@pytest.mark.parametrize(
    ("name", "target", "one", "three"),
    [
        ("pattern_a", 9, 1, (1, 4, 7)),
        ("pattern_b", 7, 1, (1, 2, 9)),
        ("pattern_c", 9, 1, (4, 6, 7)),
        ("pattern_d", 3, 8, (7, 8, 9)),
        ("pattern_e", 6, 3, (1, 3, 5)),
        ("pattern_f", 8, 3, (3, 4, 5)),
    ],
)
def test_classes_and_counts_are_the_papers(name, target, one, three):
    data = flat_images(10, 5000)
    for count, sources, each in ((1, (one,), 500), (3, three, 200), (9, tuple(set(range(10)) - {target}), 60)):
        truth = planted(name, data, sources=count)
        assert (truth.poisoning.target, truth.poisoning.sources) == (target, sources)
        assert data.labels[truth.is_poison].bincount(minlength=10).tolist() == [
            each * (k in sources) for k in range(10)
        ]


def test_small_classes_give_fewer_poisons_and_the_details_say_so():
    details = [planted("pattern_c", flat_images(10, 400), sources=count).poisoning.details for count in (1, 3, 9)]
    assert [(each["per_source"][0], each["per_source_on_full_classes"]) for each in details] == [
        (100, 500),
        (40, 200),
        (12, 60),
    ]


def test_a_rate_is_a_share_of_the_whole_training_set():
    assert planted("pattern_c", flat_images(10, 100), rate=0.05).poisoning.details["per_source"] == [17, 17, 16]


def test_a_place_outside_the_image_is_refused():
    with pytest.raises(BenchError, match="doesn't fit a 32×32 image"):
        levels("pattern_c", place=[30, 0])


@given(
    name=st.sampled_from([*PATTERNS, "corner_pixel", "corner_chessboard", "yellow_square"]),
    shape=st.tuples(st.sampled_from([1, 3]), st.integers(2, 40), st.integers(2, 40)),
    classes=st.integers(2, 14),
    sources=st.sampled_from([1, 3, 9]),
    seed=st.integers(0, 1000),
)
def test_any_size_and_number_of_classes_changes_the_poisons_and_nothing_else(name, shape, classes, sources, seed):
    data = flat_images(classes, 4, shape)
    truth = planted(name, data, seed, sources=sources, per_source=2)
    poisoning = truth.poisoning
    assert len(poisoning.sources) == min(sources, classes - 1)
    assert torch.equal((truth.data.images != data.images).flatten(1).any(1), truth.is_poison)
    assert torch.equal(truth.data.labels != data.labels, truth.is_poison)
    assert torch.equal(truth.data.images[truth.is_poison], poisoning.mark(data.images[truth.is_poison]))
