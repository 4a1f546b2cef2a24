"""A defense that is stopped in the middle goes on from where it was."""

import dataclasses
import time

import pytest
import torch
from support import CPU, planted, write_defense

from bench import BenchError
from bench.models.model_cache import ModelCache, TrainingSpec
from bench.plugins.checkpoint import StoredCheckpoint
from bench.plugins.drawn import MODEL, RECIPE, drawn_images
from bench.plugins.registry import load_plugins
from bench.plugins.run_defense import DefenseRun
from bench.util.cache import Cache

DATA = planted("pattern_c", drawn_images(3, (3, 12, 12), 40), per_source=8).data


def defense_run(folder, plugin, compute=CPU, **settings):
    models = ModelCache(Cache(folder), compute, checkpoint_seconds=0)
    return DefenseRun(models, TrainingSpec(DATA, MODEL, RECIPE, 0), plugin, plugin.settings(settings))


class Stopper:
    """Counts a defense's steps, and stops it just before it saves each of the steps in `stops`."""

    def __init__(self, monkeypatch):
        self.steps = 0
        self.stops = ()
        real_save = StoredCheckpoint.save

        def save(checkpoint, state):
            self.steps += 1
            if self.steps in self.stops:
                raise KeyboardInterrupt
            real_save(checkpoint, state)

        monkeypatch.setattr(StoredCheckpoint, "save", save)

    def findings(self, run, stops=()):
        self.steps = 0
        self.stops = stops
        for _ in stops:
            with pytest.raises(KeyboardInterrupt):
                run.findings()
        return run.findings()


@pytest.mark.parametrize("settings", [{}, {"search": "paper", "max_steps": 2, "step_size": 0.01}])
def test_re_stopped_three_times_finds_what_an_unbroken_run_does(tmp_path, monkeypatch, settings):
    re = load_plugins().get("defense", "re")
    stopper = Stopper(monkeypatch)
    unbroken = stopper.findings(defense_run(tmp_path / "unbroken", re, **settings))
    steps = stopper.steps
    resumed = stopper.findings(defense_run(tmp_path / "stopped", re, **settings), stops=(3, 6, 9))
    assert stopper.steps == steps + 3  # only the steps that weren't saved are taken again
    assert torch.equal(resumed.scores, unbroken.scores)
    assert (resumed.details, resumed.statistic) == (unbroken.details, unbroken.statistic)
    assert not list((tmp_path / "stopped/checkpoint").iterdir())


def test_every_generator_and_the_clock_go_on_from_the_checkpoint(tmp_path, monkeypatch):
    body = """
        state = context.checkpoint.load() or {"draws": []}
        while len(state["draws"]) < 4:
            time.sleep(0.05)
            state["draws"].append([context.seed(), float(torch.rand(())), numpy.random.randn(), random.random()])
            context.checkpoint.save(state)
        return Findings(scores=context.data.labels, remove=[], details=state)
    """
    mine = load_plugins((write_defense(tmp_path / "mine.py", body, "import numpy, random, time"),))
    stopper = Stopper(monkeypatch)
    unbroken = stopper.findings(defense_run(tmp_path / "unbroken", mine.get("defense", "mine")))
    started = time.perf_counter()
    resumed = stopper.findings(defense_run(tmp_path / "stopped", mine.get("defense", "mine")), stops=(2, 4))
    assert resumed.details == unbroken.details
    assert 4 * 0.05 <= resumed.seconds < time.perf_counter() - started


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_model_is_trained_only_on_first_use_and_the_defense_cannot_tell(tmp_path, dtype):
    compute = dataclasses.replace(CPU, dtype=dtype)
    body = """
        with torch.inference_mode(), torch.autocast("cpu"):
            weights = next(context.model.network.parameters()) if self.k else None
        draws = [context.seed(), float(torch.rand(()))]
        return Findings(scores=context.data.labels, remove=[], details={"draws": draws, "weights": weights})
    """
    mine = load_plugins((write_defense(tmp_path / "mine.py", body),)).get("defense", "mine")
    unused = defense_run(tmp_path, mine, compute, k=0).findings()
    assert not (tmp_path / "model").exists()
    used = defense_run(tmp_path, mine, compute, k=1).findings()
    apart = defense_run(tmp_path / "apart", mine, compute)
    weights = next(apart.models.train(apart.defender).classifier.network.parameters())
    assert used.details == {"draws": unused.details["draws"], "weights": weights.tolist()}
    assert (unused.used_model, used.used_model) == (False, True)


def test_a_state_that_could_not_be_read_back_is_refused_at_once(tmp_path):
    mine = load_plugins((write_defense(tmp_path / "mine.py", "context.checkpoint.save({'seen': {1, 2}})"),))
    with pytest.raises(BenchError, match="can't hold a set"):
        defense_run(tmp_path, mine.get("defense", "mine")).findings()


def test_a_defense_that_is_lent_the_images_sees_what_a_copy_shows_and_leaves_them_in_order(tmp_path):
    body = "return Findings(scores=context.data.images.flatten(1).sum(1) + context.data.labels, remove=[])"
    mine = load_plugins((write_defense(tmp_path / "mine.py", body),)).get("defense", "mine")
    run = defense_run(tmp_path, mine)
    before = DATA.images.clone()
    findings = run.inspect(run.models.train(run.defender).classifier, in_place=True)
    assert findings.scores.tolist() == (before.flatten(1).sum(1) + DATA.labels).tolist()
    assert torch.equal(DATA.images, before)
