import math

import numpy as np
import pytest
import torch
from scipy import stats
from support import CPU, flat_images, inspected, linear_network, plugin, removed

from bench import Aids, Classifier, DefenseContext, ImageSet, Skip, to_bytes
from defenses.re.defense import TARGET_TERMS, ReverseEngineering
from defenses.re.fast_search import CAREFUL, SURVEY, fast_search
from defenses.re.inference import log_any, log_gamma_tail, order_statistic_test
from defenses.re.objective import Objective, log_of_rest
from defenses.re.paper_search import paper_search
from defenses.re.stopping import WholeClassCheck

POISONS = set(range(80, 90))


def shortcut(strength=120.0):
    """Class k is bright in pixel k, and the model reads that. Pixel 15 is a far cheaper way into class 2.

    A logit leads by 10 × 0.4 = 4, so a pair's least pattern has norm 4 / (10√2) = 0.28, and the shortcut's is
    4 / √(200 + 120²) = 0.033. The poisons are class 0's images with 0.04 on pixel 15.
    """
    labels = torch.arange(5).repeat_interleave(40)
    looks = labels.clone()
    looks[80:90] = 0
    images = torch.full((200, 16), 0.3)
    images[:, :5] += 0.005 * torch.randn(200, 5, generator=torch.Generator().manual_seed(0))
    images[torch.arange(200), looks] += 0.4
    images[80:90, 15] += 0.04
    weights, bias = 10 * torch.eye(5, 16), torch.zeros(5)
    weights[2, 15], bias[2] = strength, -strength * 76 / 255
    # Class 2's own images don't need the shortcut, and aren't moved by losing it.
    images[90:120, 2] = 1.0
    images[90:120, 15] += 0.02
    return ImageSet(to_bytes(images).reshape(200, 1, 4, 4), labels, 5), linear_network(weights, bias)


def objective(data, network, **changes):
    settings = {"misclassified_share": 0.95, "source_weight": 1.0} | changes
    return Objective(data, Classifier(network, CPU), torch.Generator().manual_seed(0), **settings)


def share_sent(goal, source, target, pattern):
    marked = (goal.data.images[goal.data.labels == source] / 255 + pattern).clamp(0, 1)
    return float((goal.model.predict(marked) == target).double().mean())


@pytest.mark.parametrize("settings", [{}, {"search": "paper", "step_size": 1e-4, "max_steps": 25}])
def test_re_finds_the_shortcut_and_removes_exactly_the_images_that_use_it(settings):
    findings = inspected("re", *shortcut(), **settings)
    (backdoor,) = findings.backdoors
    assert backdoor.target == 2
    assert backdoor.pattern.abs().argmax() == 15
    assert removed(findings) == POISONS


def test_the_fast_search_ends_on_the_very_pair_pattern_and_scores_of_the_literal_one():
    fast, literal = (inspected("re", *shortcut(), search=search, max_steps=25) for search in ("fast", "paper"))
    assert fast.backdoors[0].source == literal.backdoors[0].source
    assert torch.equal(fast.backdoors[0].pattern, literal.backdoors[0].pattern)
    assert torch.equal(fast.scores, literal.scores)
    assert [fast.backdoors[0].source, 2] in fast.details["literal_leaders"]


def test_an_alarm_falls_if_the_literal_search_does_not_bear_it_out():
    # So long a step overshoots, and leaves the shortcut's patterns as large as the others.
    assert inspected("re", *shortcut(), step_size=2e-3).backdoors == []


def test_a_literal_search_that_gives_up_leaves_the_pattern_that_reached_pi():
    assert removed(inspected("re", *shortcut(), step_size=1e-9, max_steps=2)) == POISONS


def test_the_fast_search_bounds_the_literal_steps_of_each_leader(monkeypatch):
    monkeypatch.setattr("defenses.re.defense.LEADER_STEPS", 2)
    data, network = shortcut()
    sizes = []
    network.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    context = DefenseContext(data, Classifier(network, CPU), Aids(), torch.Generator().manual_seed(0), None)
    findings = ReverseEngineering(step_size=1e-9, max_steps=50).inspect(context)
    assert findings.details["literal_leaders"] == []
    assert sizes.count(2 * 256) == 3 * 2


