"""ASSET's statistics against values worked out by hand, and the whole of it on the embedded digits."""

import math
import sys

import numpy as np
import pytest
import torch
from support import inspected, linear_network, plugin
from test_defenses.cases import assert_resumes, clean_aid, poisoned

from bench import Aids
from bench.grid.cells import expand
from bench.protocol import steps
from bench.protocol.cell_inputs import CellInputs
from defenses._training import batch_loss, descend
from defenses.asset import adjusted_outlyingness, loss_bound, medcouple, rater_optimizer


def test_the_medcouple_is_the_median_lopsidedness_of_pairs():
    # About the median 0, the pairs of −3 or −1 with 1 or 9 have −1/2, 0, 1/2 and 4/5.
    values = np.array([-3.0, -1, 1, 9])
    assert (medcouple(values), medcouple(-values)) == (0.25, -0.25)


def test_outlyingness_is_one_at_the_whiskers_and_the_long_side_has_the_longer():
    # The quartiles are −1.5 and 3, so an unskewed whisker is 6.75 long.
    lower_reach = 1.5 + 6.75 * math.exp(-4 * 0.25)
    upper_reach = 3 + 6.75 * math.exp(3 * 0.25)
    expected = [3 / lower_reach, 1 / lower_reach, 1 / upper_reach, 9 / upper_reach]
    values = np.array([-3.0, -1, 1, 9])
    assert adjusted_outlyingness(values) == pytest.approx(expected)
    assert adjusted_outlyingness(-values) == pytest.approx(expected)
    assert adjusted_outlyingness(np.ones(4)).tolist() == [0] * 4


def test_the_bound_comes_from_the_lower_half_alone():
    # A mean of 2 and a deviation of 1.
    expected = 2 + math.sqrt(4 * math.sqrt(2 * math.pi))
    assert loss_bound(np.array([1.0, 3, 50, 900]), math.exp(-2)) == pytest.approx(expected)


def test_a_batchs_suspects_are_its_poisons_and_their_losses_rise(monkeypatch):
    (cell,) = expand(["defense=asset", "attack=badnets", "attack.rate=0.05", "train.epochs=3"]).cells
    inputs = CellInputs.of(cell)
    truth = steps.poison(inputs)
    network = inputs.models.train(inputs.defender(truth.data)).classifier.network
    sample = torch.randperm(len(truth.data), generator=torch.Generator().manual_seed(0))[:1024]
    is_poison = truth.is_poison[sample]
    raised = []

    def noting_the_batch(model, batch):
        raised.append(batch.images)
        return batch_loss(model, batch)

    monkeypatch.setattr(sys.modules[type(plugin("defense", "asset")).__module__], "batch_loss", noting_the_batch)
    torch.manual_seed(0)
    aids = Aids(clean_images=inputs.dataset.test)
    findings = inspected("asset", truth.data.subset(sample), network, aids, batch_size=256)
    suspects = torch.cat(raised)
    is_marked = (truth.poisoning.mark(suspects) == suspects).flatten(1).all(1)
    assert is_marked.sum() > max(0.9 * len(suspects), 0.5 * is_poison.sum())
    assert findings.scores[is_poison].mean() > findings.scores[~is_poison].mean()


def test_it_goes_on_from_a_checkpoint():
    assert_resumes("asset", poisoned(0.5), linear_network(torch.eye(6, 16)), clean_aid(), inner_steps=2)


@pytest.mark.parametrize("width", [96, 1536, 8192])
def test_a_step_moves_the_raters_first_layer_as_far_as_on_the_authors_maps_whatever_their_width(width):
    layer = torch.nn.Linear(width, 1)
    maps = torch.ones(width)
    before = layer(maps).item()
    descend(rater_optimizer(layer), layer(maps).sum())
    # Adam's first step moves each of their 8,192 weights, and the bias, by 1e-4.
    assert before - layer(maps).item() == pytest.approx(0.8193, abs=1e-4)
