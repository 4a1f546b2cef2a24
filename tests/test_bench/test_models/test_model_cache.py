import dataclasses
import runpy

import pytest
import torch
from support import CPU

from bench.core.device import Compute
from bench.models import model_cache
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.models.train_loop import Training
from bench.plugins.drawn import MODEL, RECIPE, drawn_images
from bench.util.cache import Cache

DATA = drawn_images(4, (3, 12, 12), 30)
AUGMENTED = RECIPE.model_copy(update={"crop_padding": 1, "flip": True, "rotation": 10.0})


def weights(trained):
    return torch.cat([value.flatten().float() for value in trained.classifier.network.state_dict().values()])


@pytest.mark.parametrize("saving", [{"checkpoint_seconds": 0}, {"checkpoint_seconds": 600, "deadline": 0}])
def test_a_training_that_was_cut_short_resumes_to_the_same_weights(tmp_path, monkeypatch, saving):
    spec = TrainingSpec(DATA, MODEL, AUGMENTED, 3)
    unbroken = ModelCache(Cache(tmp_path / "unbroken"), CPU).train(spec)
    models, epochs, real = ModelCache(Cache(tmp_path / "broken"), CPU, **saving), [], Training.epoch

    def epoch(self, number):
        epochs.append(number)
        if epochs == [0, 1, 2]:
            raise KeyboardInterrupt
        return real(self, number)

    monkeypatch.setattr(Training, "epoch", epoch)
    with pytest.raises(KeyboardInterrupt):
        models.train(spec)
    resumed = models.train(spec)
    assert epochs == [0, 1, 2, 2, 3]
    assert torch.equal(weights(resumed), weights(unbroken))
    assert resumed.curve == unbroken.curve
    assert not list((tmp_path / "broken/checkpoint").iterdir())


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:5000] + b"!" + data[5001:]]
)
def test_a_damaged_cache_file_is_rebuilt(tmp_path, damage):
    models, spec = ModelCache(Cache(tmp_path), CPU), TrainingSpec(DATA, MODEL, RECIPE, 0)
    first = models.train(spec)
    path = models.cache.path("model", first.key)
    path.write_bytes(damage(path.read_bytes()))
    assert models.cache.read("model", first.key) is None
    assert torch.equal(weights(models.train(spec)), weights(first))


def test_predictions_are_made_once_for_each_model_and_set_of_images(tmp_path):
    models, passes = ModelCache(Cache(tmp_path), CPU), []
    one_pixel = DATA.images.clone()
    one_pixel[-1, -1, -1, -1] ^= 1
    asked = [(0, DATA.images, True), (0, DATA.images, False), (0, one_pixel, True), (1, one_pixel, True)]
    for seed, images, is_new in asked:
        trained = models.train(TrainingSpec(DATA, MODEL, RECIPE, seed))
        expected = trained.classifier.predict(images)
        passes.clear()
        trained.classifier.network.register_forward_pre_hook(lambda *_: passes.append(1))
        assert torch.equal(trained.predict(images), expected)
        assert bool(passes) == is_new


def test_other_weights_under_the_same_key_have_their_own_hash_and_predictions(tmp_path):
    """As when a GPU trains a model again."""
    models, spec = ModelCache(Cache(tmp_path), CPU), TrainingSpec(DATA, MODEL, RECIPE, 0)
    first = models.train(spec)
    assert first.predict(DATA.images).any()
    stored = models.cache.read("model", first.key)
    *_, last_bias = stored["weights"].values()
    last_bias[0] = 1000
    models.cache.write("model", first.key, stored)
    second = models.train(spec)
    assert second.weights_digest != first.weights_digest
    assert not second.predict(DATA.images).any()


def test_another_torch_trains_its_own_models(monkeypatch):
    monkeypatch.setattr(torch, "__version__", "2.0.0")
    assert runpy.run_path(model_cache.__file__)["TRAINING_CODE"] != model_cache.TRAINING_CODE


def test_the_key_changes_with_all_that_decides_the_weights(tmp_path):
    models, spec = ModelCache(Cache(tmp_path), CPU), TrainingSpec(DATA, MODEL, RECIPE, 0)
    one_pixel = DATA.subset(torch.arange(len(DATA)))
    one_pixel.images[-1, -1, -1, -1] ^= 1
    changes = {
        "data": one_pixel,
        "model": MODEL.model_copy(update={"args": {"width": 5}}),
        "recipe": AUGMENTED,
        "seed": 1,
    }
    keys = [
        models.key(spec),
        *(models.key(dataclasses.replace(spec, **{key: value})) for key, value in changes.items()),
    ]
    keys.append(ModelCache(Cache(tmp_path), Compute(CPU.device, torch.bfloat16)).key(spec))
    assert len(set(keys)) == 6