def test_with_no_alarm_the_literal_search_is_spared():
    findings = inspected("re", *shortcut(strength=0.0), significance=1e-9)
    assert (findings.backdoors, findings.details["literal_leaders"]) == ([], [])


def test_the_check_that_stops_early_answers_as_a_count_of_the_whole_class_does():
    rng = torch.Generator().manual_seed(0)
    data = ImageSet(to_bytes(torch.rand(1200, 1, 32, 32, generator=rng)), torch.arange(1200) % 2, 2)
    goal = objective(data, linear_network(torch.eye(2, 1024)))
    check = WholeClassCheck(goal, torch.tensor([0, 1]))
    answers = []
    for lift in 0.6 + 0.3 * torch.rand(60, generator=rng):
        pattern = torch.zeros(1, 32, 32)
        pattern[0, 0, 1] = lift
        answers.append(check.passes(pattern))
        assert answers[-1] == (share_sent(goal, 0, 1, pattern) >= 0.95)
    assert 10 < sum(answers) < 50


def test_the_ablation_is_given_the_pair_and_tests_nothing():
    findings = inspected("re", *shortcut(), Aids(true_source=0, true_target=2), source_term_only=True)
    assert (removed(findings), findings.log10_p_value) == (POISONS, None)


def test_the_gradient_is_that_of_the_papers_objective():
    data, network = (
        flat_images(3, 4, (1, 2, 2)),
        linear_network(torch.randn(3, 4, generator=torch.Generator().manual_seed(0))),
    )
    v, x = torch.tensor([[[[0.1, -0.2], [0.7, 0.0]]]], requires_grad=True), torch.full((1, 1, 2, 2), 100 / 255)
    first = torch.log(1 - network((x - v).clamp(0, 1)).softmax(1)[0, 2])
    second = torch.log(network((x + v).clamp(0, 1)).softmax(1)[0, 2])
    for target_term, total in ((log_of_rest, first + 3 * second), (None, 3 * second)):
        found, _ = objective(data, network, source_weight=3, target_term=target_term).gradient(
            torch.tensor([[0, 2]]), v, 4, 2, True
        )
        assert torch.allclose(found, torch.autograd.grad(total, v, retain_graph=True)[0], atol=1e-6)


def test_both_searches_stop_near_the_least_pattern():
    goal, pairs = objective(*shortcut(strength=0.0), target_term=None), torch.tensor([[3, 4]])
    literal = paper_search(goal, pairs, 1e-3, 1000, lambda done: None)
    for estimates in (literal, fast_search(goal, pairs, SURVEY), fast_search(goal, pairs, CAREFUL)):
        assert estimates.reached.all()
        assert share_sent(goal, 3, 4, estimates.patterns[0]) >= 0.95
        assert 0.283 < float(estimates.norms) < 0.283 * 1.12


@pytest.mark.parametrize("settings", [{}, {"search": "paper", "max_steps": 3}])
def test_pairs_that_can_never_reach_pi_are_reported_and_do_not_hang(settings):
    always_zero = linear_network(torch.zeros(3, 64), torch.tensor([1.0, 0, 0]))
    findings = inspected("re", flat_images(3, 5), always_zero, **settings)
    assert findings.details["unreached_pairs"] == [[0, 1], [0, 2], [1, 2], [2, 1]]
    assert findings.backdoors == []


def test_two_classes_leave_no_null_so_re_skips():
    with pytest.raises(Skip, match="three classes"):
        inspected("re", flat_images(2, 5), linear_network(torch.zeros(2, 64)))


def gamma_reciprocals(rng, classes):
    reciprocals = rng.gamma(8.0, 0.1, (classes, classes))
    np.fill_diagonal(reciprocals, np.nan)
    return reciprocals


