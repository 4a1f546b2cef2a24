import os

import pytest
import torch
from hydra.core.config_store import ConfigStore
from hypothesis import settings
from support import program, save_toy_data

from bench.core.data_spec import DatasetSpec
from bench.core.hardware import DEVICE_VARIABLE
from bench.data import load_dataset
from bench.grid.cells import expand
from bench.grid.composer import Composer
from bench.models.encoder_files import find_encoder
from bench.protocol.pipeline import run_cell
from bench.records.mlflow_store import QUIET_MLFLOW
from bench.util.errors import BenchError
from bench.util.progress import warn

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)
os.environ[DEVICE_VARIABLE] = "cpu"  # in the processes that the tests start, too
os.environ.update(QUIET_MLFLOW)
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME"):
    os.environ.pop(name, None)


@pytest.fixture(autouse=True)
def _fresh(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    warn.cache_clear()
    if request.node.get_closest_marker("gpu"):
        monkeypatch.delenv(DEVICE_VARIABLE)


@pytest.fixture(autouse=True, scope="session")
def _shared_configs():
    """Hydra takes longer to compose a tiny cell than the cell takes to run, so the tests compose each part once."""
    compose = Composer.compose
    composed = {}

    def compose_once(composer, overrides):
        # Besides conf/, the result depends on which plugins are on offer, and with which settings.
        plugins = ConfigStore.instance().repo
        offered = [(name, *node.node) for kind in ("attack", "defense") for name, node in plugins.get(kind, {}).items()]
        key = (*overrides, *offered)
        if key not in composed:
            composed[key] = compose(composer, overrides)
        return composed[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Composer, "compose", compose_once)
        yield


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    return save_toy_data(tmp_path_factory.mktemp("toy"))


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """While cells are planned, the embedded digits stand in for every data set."""
    monkeypatch.setattr(
        "bench.grid.cell_data.load_dataset", lambda *_: load_dataset(DatasetSpec(name="mnist5k"), tmp_path)
    )


@pytest.fixture
def run(toy):
    """Runs cells on the toy data in this process, without MLflow, and returns their records."""
    return lambda *overrides: [run_cell(cell) for cell in expand([*toy, *overrides]).cells]


@pytest.fixture(scope="session")
def encoder_spec():
    """A real encoder of the Hugging Face hub."""
    try:
        return find_encoder("timm/resnet18.a1_in1k")
    except BenchError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("CHROMIUM") or program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()
