"""re_plus on drawn images and really trained models. The tests plant the poisons, so they know the answer."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import CPU, flat_images, inspected, linear_network, removed

from bench import Aids, Classifier, DefenseContext, ImageSet, embed
from bench.core.device import seeded
from bench.core.specs import ModelSpec
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.drawn import RECIPE, drawn_images
from bench.util.cache import Cache
from defenses.re_plus.candidates import Candidate
from defenses.re_plus.confirmation import second_opinions
from defenses.re_plus.tiling import Tiling
from defenses.re_plus.trial import Trial

SHAPE = (3, 12, 12)
MODEL = ModelSpec(name="toy", factory="bench.models.small:SmallNet", args={"width": 8})


def dots(*places):
    pattern = torch.zeros(SHAPE)
    for row, column in places:
        pattern[:, row, column] = 0.25
    return pattern


def plant(data, pattern, source, target, count=30):
    poisons = data.indices_of(source)[:count]
    data.images[poisons], data.labels[poisons] = embed(data.images[poisons], pattern), target
    return set(poisons.tolist())


@pytest.fixture
def re_plus(tmp_path):
    def inspect(data, **settings):
        models = ModelCache(Cache(tmp_path), CPU)
        spec = TrainingSpec(data, MODEL, RECIPE, 0)
        network = models.train(spec).classifier.network

        def train(kept, epochs):
            return models.train(spec.variant(kept, epochs)).classifier

        with seeded(0, CPU.device):
            return inspected("re_plus", data, network, train=train, **settings)

    return inspect


def test_two_classes_give_the_exact_poisons_and_a_sharp_pattern(re_plus):
    data, pattern = drawn_images(2, SHAPE, 200), dots((2, 3), (8, 8))
    poisons = plant(data, pattern, source=0, target=1)
    findings = re_plus(data)
    (found,) = findings.backdoors
    assert (found.target, found.source, removed(findings)) == (1, 0, poisons)
    assert (found.pattern - pattern).norm() < 0.15 * pattern.norm()
    assert set(findings.scores.topk(30).indices.tolist()) == poisons


def test_two_backdoors_with_different_targets_among_unbalanced_classes(re_plus):
    data = drawn_images(4, SHAPE, 400)
    data = data.without(torch.cat([data.indices_of(1)[:320], data.indices_of(2)[:200]]))
    poisons = plant(data, dots((2, 3), (8, 8)), source=0, target=1)
    poisons |= plant(data, dots((5, 1), (9, 4)), source=3, target=2)
    findings = re_plus(data)
    assert sorted((found.source, found.target) for found in findings.backdoors) == [(0, 1), (3, 2)]
    assert removed(findings) == poisons


def with_look_alike_class(size):
    """Three classes, of which class 2 is class 0 with two dots. Returns the data and the indices of class 2."""
    two = drawn_images(2, SHAPE, 240)
    data = ImageSet(two.images, two.labels, 3)
    plant(data, 0.6 * dots((2, 3), (8, 8)), source=0, target=2, count=size)
    return data, data.indices_of(2)


def assert_only_confirmation_clears(re_plus, data, target):
    """Returns what the second model said of that class's candidate."""
    unconfirmed = re_plus(data, confirm=False)
    assert target in [backdoor.target for backdoor in unconfirmed.backdoors]
    assert removed(unconfirmed)

    findings = re_plus(data)
    assert (findings.backdoors, removed(findings)) == ([], set())
    assert findings.scores.max() < 0.1
    (opinion,) = [opinion for opinion in findings.details["candidates"] if opinion["target"] == target]
    return opinion


def test_wrong_labels_on_a_look_alike_class_raise_an_alarm_only_without_confirmation(re_plus):
    data, look_alikes = with_look_alike_class(100)
    data.labels[look_alikes[:70]] = 1
    opinion = assert_only_confirmation_clears(re_plus, data, target=1)
    # The labels are indeed wrong, so it is the second test that clears them: the dots sway the second model too.
    assert opinion["mislabelled"] > 0.9


def test_a_natural_subclass_raises_an_alarm_only_without_confirmation(re_plus):
    data, look_alikes = with_look_alike_class(120)
    bolder = look_alikes[:30]
    data.images[bolder] = embed(data.images[bolder], 0.9 * dots((2, 3), (8, 8)))
    opinion = assert_only_confirmation_clears(re_plus, data, target=2)
    assert opinion["mislabelled"] < 0.1


@pytest.mark.parametrize(("mislabelled", "confirmed"), [(100, True), (71, True), (69, False), (0, False)])
def test_a_group_is_confirmed_only_if_the_second_model_puts_over_70_percent_of_it_elsewhere(mislabelled, confirmed):
    # The second model sees class 1 in bright images and class 0 in dark ones, with or without the faint pattern.
    second_model = Classifier(linear_network(torch.tensor([[-1.0], [1.0]]), torch.tensor([0.5, -0.5])), CPU)
    data = flat_images(2, 100, shape=(1, 1, 1), level=0)
    members = data.indices_of(1)
    data.images[members[mislabelled:]] = 255
    all_fooled = Trial(data.images[:100], data.labels[:100], torch.ones(100, dtype=torch.bool), torch.ones(100))
    candidate = Candidate(1, members, data.labels[:100], torch.ones(100), torch.full((1, 1, 1), 0.01), all_fooled)
    context = DefenseContext(data, None, Aids(), None, lambda kept, epochs: second_model)
    (opinion,) = second_opinions(context, [candidate])
    assert (opinion.transfer_rate, opinion.log_p_value < math.log(0.001)) == (1, confirmed)


@given(st.sampled_from([1, 3]), st.integers(1, 90), st.integers(1, 90))
def test_tiles_hold_every_pixel_once(channels, height, width):
    image = 1 + torch.rand(1, channels, height, width)
    tiling = Tiling((channels, height, width))
    tiles = tiling.split(image)
    assert (tiles.shape[2] <= 200, int((tiles > 0).sum())) == (True, image.numel())
    assert torch.equal(tiling.join(tiles), image[0])
