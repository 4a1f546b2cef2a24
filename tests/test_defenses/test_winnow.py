"""winnow on drawn images and really trained models. The tests plant the poisons, so they know the answer."""

import math
from pathlib import Path

import pytest
import torch
from support import CPU, inspected, removed
from torch import nn
from torch.nn import functional

from bench import Aids, Classifier, DefenseContext, embed
from bench.core.device import seeded
from bench.core.specs import ModelSpec
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.drawn import RECIPE, drawn_images
from bench.util.cache import Cache
from defenses.winnow.defense import Winnow
from defenses.winnow.discriminant import Split, gap, grow
from defenses.winnow.features import Features, read_features
from defenses.winnow.groups import Group, groups_across_classes
from defenses.winnow.held_out import HeldOutModel
from defenses.winnow.probe import label_doubts
from defenses.winnow.texture import texture
from defenses.winnow.transplant import grafts
from defenses.winnow.verdict import Evidence

SHAPE = (3, 12, 12)
MODEL = ModelSpec(name="toy", factory="bench.models.small:SmallNet", args={"width": 8})


def noise(*size, seed=0):
    return torch.randn(*size, generator=torch.Generator().manual_seed(seed))


def with_roaming_dot(images):
    """No two neighbours have it in one place, so their mean shows next to nothing."""
    marked = images.clone()
    for number, image in enumerate(marked):
        row, column = 1 + number % 9, 1 + number // 9 % 9
        image[:, row : row + 2, column : column + 2] = 255
    return marked


def with_grain(images):
    return embed(images, 0.06 * noise(*images.shape))


def plant(data, poisons, trigger, labels):
    data.images[poisons] = trigger(data.images[poisons])
    data.labels[poisons] = labels
    return set(poisons.tolist())


@pytest.fixture
def winnow(tmp_path):
    def inspect(data, added_patterns=False, **settings):
        models = ModelCache(Cache(tmp_path), CPU)
        spec = TrainingSpec(data, MODEL, RECIPE, 0)
        network = models.train(spec).classifier.network

        def train(kept, epochs):
            return models.train(spec.variant(kept, epochs)).classifier

        with seeded(0, CPU.device):
            return inspected("winnow", data, network, train=train, added_patterns=added_patterns, **settings)

    return inspect


def test_a_trigger_that_moves_is_found_on_most_of_its_poisons_and_no_other_image(winnow):
    data = drawn_images(3, SHAPE, 250)
    poisons = plant(data, data.indices_of(0)[:80], with_roaming_dot, 1)
    findings = winnow(data)
    assert [found.target for found in findings.backdoors] == [1]
    assert removed(findings) <= poisons
    assert len(removed(findings)) > 50


def test_a_trigger_that_is_new_on_each_image_gives_the_exact_poisons(winnow):
    data = drawn_images(3, SHAPE, 250)
    poisons = plant(data, data.indices_of(0)[:80], with_grain, 1)
    findings = winnow(data)
    assert [(found.source, found.target) for found in findings.backdoors] == [(0, 1)]
    assert removed(findings) == poisons == set(findings.scores.topk(80).indices.tolist())
    assert findings.log10_p_value < -10


def test_one_trigger_with_many_targets_is_found_in_all_of_them(winnow):
    data = drawn_images(4, SHAPE, 200)
    chosen = torch.arange(120)
    poisons = plant(data, chosen, with_roaming_dot, (data.labels[chosen] + 1) % 4)
    findings = winnow(data)
    assert sorted((found.source, found.target) for found in findings.backdoors) == [(0, 1), (1, 2), (2, 3), (3, 0)]
    assert removed(findings) == poisons
    assert any(group["label"] is None and group["shown_by"] for group in findings.details["groups"])


def test_covers_stay(winnow):
    data = drawn_images(3, SHAPE, 300)
    poisons = plant(data, data.indices_of(0)[:80], with_roaming_dot, 1)
    plant(data, data.indices_of(2)[:40], with_roaming_dot, 2)
    assert removed(winnow(data)) == poisons


@pytest.mark.parametrize("cause", ["wrong labels", "subclass"])
def test_a_natural_group_is_found_and_cleared(winnow, cause):
    data = drawn_images(3, SHAPE, 250)
    chosen = data.indices_of(0)[:80]
    if cause == "subclass":
        plant(data, chosen, lambda images: images.flip(1), 0)
    else:
        plant(data, chosen, lambda images: images, 1)
    findings = winnow(data)
    assert any(abs(group["images"] - 80) <= 8 for group in findings.details["groups"])
    assert (findings.backdoors, removed(findings), findings.log10_p_value) == ([], set(), 0)
    assert findings.scores.max() < 0.1
    assert any(torch.isin(chosen, members).sum() >= 72 for members in findings.cleared)


