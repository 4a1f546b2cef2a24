"""One contract for every plugin, and proof that it catches those that break it."""

import pytest
from support import write, write_defense

from bench.plugins.contract import problems
from bench.plugins.registry import load_plugins

# UMAP compiles itself for long in every process that uses it, so flare's turn comes in test_flare.py.
PLUGINS = [plugin for plugin in load_plugins().all() if plugin.name != "flare"]
FEWER_STEPS = {"haoti": {"visits": 4}}


def test_no_built_in_plugin_is_broken():
    assert load_plugins().broken == {}


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda plugin: f"{plugin.kind}-{plugin.name}")
@pytest.mark.parametrize("device", ["cpu", "fake-mps"])  # what passes MPS's rules passes CUDA's, which are among them
def test_every_plugin_keeps_the_contract(plugin, device):
    assert problems(plugin, FEWER_STEPS.get(plugin.name), device) == []
    assert plugin.summary


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ss", {"assisted": True}),
        ("ac", {"assisted": True}),
        ("ac", {"rule": "relative_size", "calibrate": True}),
        ("ac", {"rule": "reclassification"}),
        ("re", {"source_term_only": True}),
        ("re", {"search": "paper", "max_steps": 1}),
    ],
)
@pytest.mark.parametrize("device", ["cpu", "fake-mps"])
def test_so_does_every_variant(name, settings, device):
    assert problems(load_plugins().get("defense", name), settings, device) == []


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("return Findings(scores=torch.zeros(3), remove=[])", "one number for each"),
        ("return Findings(scores=torch.zeros(len(context.data)), remove=[10**6])", "indices from 0"),
        ("return Findings(scores=context.data.labels, remove=(context.data.labels == 1).int())", "bool mask"),
        ("return Findings(scores=context.data.labels, remove=[1], backdoors=[])", "says clean"),
        ("return Findings(scores=context.data.labels, remove=[], backdoors=[Backdoor(99)])", "classes must be"),
        ("return Findings(scores=list(os.urandom(len(context.data))), remove=[])", "two different findings"),
        ("return None", "not Findings"),
        ("1 / 0", "ZeroDivisionError: division by zero (mine.py, line 9)"),
        ("raise Skip('never')", "skipped every case"),
    ],
)
def test_a_faulty_defense_is_told_what_is_wrong(tmp_path, body, complaint):
    mine = load_plugins((write_defense(tmp_path / "mine.py", body),)).get("defense", "mine")
    assert complaint in problems(mine)[0]


@pytest.mark.parametrize(
    ("mark", "complaint"),
    [
        ("images.float()", "must be uint8"),
        ("images", "leaves the images as they are"),
        ("images ^ torch.randint_like(images, 9)", "two results for the same images"),
    ],
)
def test_so_is_a_faulty_attack(tmp_path, mark, complaint):
    source = f"""
        import torch
        from bench import Attack
        class Mine(Attack):
            def plant(self, context):
                return self.poison(context, lambda images: {mark})
    """
    assert complaint in problems(load_plugins((write(tmp_path / "mine.py", source),)).get("attack", "mine"))[0]
