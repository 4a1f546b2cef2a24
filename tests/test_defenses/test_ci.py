import math

import pytest
import torch
from support import inspected, linear_network, removed
from test_defenses.cases import assert_resumes, contract_problems

from bench import Aids, ImageSet, Skip, to_bytes
from bench.core.specs import ModelSpec
from defenses.ci import blur

BOARD = torch.tensor([[1.0, -1.0], [-1.0, 1.0]]).repeat(2, 2)
BLIND = linear_network(torch.zeros(3, 16))


def with_chessboards(amplitudes):
    """Three classes of 300. The first 100 of class 1 have a chessboard."""
    images = 0.4 + 0.01 * torch.randn(900, 1, 4, 4, generator=torch.Generator().manual_seed(0))
    images[300:400] += amplitudes * BOARD
    return ImageSet(to_bytes(images), torch.arange(3).repeat_interleave(300), 3)


def seeing_the_board():
    """It says 1 for a chessboard, which a 2×2 mean erases, and otherwise 0."""
    return linear_network(torch.stack([torch.zeros(16), BOARD.flatten(), torch.zeros(16)]), torch.tensor([2, 0, 0]))


def test_ci_removes_the_cluster_whose_predictions_a_blur_changes():
    findings = inspected("ci", with_chessboards(0.3), seeing_the_board())
    assert findings.details == {"components": [1, 2, 1], "threshold": 0.5}
    assert ([found.target for found in findings.backdoors], removed(findings)) == ([1], set(range(300, 400)))
    assert findings.statistic == pytest.approx(math.log(100 / 0.5))


def test_it_is_quiet_if_the_blur_changes_nothing():
    findings = inspected("ci", with_chessboards(0.3), BLIND)
    assert (findings.backdoors, findings.statistic) == ([], 0)


def test_a_threshold_that_no_control_bounds_still_spares_the_classes_in_one_piece():
    aids = Aids(tuned_threshold=-math.inf)
    findings = inspected("ci", with_chessboards(0.3), BLIND, aids, calibrate=True)
    assert ([found.target for found in findings.backdoors], removed(findings)) == ([1], set(range(300, 600)))


def test_the_blur_pads_with_zeros():
    expected = [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 0.25]]
    assert blur(torch.full((1, 1, 3, 3), 255, dtype=torch.uint8))[0, 0].tolist() == expected


def test_it_does_not_apply_if_every_class_is_one_component():
    with pytest.raises(Skip, match="one component in every class"):
        inspected("ci", with_chessboards(0), BLIND)


def test_it_resumes():
    assert_resumes("ci", with_chessboards(0.3), seeing_the_board(), Aids())


@pytest.mark.parametrize("device", ["cpu", "fake-mps"])
def test_it_keeps_the_contract_on_a_network_with_few_enough_features_to_cluster(device, monkeypatch):
    narrow = ModelSpec(name="narrow", factory="bench.models.deep:resnet", args={"widths": [4], "depths": [1]})
    monkeypatch.setattr("bench.plugins.contract.MODEL", narrow)
    assert contract_problems("ci", device) == []