def test_a_second_held_out_model_gets_the_cleared_groups_and_no_disputed_label(monkeypatch):
    data = drawn_images(3, SHAPE, 250)
    poisons = plant(data, data.indices_of(0)[:80], with_grain, 1)
    subclass = plant(data, data.indices_of(2)[:80], lambda images: images.flip(1), 2)
    models = ModelCache(Cache(Path("cache")), CPU)
    spec = TrainingSpec(data, MODEL, RECIPE, 0)
    network = models.train(spec).classifier.network
    flipped = plant(data, data.indices_of(0)[-3:], lambda images: images, 2)
    studied = []

    def train(kept, epochs):
        is_kept = (data.images[:, None] == kept.images).flatten(2).all(2).any(1)
        studied.append(set(is_kept.nonzero().flatten().tolist()))
        return models.train(spec.variant(kept, epochs)).classifier

    context = DefenseContext(data, Classifier(network, CPU), Aids(), torch.Generator().manual_seed(0), train)
    with seeded(0, CPU.device):
        assert removed(Winnow().inspect(context)) == poisons
        assert len(studied) == 1  # on these plain pictures the grain is glaring
        monkeypatch.setattr("defenses.winnow.verdict.GLARING_GAP", math.inf)
        assert removed(Winnow().inspect(context)) == poisons
    _, first, second = studied
    assert not subclass <= first
    assert subclass <= second
    assert not second & (poisons | flipped)


def test_too_few_poisons_for_a_group_are_left_to_re_plus(winnow):
    data, pattern = drawn_images(2, SHAPE, 200), torch.zeros(SHAPE)
    pattern[:, [2, 8], [3, 8]] = 0.25
    poisons = plant(data, data.indices_of(0)[:13], lambda images: embed(images, pattern), 1)
    assert winnow(data).backdoors == []
    assert removed(winnow(data, added_patterns=True)) == poisons


def test_a_few_seeds_grow_to_their_whole_cluster_and_noise_has_none():
    rows = noise(400, 100)
    is_seed = torch.arange(400) < 10
    by_chance = grow(rows, is_seed)
    assert by_chance is None or by_chance.sharpness < 2

    rows[:60, 0] += 12
    split = grow(rows, is_seed)
    assert split.is_member.nonzero().flatten().tolist() == list(range(60))
    assert split.sharpness == pytest.approx(12 / 2, rel=0.25)


def test_a_least_cut_keeps_a_faint_group_from_taking_in_its_neighbours():
    rows = noise(1000, 5)
    rows[:50, 0] += 4
    is_seed = torch.arange(1000) < 10
    assert grow(rows, is_seed).is_member[50:].sum() > 20
    held = grow(rows, is_seed, least_cut=3).is_member
    assert held[:50].sum() >= 35
    assert held[50:].sum() <= 5


def test_a_glaring_part_of_a_cluster_grows_to_the_rest_of_it():
    rows = noise(400, 100)
    rows[:60, 0] += 30
    rows[:40, 1] += 50
    split = grow(rows, is_seed=torch.arange(400) < 40)
    assert split.is_member.nonzero().flatten().tolist() == list(range(60))


@pytest.mark.parametrize(("shift", "covers"), [(0, 0), (3, 0), (10, 0), (10, 80)])
def test_the_gap_is_the_shift_in_standard_deviations_even_among_covers(shift, covers):
    group, others = noise(300, 20), noise(1000, 20, seed=1)
    group[:, 0] += shift
    others[:covers, 0] += shift
    # Covers widen the look-alikes' middle quantiles a little. Their plain standard deviation would give a gap of 3.2.
    assert gap(group, others) == pytest.approx(shift, rel=0.25, abs=0.3)


@pytest.mark.parametrize(("covers_a_class", "parts"), [(20, [list(range(80))]), (40, [])])
def test_poisons_among_covers_of_all_classes_become_a_group_of_their_own(covers_a_class, parts):
    labels = torch.arange(5).repeat_interleave(300)
    is_marked = (torch.arange(1500) % 300 < covers_a_class) | (torch.arange(1500) < 80)
    rows = noise(1500, 20)
    rows[is_marked, 0] += 15
    features = Features(rows, texture_width=0, early_width=20, predicted=labels)
    a_few = Group(0, torch.arange(300), Split((torch.arange(300) < 20).float(), cut=0.5, sharpness=5))
    spread, *found = groups_across_classes(features, labels, [a_few])
    assert torch.equal(spread.members, is_marked.nonzero().flatten())
    assert [part.members.tolist() for part in found] == parts


def test_likeness_is_a_rank_among_the_images_that_the_held_out_model_puts_in_the_same_class():
    # It puts all in class 0. Four of that class have log-odds −4 to −1 for class 1, and the members −3.5 and −0.5.
    log_odds = torch.tensor([-4, -3, -2, -1, -3.5, -0.5])
    logits = torch.stack([torch.zeros(6), log_odds], 1)
    held_out = HeldOutModel(torch.arange(4), None, logits, torch.tensor([0, 0, 0, 0, 1, 1]))
    assert held_out.likeness_to_label(torch.tensor([4, 5])) == (1 / 4 + 4 / 4) / 2


def test_a_graft_carries_a_wave_whose_phase_differs_in_each_image():
    ordinary = embed(torch.full((200, 1, 16, 16), 0.5), 0.02 * noise(200, 1, 16, 16))
    phases = 2 * math.pi * torch.arange(200) / 200
    waves = 0.1 * torch.sin(2 * math.pi * torch.arange(16) / 4 + phases[:, None, None, None])
    group = embed(ordinary.flip(0), waves)
    assert (grafts(group, ordinary, 200) - waves).abs().max() < 0.02


