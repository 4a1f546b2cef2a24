"""The scripts behind docs/paper.md's trials, on a few drawn images."""

import dataclasses
import json
import runpy
import sys

import pytest
import torch
from continued_training import train_on
from support import CPU, ROOT

from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.train_loop import Training
from bench.protocol.drawn import MODEL, RECIPE, drawn_images
from bench.util.cache import Cache

DATA = drawn_images(4, (3, 12, 12), 30)
AT_A_CONSTANT_RATE = RECIPE.model_copy(update={"schedule": "constant", "crop_padding": 1})


def lasting(epochs):
    return TrainingSpec(DATA, MODEL, AT_A_CONSTANT_RATE.model_copy(update={"epochs": epochs}), 3)


def weights(classifier):
    return torch.cat([value.flatten().float() for value in classifier.network.state_dict().values()])


def test_each_length_of_a_continued_training_has_a_cells_weights_and_no_epoch_runs_twice(tmp_path, monkeypatch):
    of_cells = ModelCache(Cache(tmp_path / "cells"), CPU)
    expected = {epochs: weights(of_cells.train(lasting(epochs)).classifier) for epochs in (2, 4, 1)}
    epochs_run = []
    real_epoch = Training.epoch

    def epoch(self, number):
        epochs_run.append(number)
        return real_epoch(self, number)

    monkeypatch.setattr(Training, "epoch", epoch)
    models = ModelCache(Cache(tmp_path / "continued"), CPU)
    for epochs, of_cell in expected.items():
        assert torch.equal(weights(train_on(models, lasting(epochs))), of_cell)
    assert epochs_run == [0, 1, 2, 3]


def test_a_rate_that_depends_on_the_length_is_not_continued(tmp_path):
    one_cycle = dataclasses.replace(lasting(2), recipe=RECIPE)
    with pytest.raises(SystemExit, match=r"train\.schedule=constant"):
        train_on(ModelCache(Cache(tmp_path), CPU), one_cycle)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["re_epochs", "re_leaders", "re_stopping", "re_target_term"])
def test_a_trial_adds_its_row_to_those_of_earlier_calls(name, toy, tmp_path, monkeypatch):
    monkeypatch.setattr("common.RESULTS", tmp_path)
    monkeypatch.setattr("re_trial.RESULTS", tmp_path)
    for seed in (0, 1):
        monkeypatch.setattr(sys, "argv", [name, *toy, "train.schedule=constant", f"seed={seed}"])
        runpy.run_path(ROOT / "measurements" / f"{name}.py", run_name="__main__")
    rows = json.loads((tmp_path / f"{name}.json").read_text(encoding="utf-8"))["rows"]
    assert [row["seed"] for row in rows] == [0, 1]
