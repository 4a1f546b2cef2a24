import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from support import flat_images, planted

from bench import Backdoor, Poisoning
from bench.plugins.truth import apply
from bench.protocol import metrics


@pytest.mark.parametrize(
    ("fooled", "fooled_clean", "correct", "held"),
    [(500, 200, 870, True), (499, 0, 900, False), (799, 500, 900, False), (990, 0, 869, False), (990, 0, 990, True)],
)
def test_taking_hold_at_its_limits(fooled, fooled_clean, correct, held):
    counts = {"marked": 1000, "tested": 1000, "correct_clean_model": 900}
    counts |= {"fooled": fooled, "fooled_clean_model": fooled_clean, "correct": correct}
    assert metrics.took_hold(counts) is held


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_auroc_agrees_with_scikit_learn_under_ties(seed, levels):
    truth = planted("pattern_a", flat_images(3, 50), per_source=10)
    scores = torch.randint(levels, (150,), generator=torch.Generator().manual_seed(seed)).double()
    assert metrics.ranking_quality(truth, scores)["auroc"] == pytest.approx(
        100 * roc_auc_score(truth.is_poison, scores)
    )


def test_tpr_at_one_percent_fpr_lets_one_clean_image_in_a_hundred_through():
    truth = planted("pattern_a", flat_images(2, 102), per_source=4)
    scores = torch.zeros(204)
    scores[truth.is_clean] = torch.arange(200.0)
    scores[truth.is_poison] = torch.tensor([500, 197.5, 197, 3])
    assert metrics.ranking_quality(truth, scores)["tpr_at_1pct_fpr"] == 50


def test_each_rate_has_its_own_numerator_and_denominator():
    counts = {"poisons_removed": 1, "poisons": 2, "clean_target_removed": 2, "clean_target": 5}
    counts |= {"clean_removed": 3, "clean": 10, "correct": 4, "tested": 20, "fooled": 5, "marked": 50}
    counts |= {"correct_after": 6, "tested_after": 8, "fooled_after": 7, "marked_after": 100}
    counts |= {"correct_clean_model": 8, "tested_clean_model": 25, "fooled_clean_model": 9, "marked_clean_model": 200}
    assert metrics.rates(counts) == {
        **{"tpr": 50, "fpr": 40, "fpr_all": 30, "acc": 20, "asr": 10},
        **{"acc_after": 75, "asr_after": 7, "acc_clean_model": 32, "asr_clean_model": 4.5},
    }
    assert set(metrics.rates({"poisons": 0, "poisons_removed": 0}).values()) == {None}


def test_an_attack_with_no_source_image_to_test_did_not_take_hold():
    data = flat_images(3, 4)
    truth = planted("pattern_a", data, sources=[1], target=0, per_source=2)
    counts = metrics.model_counts(lambda images: torch.zeros(len(images)), data.subset(data.labels != 1), truth)
    assert counts == {"tested": 8, "correct": 4}
    assert not metrics.took_hold(counts)


def test_a_cover_is_neither_a_poison_nor_clean():
    data = flat_images(2, 5)
    poisons, covers = torch.tensor([5]), torch.tensor([0, 6])
    poisoning = Poisoning(
        target=0,
        sources=(1,),
        indices=poisons,
        images=data.images[poisons],
        cover_indices=covers,
        cover_images=data.images[covers],
        mark=torch.clone,
    )
    truth = apply(data, poisoning)
    counts = metrics.removal_counts(truth, truth.is_cover)
    assert [counts[group] for group in ("poisons", "covers", "clean", "clean_target")] == [1, 2, 7, 4]
    assert [counts[f"{group}_removed"] for group in ("poisons", "covers", "clean", "clean_target")] == [0, 2, 0, 0]
    assert metrics.ranking_quality(truth, 2.0 * truth.is_cover + truth.is_poison)["auroc"] == 100


def test_a_clean_set_has_no_auroc():
    quality = metrics.ranking_quality(apply(flat_images(2, 5), None), torch.zeros(10))
    assert quality == {"auroc": None, "tpr_at_1pct_fpr": None}


def test_an_estimate_is_judged_only_for_the_right_target_and_only_on_what_it_holds():
    truth = planted("pattern_a", flat_images(3, 4), sources=[1], target=0, per_source=2)
    off_by_half = truth.poisoning.pattern + 0.5
    assert metrics.estimate_quality([Backdoor(0, 2, off_by_half), Backdoor(1)], truth) == {
        "source_correct": False,
        "pattern_error": pytest.approx(0.25),
    }
    assert metrics.estimate_quality([Backdoor(0)], truth) == {"source_correct": None}
    for backdoors in (None, [], [Backdoor(2, 1, off_by_half)]):
        assert metrics.estimate_quality(backdoors, truth) == {}
