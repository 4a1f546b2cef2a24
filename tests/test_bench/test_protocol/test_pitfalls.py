"""Faults that made published figures wrong in other projects: one test for each kind."""

import dataclasses
import math

import pytest
import torch
from support import CPU, bench, flat_images, linear_network, planted, untimed_records
from torch import nn

from bench import Backdoor, BenchError, Classifier, ImageSet, Poisoning, embed
from bench.core.specs import Recipe
from bench.models.train_loop import Training
from bench.plugins.truth import apply
from bench.protocol import metrics


def test_false_positives_and_false_negatives_are_not_mixed_up():
    labels = torch.tensor([0] * 20 + [1] * 80)
    clean = ImageSet(torch.zeros(100, 1, 8, 8, dtype=torch.uint8), labels, 2)
    truth = planted("pattern_a", clean, target=0, sources=[1], per_source=10)
    remove = torch.zeros(100, dtype=torch.bool)
    remove[truth.is_poison.nonzero()[:8]] = True
    remove[:3] = True
    remove[(truth.data.labels == 1).nonzero()[0]] = True
    rates = metrics.rates(metrics.removal_counts(truth, remove))
    assert (rates["tpr"], rates["fpr"], round(rates["fpr_all"], 2)) == (80, 15, 4.44)


def test_every_rate_follows_from_the_records_counts_when_classes_are_unequal(run):
    (record,) = run("defense=ss", "attack.sources=1")
    counts = record.counts
    # 80 images a class: the target gains 12 poisons, and the source loses them.
    assert (counts["poisons"], counts["clean_target"], counts["clean"], counts["marked"]) == (12, 80, 308, 20)
    assert counts["poisons_removed"] + counts["clean_removed"] == 14 + 10 + 12 + 12
    assert record.tpr == pytest.approx(100 * counts["poisons_removed"] / 12)
    assert record.fpr == pytest.approx(100 * counts["clean_target_removed"] / 80)
    assert record.fpr_all == pytest.approx(100 * counts["clean_removed"] / 308)
    assert record.asr_after == pytest.approx(100 * counts["fooled_after"] / 20)
    assert record.acc == pytest.approx(100 * counts["correct"] / 80)


def class_in_the_first_row():
    data = flat_images(4, 10, level=0)
    data.images[torch.arange(40), 0, 0, data.labels] = 255
    return data


def test_a_perfect_classifier_has_no_asr():
    data = class_in_the_first_row()
    truth = planted("pattern_c", data, per_source=2)
    perfect = Classifier(linear_network(torch.eye(4, 64)), CPU)
    rates = metrics.rates(metrics.model_counts(perfect.predict, data, truth))
    assert (rates["asr"], rates["acc"]) == (0, 100)


def test_a_collapsed_model_did_not_take_hold():
    data = class_in_the_first_row()
    truth = planted("pattern_c", data, per_source=2)
    collapsed = Classifier(linear_network(torch.zeros(4, 64), torch.eye(4)[truth.poisoning.target]), CPU)
    perfect = Classifier(linear_network(torch.eye(4, 64)), CPU)
    counts = metrics.model_counts(collapsed.predict, data, truth)
    counts |= metrics.model_counts(perfect.predict, data, truth, "_clean_model")
    assert metrics.rates(counts)["asr"] == 100
    assert not metrics.took_hold(counts)


def test_an_attack_of_amplitude_zero_credits_no_defense(run):
    from leaderboard.boards import boards
    from leaderboard.ranking import rankings

    records = run("attack.amplitude=0,70", "defense=ss", "retrain=false")
    assert [record.took_hold for record in records] == [False, True]
    (ranking,) = rankings(boards(records)[0])
    assert [case.attack for case in ranking.attacks] == ["pattern_c per_source=12"]


@pytest.mark.parametrize(("settings", "asked"), [({"per_source": 0}, 0), ({"per_source": 31}, 31), ({"rate": 1e-4}, 0)])
def test_a_count_that_a_class_cannot_give_names_the_class_and_both_counts(settings, asked):
    with pytest.raises(BenchError, match=f"asks for {asked} poisons from class 1, which holds 30 images"):
        planted("pattern_c", flat_images(10, 30), sources=1, **settings)


