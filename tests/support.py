"""What many tests share: small data, stand-in networks with known answers, and the command line."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from bench import Aids, AttackContext, Classifier, DefenseContext, ImageSet
from bench.core.device import Compute
from bench.plugins.drawn import drawn_images
from bench.plugins.registry import load_plugins
from bench.plugins.truth import apply

ROOT = Path(__file__).parent.parent
CPU = Compute(torch.device("cpu"))
BENCH = [sys.executable, "-P", "-m", "bench"]
UNTIMED = {"seconds", "timings", "created"}


def plugin(kind, name, **settings):
    return load_plugins().get(kind, name).make(settings)


def planted(name, data, seed=0, train=None, **settings):
    context = AttackContext(data, torch.Generator().manual_seed(seed), train, lambda make: make())
    return apply(data, plugin("attack", name, **settings).plant(context))


def inspected(name, data, network, aids=None, train=None, **settings):
    context = DefenseContext(data, Classifier(network, CPU), aids or Aids(), torch.Generator().manual_seed(0), train)
    return plugin("defense", name, **settings).inspect(context)


def removed(findings):
    remove = torch.as_tensor(findings.remove)
    return set((remove.nonzero().flatten() if remove.dtype == torch.bool else remove).tolist())


def flat_images(classes, per_class, shape=(1, 8, 8), level=100):
    labels = torch.arange(classes).repeat_interleave(per_class)
    return ImageSet(torch.full((len(labels), *shape), level, dtype=torch.uint8), labels, classes)


def linear_network(weights, bias=None):
    """Its features are the pixels themselves."""
    layer = nn.Linear(weights.shape[1], len(weights))
    layer.weight.data, layer.bias.data = weights.float(), torch.zeros(len(weights)) if bias is None else bias.float()
    return nn.Sequential(nn.Flatten(), layer)


def save_toy_data(folder, classes=4, per_class=100):
    """Overrides for a data set on which a whole cell takes about a second."""
    data = drawn_images(classes, (3, 12, 12), per_class)
    np.savez(folder / "toy.npz", images=data.images.numpy(), labels=data.labels.numpy())
    return [f"dataset.path={folder / 'toy.npz'}", "train.batch_size=16", "train.epochs=4", "attack.per_source=12"]


def write(path, source):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(source), encoding="utf-8")
    return path


def write_defense(path, body, top=""):
    """A one-file defense whose `inspect` runs `body` and then removes nothing."""
    head = "import os, torch\nfrom dataclasses import dataclass\nfrom bench import *\n" + textwrap.dedent(top)
    cls = "\n@dataclass(frozen=True)\nclass Mine(Defense):\n    k: int = 1\n    def inspect(self, context):\n"
    body = textwrap.dedent(body) + "\nreturn Findings(scores=torch.zeros(len(context.data)), remove=[])\n"
    return write(path, head + cls + textwrap.indent(body, " " * 8))


def bench(*arguments, cwd, **options):
    return subprocess.run([*BENCH, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options)


def untimed_records(workdir):
    records = (json.loads(path.read_text()) for path in sorted((workdir / "results").glob("*.json")))
    return {record["id"]: {key: value for key, value in record.items() if key not in UNTIMED} for record in records}


def mlflow_runs(workdir, uri=None):
    from mlflow import MlflowClient

    from bench.records.mlflow_store import tracking_uri

    client = MlflowClient(uri or tracking_uri(workdir))
    return client, client.search_runs([client.get_experiment_by_name("cleansebench").experiment_id])


def go_offline(patch, folder):
    patch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    patch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(folder / "empty"))


def program(*names):
    """A program that CI must have, and that a laptop may lack."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} isn't installed")
    return found
