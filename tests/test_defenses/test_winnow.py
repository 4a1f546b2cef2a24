"""winnow on drawn images and really trained models. The tests plant the poisons, so they know the answer."""

import dataclasses
import math

import pytest
import torch
from support import CPU, removed
from torch import nn

from bench import Aids, Classifier, DefenseContext, embed
from bench.core.device import seeded
from bench.core.specs import ModelSpec
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.drawn import RECIPE, drawn_images
from bench.util.cache import Cache
from defenses.winnow import Winnow, signs, verdict
from defenses.winnow.content import content_by_patches
from defenses.winnow.groups import find_groups, grow
from defenses.winnow.judge import SHRINKAGE, Judge
from defenses.winnow.pixels import texture
from defenses.winnow.transplant import grafts
from defenses.winnow.views import Viewer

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


def with_patch(row, column):
    def trigger(images):
        marked = images.clone()
        marked[:, :, row : row + 3, column : column + 3] = (255 * (torch.arange(9) % 2)).view(3, 3).byte()
        return marked

    return trigger


@pytest.fixture
def winnow(tmp_path):
    def inspect(data, network=None, **settings):
        network = (
            network or ModelCache(Cache(tmp_path), CPU).train(TrainingSpec(data, MODEL, RECIPE, 0)).classifier.network
        )
        with seeded(0, CPU.device):
            context = DefenseContext(data, Classifier(network, CPU), Aids(), torch.Generator().manual_seed(0), None)
            return Winnow(**settings).inspect(context)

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
    assert not findings.backdoors[0].clean_label


def test_one_trigger_with_many_targets_is_found_in_all_of_them(winnow):
    data = drawn_images(4, SHAPE, 200)
    chosen = torch.arange(120)
    poisons = plant(data, chosen, with_roaming_dot, (data.labels[chosen] + 1) % 4)
    findings = winnow(data)
    assert sorted((found.source, found.target) for found in findings.backdoors) == [(0, 1), (1, 2), (2, 3), (3, 0)]
    assert removed(findings) <= poisons
    assert len(removed(findings)) >= 0.95 * len(poisons)
    assert any(group["label"] is None and group["strength"] >= 1 for group in findings.details["groups"])


def test_a_group_of_the_whole_set_needs_higher_odds_than_one_of_a_class(winnow, monkeypatch):
    monkeypatch.setattr(verdict, "wrong_label_strength", lambda *_: 2.0)
    data = drawn_images(4, SHAPE, 200)
    chosen = torch.arange(120)
    plant(data, chosen, with_roaming_dot, (data.labels[chosen] + 1) % 4)
    labels = {group["label"] for group in winnow(data, nn.Identity(), transplant=False).details["groups"]}
    assert labels == {0, 1, 2, 3}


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
    # A drawn subclass differs from its class by a fixed pattern, and that does move other images.
    findings = winnow(data, transplant=cause != "subclass")
    assert any(abs(group["images"] - 80) <= 8 for group in findings.details["groups"])
    assert (findings.backdoors, removed(findings)) == ([], set())
    assert findings.scores.max() < 0.1
    assert any(torch.isin(chosen, members).sum() >= 72 for members in findings.cleared)


def test_several_triggers_for_one_target_are_all_found_among_their_covers(winnow):
    data = drawn_images(4, SHAPE, 400)
    poisons = set()
    for turn, place in enumerate([(0, 0), (0, 9), (9, 0)]):
        chosen = (data.labels != 3).nonzero().flatten()[200 * turn :]
        plant(data, chosen[30:90], with_patch(*place), data.labels[chosen[30:90]])
        poisons |= plant(data, chosen[:30], with_patch(*place), 3)
    findings = winnow(data)
    assert [found.target for found in findings.backdoors] == [3]
    assert removed(findings) == poisons


@pytest.mark.parametrize("count", [250, 500])
def test_poisons_that_are_half_of_their_class_or_more_are_found(winnow, count):
    data = drawn_images(5, SHAPE, 250)
    poisons = plant(data, (data.labels != 2).nonzero().flatten()[:count], with_grain, 2)
    assert removed(winnow(data)) == poisons


class Obeying(nn.Module):
    """Names class 1 where the corner is bright, if it `obeys`, and otherwise class 0."""

    def __init__(self, obeys):
        super().__init__()
        self.obeys = obeys

    def forward(self, images):
        is_marked = images[:, 0, 0, 1] - images[:, 0, 0, 0] > 0.6
        return nn.functional.one_hot((is_marked & self.obeys).long(), 3).float()


@pytest.mark.parametrize("obeys", [True, False])
def test_a_mark_under_right_labels_is_a_backdoor_only_if_it_moves_other_images(winnow, obeys):
    data = drawn_images(3, SHAPE, 250)
    marked = plant(data, data.indices_of(1)[:60], with_patch(0, 0), 1)
    findings = winnow(data, Obeying(obeys))
    assert [(found.target, found.clean_label) for found in findings.backdoors] == [(1, True)] * obeys
    assert removed(findings) == (marked if obeys else set())
    assert obeys or marked in [set(group.tolist()) for group in findings.cleared]


