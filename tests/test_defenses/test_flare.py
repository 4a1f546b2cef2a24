import math
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import CPU, inspected, plugin, removed
from test_defenses.cases import PIXELS, contract_problems, poisoned
from torch import nn

from bench import Aids, Classifier, DefenseContext, ImageSet, Skip, to_bytes
from defenses.flare import Flare, least_log_densities, outside_largest_group


def normed(layers=1):
    """Each batch norm has two channels, the images' upper and lower halves, with deviations of 0.1 and 0.2."""
    norms = [nn.BatchNorm2d(2) for _ in range(layers)]
    for norm in norms:
        norm.running_mean.fill_(0.4)
        norm.running_var.copy_(torch.tensor([0.1, 0.2]) ** 2)
    return nn.Sequential(nn.Flatten(), nn.Unflatten(1, (2, 2, 4)), *norms, nn.Flatten(), nn.Linear(16, 2))


def with_bright_pixels(count):
    """Every fifth image has one."""
    images = 0.4 + 0.05 * torch.randn(count, 1, 4, 4, generator=torch.Generator().manual_seed(0))
    images[::5, 0, 0, 0] += 0.5
    return ImageSet(to_bytes(images), torch.arange(count) % 2, 2)


def test_a_layers_feature_is_the_log_density_of_its_least_likely_activation():
    images = torch.full((3, 1, 4, 4), 0.4)
    images[0, 0, 0, 0] = 0.1  # three deviations below, in the first channel
    images[1, 0, 3, 3] = 0.8  # two above, in the second
    peaks = [-math.log(deviation * math.sqrt(2 * math.pi)) for deviation in (0.1, 0.2)]
    features = least_log_densities(Classifier(normed(2), CPU), images)
    assert features.shape == (3, 2)
    assert features[:, 0].tolist() == pytest.approx([peaks[0] - 4.5, peaks[1] - 2, peaks[1]], abs=0.01)


@pytest.mark.parametrize("spreads", [(1, 1), (1, 0.5), (1, 0.1)])
def test_of_two_distant_blobs_only_the_smaller_loses_images_and_most_of_them(spreads):
    rng = np.random.default_rng(0)
    points = np.concatenate([rng.normal(0, spreads[0], (5000, 2)), rng.normal(30, spreads[1], (300, 2))])
    is_removed = outside_largest_group(Flare().stable_groups(points))
    assert not is_removed[:5000].any()
    assert is_removed[5000:].mean() > 0.5


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=40))
def test_the_largest_group_and_the_noise_stay_and_every_other_group_goes(labels):
    groups = np.array(labels)
    is_removed = outside_largest_group(groups)
    assert not is_removed[groups == -1].any()
    assert ((groups >= 0) & ~is_removed).sum() == max(labels.count(group) for group in range(5))


def test_the_search_goes_no_deeper_than_told():
    # Four blobs in a row. The gaps narrow slowly, so only the last and largest cluster is stable.
    rng = np.random.default_rng(0)
    blobs = [(0, 400), (100, 150), (300, 150), (700, 150)]
    points = np.concatenate([rng.normal(centre, 1, (size, 2)) for centre, size in blobs])
    assert Flare(depth=2).stable_groups(points) is None
    assert not outside_largest_group(Flare(depth=3).stable_groups(points))[:400].any()


class NormedRows(nn.Module):
    """A batch norm for each row of an image. UMAP breaks features that tie or lie on a line as its rounding falls."""

    def __init__(self):
        super().__init__()
        self.norms = nn.ModuleList(nn.BatchNorm2d(1) for _ in range(4))
        for norm in self.norms:
            norm.running_mean.fill_(0.4)
            norm.running_var.fill_(0.1**2)
        self.head = nn.Linear(16, 2)

    def forward(self, images):
        rows = [norm(row) for norm, row in zip(self.norms, images.split(1, 2), strict=True)]
        return self.head(torch.cat(rows, 2).flatten(1))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "sample"), [(500, None), (1000, 500)])
def test_flare_removes_the_images_with_abnormal_activations(count, sample):
    images = torch.full((count, 1, 4, 4), 0.4)
    images[:, 0, :, 0] = 0.65 + 0.015 * torch.randn(count, 4, generator=torch.Generator().manual_seed(1))
    images[::5, 0, :, 0] += 0.25
    data = ImageSet(to_bytes(images), torch.arange(count) % 2, 2)
    findings = inspected("flare", data, NormedRows(), cluster_size=60, sample=sample)
    assert removed(findings) == set(range(0, count, 5))


def test_it_drops_layers_until_a_cluster_is_stable_and_removes_nothing_if_none_is(monkeypatch):
    widths = []
    rng = np.random.default_rng(0)

    def embedded(features, seed):
        widths.append(features.shape[1])
        points = rng.normal(size=(len(features), 2))
        if features.shape[1] == 2:
            points[:120] += 30
        return points

    monkeypatch.setattr("defenses.flare._embedded", embedded)
    context = DefenseContext(with_bright_pixels(320), Classifier(normed(3), CPU), Aids(), torch.Generator(), None)
    findings = Flare().inspect(context)
    assert (widths, findings.details["layers"]) == ([3, 2], 2)
    assert removed(Flare(threshold=1e6).inspect(context)) == set()
    assert widths[2:] == [3, 2, 1]


@pytest.mark.parametrize("device", ["cpu", "fake-mps"])
def test_flare_keeps_the_contract(device, monkeypatch):
    """Two features stand in for UMAP, which compiles itself for half a minute."""
    flare = sys.modules[type(plugin("defense", "flare")).__module__]
    monkeypatch.setattr(flare, "_embedded", lambda features, seed: features[:, [0, -1]])
    assert contract_problems("flare", device, sample=100, cluster_size=20) == []


def test_flare_skips_without_batch_norm_or_enough_images():
    with pytest.raises(Skip, match="this model has none"):
        inspected("flare", poisoned(0), PIXELS)
    with pytest.raises(Skip, match=r"Lower defense\.cluster_size"):
        inspected("flare", with_bright_pixels(199), normed())