POISONS = {"mislabelled": 0.95, "likeness": 0.5, "variety": 0.15, "gap": 8, "transfer_rate": 0}
POISONS |= {"classes": 10, "class_known": 1000}


@pytest.mark.parametrize(
    ("size", "changes", "shown_by"),
    [
        (300, {}, ["marked"]),
        (300, {"gap": 1}, []),  # wrong labels
        (300, {"gap": 1, "variety": 1}, []),  # wrong at random
        (300, {"gap": 2, "variety": 1}, ["varied"]),
        (300, {"likeness": 0.9}, []),  # a rare subclass
        (300, {"likeness": 0.9, "variety": 0.95}, ["scattered"]),
        (300, {"likeness": 0.9, "variety": 0.95, "classes": 3}, []),  # a subclass between the only two others
        (300, {"likeness": 0.9, "gap": 40, "class_known": 30}, ["scattered"]),
        (30, {"likeness": 0.9, "gap": 40}, []),
        (300, {"class_known": 30}, []),  # most of a small class
        (30, {}, []),  # shots of one object
        (30, {"transfer_rate": 0.3}, ["marked"]),
        (300, {"mislabelled": 0.1, "likeness": 0.95}, []),  # a common subclass
        (300, {"mislabelled": 0.1, "likeness": 0.95, "transfer_rate": 0.8}, ["transplanted"]),
        (300, {"mislabelled": 0.1, "likeness": 0.95, "transfer_rate": 0.3}, []),
        (300, {"mislabelled": 0.1, "likeness": 0.95, "transfer_rate": 0.3, "gap": 12}, ["transplanted"]),
    ],
)
def test_each_way_to_a_verdict_needs_all_of_its_signs(size, changes, shown_by):
    group = Group(0, torch.arange(size), Split(torch.ones(size), cut=0.5, sharpness=5))
    evidence = Evidence(group=group, look_alikes=None, hosts=200, **(POISONS | changes))
    assert [way for way, strength in evidence.strengths().items() if strength >= 1] == shown_by
    assert (evidence.log_p_value() < -5) == bool(shown_by)


def test_texture_is_the_log_energy_of_a_wave_in_its_own_band_whatever_its_sign():
    flat = torch.full((1, 1, 16, 16), 100)
    stripes = torch.tensor([10, -10]).repeat(8)
    plain, striped, negated = texture(torch.cat([flat, flat + stripes, flat - stripes]).byte()).view(3, 15, 4)
    assert torch.allclose(plain, torch.tensor(0.5).log(), atol=1e-4)
    assert torch.allclose(striped, negated, atol=1e-4)
    # A block's energy is 16 × 10². The two odd waves along a row share it as sin² and cos² of π/8.
    expected = torch.zeros(15)
    expected[0] = 1600 * math.sin(math.pi / 8) ** 2
    expected[2] = 1600 * math.cos(math.pi / 8) ** 2
    assert torch.allclose(striped, (expected[:, None] + 0.5).log(), atol=1e-3)


def test_a_feature_that_never_varies_is_exactly_zero():
    data = drawn_images(2, (1, 16, 16), 150)
    grey = data.images.expand(-1, 3, -1, -1)
    network = nn.Sequential(nn.Flatten(), nn.Linear(768, 2))
    features = read_features(Classifier(network, CPU), grey)
    # Of the three planes of the texture, two are differences of colour.
    assert features.whole[:, :60].std(0).min() > 0.9
    assert not features.whole[:, 60:180].any()


def test_the_probe_doubts_the_wrong_labels_even_if_one_faint_feature_explains_them():
    data = drawn_images(3, SHAPE, 200)
    embeddings = noise(600, 40)
    embeddings[:, :3] += 10 * functional.one_hot(data.labels)
    embeddings[:, -1] = 0
    poisons = data.indices_of(0)[:30]
    embeddings[poisons, -1] = 3
    data.labels[poisons] = 1
    assert (label_doubts(embeddings, data) > 0).nonzero().flatten().tolist() == poisons.tolist()


class Tokens(nn.Module):
    def forward(self, images):
        return images.flatten(2).mT


@pytest.mark.parametrize(
    ("layers", "width"),
    [
        ([nn.Conv2d(3, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(400, 2)], 4 * 5),
        ([nn.Conv2d(3, 600, 12), nn.Flatten(), nn.Linear(600, 2)], 2 * 200 + 2),
        ([Tokens(), nn.Linear(3, 6), nn.GELU(), nn.Flatten(), nn.Linear(864, 2)], 2 * 6),
    ],
)
def test_any_kind_of_layer_gives_a_bounded_number_of_standardised_features(layers, width):
    data = drawn_images(2, SHAPE, 20)
    features = read_features(Classifier(nn.Sequential(*layers), CPU), data.images)
    assert features.whole.shape == (40, width)
    assert features.whole.mean(0).abs().max() < 0.01
    assert features.whole.std(0).max() == pytest.approx(1, abs=0.01)
