"""An attack that gives each poison a label of its own."""

import dataclasses

import pytest
import torch
from support import flat_images, planted

from bench import Backdoor, BenchError
from bench.plugins.aids import give_aids
from bench.plugins.truth import apply
from bench.protocol import metrics

DATA = flat_images(4, 10)


@pytest.fixture
def truth():
    """Two poisons each go from 1 to 2, and from 3 to 0."""
    return planted("all_to_all", DATA, sources=[1, 3], per_source=2)


def test_all_to_all_stamps_its_tile_and_sends_each_class_to_the_next():
    truth = planted("all_to_all", DATA)
    assert truth.clean.labels[truth.is_poison].tolist() == [0, 1, 2, 3]
    assert truth.data.labels[truth.is_poison].tolist() == [1, 2, 3, 0]
    poison = truth.data.images[truth.is_poison][0, 0]
    assert poison[5:, 5:].tolist() == [[0, 0, 255], [0, 255, 0], [255, 0, 255]]
    assert int((poison == 100).sum()) == 64 - 9


def test_asr_counts_an_image_only_if_it_goes_where_its_own_class_is_sent(truth):
    counts = metrics.model_counts(lambda images: torch.full((len(images),), 2), DATA, truth)
    assert (counts["marked"], counts["fooled"]) == (20, 10)


def test_fpr_is_over_the_clean_images_of_every_target(truth):
    counts = metrics.removal_counts(truth, DATA.labels == 0)
    assert (counts["clean_target"], counts["clean_target_removed"]) == (20, 10)


@pytest.mark.parametrize(("named", "verdict"), [(2, "correct"), (0, "correct"), (1, "wrong_target")])
def test_an_alarm_may_name_any_target(truth, named, verdict):
    assert metrics.detection([Backdoor(named)], truth.targets, []) == verdict


@pytest.mark.parametrize(("source", "is_right"), [(3, True), (1, False)])
def test_a_source_is_right_only_for_its_own_target(truth, source, is_right):
    assert metrics.estimate_quality([Backdoor(0, source)], truth) == {"source_correct": is_right}


def test_the_aids_name_every_target_and_one_true_pair(truth):
    truth = apply(DATA, dataclasses.replace(truth.poisoning, target=0))
    aids = give_aids(["true_target", "true_source", "removal_count", "poison_count"], truth, DATA)
    assert (aids.true_target, aids.true_targets, aids.true_source) == (0, (0, 2), 3)
    assert (aids.removal_count, aids.poison_count) == (4, 4)


@pytest.mark.parametrize(
    ("labels", "complaint"),
    [
        ([2, 2, 0], "one label for each poison"),
        ([2.0, 2.0, 0.0, 0.0], "int64"),
        ([2, 2, 0, 4], "among the classes 0 to 3"),
        ([0, 0, 0, 0], "no poison is labelled with its target"),
        ([2, 1, 0, 0], "clean_label=True"),
    ],
)
def test_bad_labels_are_named(truth, labels, complaint):
    with pytest.raises(BenchError, match=complaint):
        apply(DATA, dataclasses.replace(truth.poisoning, labels=torch.tensor(labels)))


def test_the_oracle_removes_an_all_to_all_backdoor(run):
    (record,) = run("attack=all_to_all", "defense=oracle", "attack.per_source=25", "train.epochs=8")
    assert (record.family, record.target, record.targets, record.took_hold) == ("all_to_all", 1, [1, 0, 2, 3], True)
    assert (record.tpr, record.fpr) == (100, 0)
    assert record.asr_after <= record.asr_clean_model <= 25  # on 12×12 pixels the tile alone can move one class