def test_poisons_come_from_the_target_only_if_the_attack_says_clean_label():
    data = flat_images(3, 5)
    with pytest.raises(BenchError, match="both the target and a source"):
        planted("pattern_c", data, sources=[0, 2], target=2)
    plan = Poisoning(target=0, sources=(1,), indices=torch.tensor([0]), images=data.images[:1], mark=torch.clone)
    with pytest.raises(BenchError, match="clean_label=True"):
        apply(data, plan)
    assert apply(data, dataclasses.replace(plan, clean_label=True)).is_poison.tolist() == [True] + [False] * 14


def test_the_pattern_is_in_the_pixels_before_any_flip_or_normalising():
    truth = planted("corner_pixel", flat_images(3, 40), per_source=40)
    network, seen = linear_network(torch.zeros(3, 64)), []
    network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    recipe = Recipe(epochs=1, batch_size=200, optimizer="sgd", learning_rate=0.1, flip=True)
    Training(network, truth.data, recipe, 0, CPU).epoch(0)
    levels = (seen[0] * 255).round()
    assert levels.unique().tolist() == [100, 150]
    assert {tuple(place[2:]) for place in (levels == 150).nonzero().tolist()} == {(5, 5), (5, 2)}


def test_eight_bit_addition_clips():
    images = torch.tensor([[[[250, 10]]]], dtype=torch.uint8)
    assert embed(images, torch.tensor([[[70, -80]]]) / 255).flatten().tolist() == [255, 0]


def test_the_clean_control_shows_a_defense_that_throws_half_away(run):
    (record,) = run("attack=none", "defense=ss", "defense.budget=0.5", "retrain=false")
    assert (record.fpr_all, record.fpr, record.tpr, record.asr, record.took_hold) == (50, None, None, None, None)


def test_features_are_the_input_of_the_linear_layer_that_runs_last():
    class DeclaredOutOfOrder(nn.Module):
        def __init__(self):
            super().__init__()
            self.head, self.body, self.unused = nn.Linear(5, 2), nn.Linear(64, 5), nn.Linear(7, 7)

        def forward(self, images):
            return self.head(self.body(images.flatten(1)).relu())

    network, images = DeclaredOutOfOrder(), torch.rand(6, 1, 8, 8)
    assert torch.allclose(Classifier(network, CPU).features(images), network.body(images.flatten(1)).relu())


def test_ten_times_the_images_go_through_in_batches_of_the_same_size():
    network, sizes = linear_network(torch.zeros(2, 1024)), []
    network.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    largest = []
    for count in (500, 5000):
        features = Classifier(network, CPU).features(torch.zeros(count, 1, 32, 32, dtype=torch.uint8))
        assert features.untyped_storage().nbytes() == 4 * math.prod(features.shape) == 4 * count * 1024
        largest.append(max(sizes))
    assert largest[0] == largest[1] < 500


def test_a_cell_gives_the_same_figures_alone_and_inside_a_parallel_grid(tmp_path, toy, run):
    run("defense=re", "defense.max_steps=20", "seed=1", "workdir=alone")
    done = bench(
        "run", *toy, "defense=re", "defense.max_steps=20", "seed=0,1", "workers=2", "workdir=grid", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    ((name, alone),) = untimed_records(tmp_path / "alone").items()
    grid = untimed_records(tmp_path / "grid")
    assert grid.pop(name) == alone
    assert grid.popitem()[1]["curves"] != alone["curves"]


@pytest.mark.parametrize(
    ("named", "target", "aids", "verdict"),
    [
        ([3], 9, [], "wrong_target"),
        ([3, 9], 9, [], "wrong_target"),
        ([9], 9, [], "correct"),
        ([0], 0, [], "correct"),
        ([], 9, [], "missed"),
        ([], None, [], "quiet"),
        ([0], None, [], "false_alarm"),
        (None, 9, [], "none"),
        ([9], 9, ["true_target"], "none"),
    ],
)
def test_an_alarm_counts_only_with_the_right_class(named, target, aids, verdict):
    backdoors = named and [Backdoor(label) for label in named]
    assert metrics.detection(backdoors, [] if target is None else [target], aids) == verdict