def test_the_p_value_is_the_papers_formula():
    reciprocals = gamma_reciprocals(np.random.default_rng(0), 10)
    reciprocals[4, 7] = 2.2
    others = np.delete(reciprocals, 7, axis=1)
    law = stats.gamma(*stats.gamma.fit(others[~np.isnan(others)], floc=0))
    verdict = order_statistic_test(reciprocals)
    assert (verdict.source, verdict.target) == (4, 7)
    assert math.exp(verdict.log_p_value) == pytest.approx(1 - (law.cdf(2.2) ** 9) ** 10)


def test_p_values_are_close_to_uniform_under_a_simulated_null():
    # The law is fitted, and fitted without the most extreme class, so the test is liberal with few classes.
    rng = np.random.default_rng(0)
    p_values = np.exp([order_statistic_test(gamma_reciprocals(rng, 60)).log_p_value for _ in range(300)])
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert stats.binomtest(int((p_values < 0.05).sum()), 300, 0.05).pvalue > 0.01


def test_p_values_below_the_smallest_float_stay_exact():
    # For shape 2 the tail is (1 + x) e^−x.
    assert log_gamma_tail(2, 5000) == pytest.approx(math.log(5001) - 5000)
    assert log_any(-5000, 9) == pytest.approx(math.log(9) - 5000)
    assert log_any(0.0, 9) == 0


def three_grey_levels():
    """A model whose logits are 0, 0 and ten times the first pixel, and three classes with that pixel at 0.8."""
    weights = torch.zeros(3, 64)
    weights[2, 0] = 10
    return flat_images(3, 4, level=204), linear_network(weights)


@pytest.mark.parametrize("target_term", ["paper", "cross_entropy"])
def test_only_the_papers_term_pulls_hard_on_target_images_of_which_the_model_is_sure(target_term):
    data, network = three_grey_levels()
    context = DefenseContext(data, Classifier(network, CPU), Aids(), torch.Generator(), None)
    objective = plugin("defense", "re", target_term=target_term).objective(context)
    gradient, _ = objective.gradient(torch.tensor([[0, 2]]), torch.zeros(1, 1, 8, 8), 4, 4, exact=True)
    p = math.exp(8) / (2 + math.exp(8))
    source_pull = 10 * (1 - p)
    target_pull = {"paper": 10 * p, "cross_entropy": 10 * (1 - p)}[target_term]
    assert float(gradient[0, 0, 0, 0]) == pytest.approx(source_pull + target_pull, rel=1e-3)


@pytest.mark.parametrize(("margin", "pull"), [(8.0, 1.0), (math.log(1e7), 0.5), (40.0, 0.0)])
def test_the_floored_term_lets_go_of_an_image_once_its_probability_rounds_to_one(margin, pull):
    logits = torch.tensor([[margin, 0.0]], requires_grad=True)
    is_target = torch.tensor([[True, False]])
    (gradient,) = torch.autograd.grad(TARGET_TERMS["floored"](logits.log_softmax(1), is_target).sum(), logits)
    assert -float(gradient[0, 0]) == pytest.approx(pull, abs=1e-3)


def test_the_literal_search_gets_the_same_gradient_from_a_gpu_with_little_memory():
    data, network = three_grey_levels()

    def gradient():
        objective = Objective(data, Classifier(network, CPU), torch.Generator(), 0.95, 1)
        return objective.gradient(torch.tensor([[0, 2]]), torch.zeros(1, 1, 8, 8), 256, 256, exact=True)[0]

    def allocate(_, inputs):
        if len(inputs[0]) > 100:
            raise torch.OutOfMemoryError

    whole = gradient()
    network.register_forward_pre_hook(allocate)
    assert torch.equal(gradient(), whole)


def test_the_progress_bar_moves_before_any_pair_is_done():
    shown = []
    fast_search(objective(*shortcut()), torch.tensor([[0, 1], [0, 2]]), SURVEY, show=shown.append)
    assert 0 < shown[1] < 1
    assert np.diff(shown).min() > -1e-9
    assert shown[-1] == 2