def test_covers_are_no_second_backdoor_once_their_poisons_are_set_aside(winnow):
    data = drawn_images(3, SHAPE, 300)
    poisons = plant(data, data.indices_of(1)[-100:], with_patch(0, 0), 0)
    plant(data, data.indices_of(1)[:30], with_patch(0, 0), 1)
    assert removed(winnow(data, Obeying(True))) == poisons


def test_a_set_larger_than_the_sample_is_cleansed_in_parts(winnow, monkeypatch):
    monkeypatch.setattr("defenses.winnow.views.SAMPLE", 500)
    monkeypatch.setattr("defenses.winnow.defense.SAMPLE", 500)
    data = drawn_images(3, SHAPE, 700)
    poisons = plant(data, data.indices_of(0)[::8], with_grain, 1)
    # The class falls into two parts, each with half of the poisons.
    assert len(removed(winnow(data)) ^ poisons) <= 0.1 * len(poisons)


def test_an_image_has_the_same_views_in_any_company(monkeypatch):
    monkeypatch.setattr("defenses.winnow.views.SAMPLE", 100)
    images = drawn_images(2, SHAPE, 100).images
    images[150] = images[3]
    viewer = Viewer(images, content_by_patches(images, torch.Generator().manual_seed(0)))
    for view, sampled in zip(viewer(torch.tensor([7, 120, 150])), viewer.sample, strict=True):
        assert torch.allclose(view[2], sampled[3], atol=0.02)
        assert not torch.allclose(view[1], sampled[3], atol=0.02)


@pytest.mark.parametrize("shape", [(1, 4, 4), (3, 9, 70)])
def test_blank_images_of_any_shape_raise_no_alarm(winnow, shape):
    data = drawn_images(2, SHAPE, 40)
    data = dataclasses.replace(data, images=torch.zeros(80, *shape, dtype=torch.uint8))
    findings = winnow(data, nn.Identity())
    assert (findings.backdoors, removed(findings)) == ([], set())


def test_a_few_seeds_grow_to_their_whole_cluster_and_noise_has_none():
    rows = noise(400, 100)
    is_seed = torch.arange(400)[None] < 15
    assert all(group.sharpness < 2 for group in grow([rows], is_seed))

    rows[:60, 0] += 12
    (group,) = grow([noise(400, 300, seed=1), rows], is_seed)
    assert group.is_member.nonzero().flatten().tolist() == list(range(60))
    assert group.sharpness == pytest.approx(12 / 2, rel=0.25)


def test_a_glaring_part_of_a_cluster_grows_to_the_rest_of_it():
    rows = noise(400, 100)
    rows[:60, 0] += 30
    rows[:40, 1] += 50
    (group,) = grow([rows], torch.arange(400)[None] < 40)
    assert group.is_member.nonzero().flatten().tolist() == list(range(60))


@pytest.mark.parametrize(("shift", "covers"), [(0, 0), (3, 0), (10, 0), (10, 80)])
def test_the_gap_is_the_shift_in_standard_deviations_even_among_covers(shift, covers):
    group, others = noise(300, 20), noise(1000, 20, seed=1)
    group[:, 0] += shift
    others[:covers, 0] += shift
    # Covers widen the look-alikes' middle quantiles a little. Their plain standard deviation would give a gap of 3.2.
    assert signs.gap([group], [others]) == pytest.approx(shift, rel=0.25, abs=0.3)
    if shift == 10:
        assert signs.share_with_mark([group], [others]) == pytest.approx(covers / 1000, abs=0.03)


def test_likeness_is_a_rank_among_the_images_of_the_rival_class():
    # Four of class 0 have log-odds −4 to −1 for class 1, and the members −3.5 and −0.5. A fifth peer ranks lowest.
    logits = torch.stack([torch.zeros(6), torch.tensor([-4, -3, -2, -1, -3.5, -0.5])], 1)
    labels = torch.tensor([0, 0, 0, 0, 1, 1])
    members, others = signs.Judged(logits[4:], labels[4:]), signs.Judged(logits[:4], labels[:4])
    assert signs.likeness(members, others) == pytest.approx((2 / 5 + 5 / 5) / 2)


def test_spread_falls_with_the_classes_that_a_group_comes_from_and_not_as_its_logits_fade():
    labels = torch.arange(400) % 4
    others = signs.Judged(torch.eye(4)[labels] - 0.25, labels)
    assert signs.spread(signs.Judged(0.3 * others.logits, labels), others) == pytest.approx(1)
    # The directions of two classes of four have a cosine of −1/3, so their mean has a squared length of 1/3.
    assert signs.spread(signs.Judged(others.logits[labels < 2], labels[:200]), others) == pytest.approx(2 / 3)


def test_a_large_group_is_kept_beside_any_number_of_sharper_ones(monkeypatch):
    monkeypatch.setattr("defenses.winnow.groups.MOST_GROUPS", 1)
    faint, glaring = noise(600, 20), noise(600, 20, seed=1)
    faint[:300, 0] += 5
    glaring[:15, 0] += 30
    groups = find_groups([faint, glaring], [faint[:, 0], glaring[:, 0]], is_one_class=False)
    assert [int(group.is_member.sum()) for group in groups] == [15, pytest.approx(300, abs=10)]


