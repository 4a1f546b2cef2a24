"""Our SS and AC beside those of the Adversarial Robustness Toolbox (ART), on one trained model."""

import numpy as np
import pytest
import torch
from sklearn.cluster import KMeans
from support import inspected, removed
from torch import nn

from bench import Aids, to_unit
from bench.grid.cells import expand
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.steps import poison

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def art():
    return pytest.importorskip("art.defences.detector.poison", reason="needs the extra `art`")


@pytest.fixture(scope="module")
def poisoned(tmp_path_factory):
    """A poisoned set of digits, and a network that was trained on it."""
    (cell,) = expand(["attack=pattern_c", "seed=10", f"workdir={tmp_path_factory.mktemp('work')}"]).cells
    inputs = CellInputs.of(cell)
    data = poison(inputs).data
    return data, inputs.models.train(inputs.defender(data)).classifier.network


def removed_by_art(defense, data, network, **settings):
    from art.estimators.classification import PyTorchClassifier

    # ART reads the output of the last layer, and both papers read its input.
    features = nn.Sequential(*list(network.children())[:-1])
    classifier = PyTorchClassifier(features, nn.CrossEntropyLoss(), data.shape, data.num_classes, device_type="cpu")
    one_hot_labels = torch.eye(data.num_classes)[data.labels].numpy()
    _, is_clean = defense(classifier, to_unit(data.images).numpy(), one_hot_labels, **settings).detect_poison()
    return set(np.flatnonzero(np.array(is_clean) == 0).tolist())


def overlap(first, second):
    return len(first & second) / len(first | second)


def test_ss_removes_what_art_does_once_art_centres_the_features(art, poisoned, monkeypatch):
    defense = art.SpectralSignatureDefense
    bound = {"expected_pp_poison": 0.1, "eps_multiplier": 1.5}
    ours = removed(inspected("ss", *poisoned))
    assert overlap(ours, removed_by_art(defense, *poisoned, **bound)) < 0.8

    scores = defense.spectral_signature_scores
    centred = staticmethod(lambda features: scores(features - features.mean(0)))
    monkeypatch.setattr(defense, "spectral_signature_scores", centred)
    assert overlap(ours, removed_by_art(defense, *poisoned, **bound)) > 0.98


def test_ac_removes_what_art_does_once_art_restarts_its_clustering(art, poisoned, monkeypatch):
    data, network = poisoned
    # ART drops the smaller cluster of every class. Ours does that for a class that it is given.
    ours = set()
    for label in range(data.num_classes):
        ours |= removed(inspected("ac", data, network, Aids(true_target=label), assisted=True))

    monkeypatch.setattr(
        art.activation_defence, "KMeans", lambda n_clusters: KMeans(n_clusters, n_init=10, random_state=0)
    )
    assert overlap(ours, removed_by_art(art.ActivationDefence, data, network)) > 0.9
