"""The aid `pretrained`, with a real encoder of the Hugging Face hub."""

import http.server
import json
import shutil
import threading

import pytest
import torch
from support import CPU, go_offline, write
from torch.nn import functional

from bench import BenchError
from bench.grid.cells import expand
from bench.models.encoder_files import REVISIONS, find_encoder
from bench.models.timm_encoder import TimmEncoder
from bench.plugins.fake_device import fake_device
from bench.protocol.pipeline import run_cell
from bench.util.cache import Cache

DEFAULT = "timm/resnet18.a1_in1k"
IMAGES = torch.randint(40, 216, (8, 3, 12, 12), generator=torch.Generator().manual_seed(0)).byte()


def test_embeddings_are_timms_own_and_each_image_is_embedded_once(encoder_spec, tmp_path, monkeypatch):
    import timm
    from safetensors.torch import load_file
    from torchvision.transforms.functional import to_pil_image

    network = timm.create_model("resnet18.a1_in1k").eval()
    network.load_state_dict(load_file(encoder_spec.folder / "model.safetensors"))
    network.reset_classifier(0)
    settings = timm.data.resolve_model_data_config(network, use_test_size=True) | {"input_size": (3, 48, 48)}
    transform = timm.data.create_transform(**settings)
    with torch.no_grad():
        expected = network(torch.stack([transform(to_pil_image(image)) for image in IMAGES]))

    encoder = TimmEncoder(encoder_spec, Cache(tmp_path), CPU)
    first = encoder.embed(IMAGES[:5], 48)
    seen = []
    network.register_forward_pre_hook(lambda _, inputs: seen.append(len(inputs[0].unique(dim=0))))
    monkeypatch.setattr(TimmEncoder, "_load", lambda *_: network)
    again = TimmEncoder(encoder_spec, Cache(tmp_path), CPU).embed(IMAGES.flip(0), 48).flip(0)
    assert seen == [3]
    assert torch.equal(again[:5], first)
    assert (again - expected).norm() < 0.1 * expected.norm()  # Pillow rounds to bytes

    grey = IMAGES[:2, :1]
    assert torch.equal(encoder.embed(grey, 32), encoder.embed(grey.expand(-1, 3, -1, -1), 32))


def test_offline_an_encoder_is_an_error_until_it_is_given_as_a_folder(encoder_spec, toy, tmp_path, monkeypatch):
    overrides = [*toy, "defense=label_check", "defense.size=32", "attack=none", "train.epochs=1", "retrain=false"]
    go_offline(monkeypatch, tmp_path)
    with pytest.raises(BenchError, match="can't be downloaded"):
        expand(overrides)

    shutil.copytree(encoder_spec.folder, tmp_path / "mine")
    (cell,) = expand([*overrides, f"pretrained={tmp_path / 'mine'}"]).cells
    record = run_cell(cell)
    assert (record.status, record.aids, record.fpr_all < 1) == ("ok", ["pretrained"], True)
    assert record.settings["pretrained"] == {"name": "mine", "digest": encoder_spec.digest}
    assert str(tmp_path) not in record.model_dump_json()


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """A hub on this machine. It answers with the statuses in `refusals` first, and notes the `paths` asked for."""

    class Hub(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            server.paths.append(self.path)
            self.send_response(server.refusals.pop(0) if server.refusals else 200)
            self.send_header("X-Repo-Commit", REVISIONS[DEFAULT])
            self.send_header("ETag", self.path.rpartition(".")[2])
            self.send_header("Content-Length", "2")
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(b"{}")

    with http.server.HTTPServer(("127.0.0.1", 0), Hub) as server:
        server.paths, server.refusals = [], []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{{repo_id}}/resolve/{{revision}}/{{filename}}"
        monkeypatch.setattr("huggingface_hub.constants.HUGGINGFACE_CO_URL_TEMPLATE", address)
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", False)
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        yield server
        server.shutdown()


@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_hub_is_asked_again_for_the_pinned_files_and_then_no_more(hub, status):
    hub.refusals.append(status)
    found = find_encoder(DEFAULT)
    assert (found.folder / "model.safetensors").read_text() == "{}"
    assert {path.split("/")[4] for path in hub.paths if "/resolve/" in path} == {REVISIONS[DEFAULT]}
    hub.paths.clear()
    assert (find_encoder(DEFAULT), hub.paths) == (found, [])


def test_the_hubs_own_refusal_is_passed_on(hub):
    hub.refusals += [403] * 10
    with pytest.raises(BenchError, match=r"can't be downloaded \(.*403"):
        find_encoder("some/model@v2")
    assert "/some/model/resolve/v2/config.json" in hub.paths


def test_images_go_to_the_device_before_they_are_resized(encoder_spec, tmp_path, monkeypatch):
    expected = TimmEncoder(encoder_spec, Cache(tmp_path), CPU).stages(IMAGES, 32)[-1]
    resize, devices = functional.interpolate, []

    def noting_resize(images, *arguments, **options):
        devices.append(images.device)
        return resize(images, *arguments, **options)

    monkeypatch.setattr("torchvision.transforms._functional_tensor.interpolate", noting_resize)
    with fake_device("mps") as compute:
        found = TimmEncoder(encoder_spec, Cache(tmp_path), compute).stages(IMAGES, 32)[-1]
    assert devices == [compute.device]
    assert torch.allclose(found, expected, atol=1e-3)


def test_a_transformer_in_a_folder_takes_another_size_than_its_own(tmp_path):
    import timm
    from timm.models._hub import save_for_hf

    save_for_hf(timm.create_model("test_vit"), tmp_path / "mine", safe_serialization=True)
    encoder = TimmEncoder(find_encoder("mine"), Cache(tmp_path), CPU)
    assert encoder.embed(IMAGES, 32).shape == (8, 64)
    assert {stage.shape for stage in encoder.stages(IMAGES, 32)} == {(8, 64)}


def test_a_resnets_last_stage_is_its_embedding(encoder_spec, tmp_path):
    encoder = TimmEncoder(encoder_spec, Cache(tmp_path), CPU)
    stages = encoder.stages(IMAGES, 48)
    assert [stage.shape[1] for stage in stages] == [64, 64, 128, 256, 512]
    assert torch.allclose(stages[-1], encoder.embed(IMAGES, 48), atol=1e-3)


def test_a_cell_without_the_aid_ignores_the_key(toy):
    (usual,) = expand([*toy, "defense=ss"]).cells
    (other,) = expand([*toy, "defense=ss", "pretrained=/nowhere"]).cells
    assert (other.id, other.changes, other.pretrained) == (usual.id, usual.changes, None)


def test_a_faulty_folder_is_told_what_is_wrong(tmp_path):
    with pytest.raises(BenchError, match="no folder"):
        find_encoder("./mine")
    write(tmp_path / "mine" / "config.json", json.dumps({"architecture": "resnet18"}))
    write(tmp_path / "mine" / "pytorch_model.bin", "a pickle")
    with pytest.raises(BenchError, match=r"has no model\.safetensors"):
        find_encoder("mine")
    write(tmp_path / "mine" / "model.safetensors", "cut short")
    encoder = TimmEncoder(find_encoder("mine"), Cache(tmp_path), CPU)
    with pytest.raises(BenchError, match="timm can't load the encoder mine"):
        encoder.embed(IMAGES)
    write(tmp_path / "mine" / "model.safetensors", "other weights")
    with pytest.raises(BenchError, match="changed after the grid began"):
        encoder.embed(IMAGES)