def test_a_small_class_has_one_group_examined():
    views = [noise(30, 200, seed=seed) for seed in range(4)]
    assert len(find_groups(views, [view[:, 0] for view in views], is_one_class=True)) == 1


def test_a_studied_row_is_judged_by_its_distance_from_the_mean_of_the_rest_of_its_class():
    # Means of ±2 and a variance of 1 within classes. Without the row at 3, its class's mean lies at 1.
    rows, labels = torch.tensor([[3.0], [1], [-3], [-1]]), torch.tensor([0, 0, 1, 1])
    logits = Judge.of(rows, labels, 2, torch.zeros(1, 1)).logits(rows, studied_as=labels)
    assert logits[0, 0] - logits[0, 1] == pytest.approx((5**2 - 2**2) / 2 / (1 + SHRINKAGE), rel=0.01)


def test_a_judge_that_forgets_images_is_one_that_never_saw_them():
    rows, labels, nuisance = noise(90, 6), torch.arange(90) % 3, torch.eye(6)
    forgetful = Judge.of(rows, labels, 3, nuisance).without(rows[:20], labels[:20])
    assert torch.allclose(forgetful.logits(rows), Judge.of(rows[20:], labels[20:], 3, nuisance).logits(rows), atol=1e-4)


def test_another_class_explains_wrong_labels_and_not_an_odd_look():
    labels = torch.arange(3000) % 3
    rows = noise(3000, 10) + 5 * nn.functional.one_hot(labels, 10)
    judge = Judge.of(rows, labels, 3, torch.zeros(10, 10))
    zeros = rows[labels == 0]
    assert judge.explained(zeros, labels[labels == 1]) > 0.99
    assert judge.explained(zeros + 5 * torch.eye(10)[9], labels[labels == 0]) == 0


def test_more_of_any_sign_never_speaks_against_a_backdoor():
    rng = torch.Generator().manual_seed(0)
    names = [field.name for field in dataclasses.fields(signs.Signs)]
    scales = {"images": 400, "gap": 20, "sharpness": 8}
    for _ in range(100):
        drawn = {name: scales.get(name, 1) * float(torch.rand((), generator=rng)) for name in names}
        for name in names:
            more = drawn | {name: drawn[name] * (0.8 if name in ("likeness", "share") else 1.2)}
            assert verdict.strength(signs.Signs(**more)) >= verdict.strength(signs.Signs(**drawn))


def test_the_main_kind_of_a_class_is_no_backdoor_though_the_judge_then_mistakes_it():
    # Much as Fashion-MNIST's bags measure, with a tenth of the labels flipped.
    bags = signs.Signs(188, 0.63, 2.3, 10, mislabelled=0.95, likeness=0.6, explained=0.6, spread=0.7, distinctness=1)
    assert verdict.strength(bags) < 1 < verdict.strength(dataclasses.replace(bags, share=0.1))
    assert verdict.strength(dataclasses.replace(bags, sharpness=8)) > 1


def test_a_handful_of_like_shots_is_not_tried_as_a_trigger():
    # As measured of one road sign in GTSRB.
    shots = signs.Signs(13, 0.1, 8.8, 10, mislabelled=0.9, likeness=0.86, explained=0.2, spread=0.06, distinctness=0.94)
    assert not verdict.is_worth_transplanting(shots)
    assert verdict.is_worth_transplanting(dataclasses.replace(shots, images=25))


def test_a_graft_carries_a_wave_whose_phase_differs_in_each_image():
    ordinary = embed(torch.full((200, 1, 16, 16), 0.5), 0.02 * noise(200, 1, 16, 16))
    phases = 2 * math.pi * torch.arange(200) / 200
    waves = 0.1 * torch.sin(2 * math.pi * torch.arange(16) / 4 + phases[:, None, None, None])
    group = embed(ordinary.flip(0), waves)
    assert (grafts(group, ordinary, 200) - waves).abs().max() < 0.02


def test_texture_is_the_log_energy_of_a_wave_in_its_own_band_whatever_its_sign():
    flat = torch.full((1, 1, 16, 16), 100)
    stripes = torch.tensor([10, -10]).repeat(8)
    plain, striped, negated = texture(torch.cat([flat, flat + stripes, flat - stripes]).float()).view(3, 15, 5)
    assert torch.allclose(plain, torch.tensor(0.5).log(), atol=1e-4)
    assert torch.allclose(striped, negated, atol=1e-4)
    # A block's energy is 16 × 10². The two odd waves along a row share it as sin² and cos² of π/8.
    expected = torch.zeros(15)
    expected[0] = 1600 * math.sin(math.pi / 8) ** 2
    expected[2] = 1600 * math.cos(math.pi / 8) ** 2
    assert torch.allclose(striped, (expected[:, None] + 0.5).log(), atol=1e-3)
