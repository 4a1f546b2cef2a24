"""Scans of photos: the size at which they are read, and the encoder that they are given."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import go_offline, plugin

from bench import BenchError
from bench.cli import main
from bench.data.sizing import detailed_side, resized_keeping_detail
from bench.plugins.drawn import drawn_images
from bench.scanner.encoder_choice import EncoderChoice, choose_encoder

POISONS = 75


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    """JPEGs of 96 rows and many widths. The poisons come from two classes, and have a grain that is new on each."""
    folder = tmp_path_factory.mktemp("photos")
    data = drawn_images(3, (3, 6, 6), 150)
    poisons = (data.labels != 1).nonzero().flatten()[:POISONS].tolist()
    rng = np.random.default_rng(0)
    for place, (image, label) in enumerate(zip(data.images, data.labels.tolist(), strict=True)):
        small = Image.fromarray(image.permute(1, 2, 0).numpy())
        pixels = np.asarray(small.resize((96 + place % 20, 96), Image.Resampling.BICUBIC))
        path = folder / f"class_{label}" / f"ordinary_{place}.jpg"
        if place in poisons:
            pixels = (pixels + rng.normal(0, 4, pixels.shape)).clip(0, 255).astype(np.uint8)
            path = folder / "class_1" / f"poison_{place}.jpg"
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(pixels).save(path, quality=95)
    return folder


@pytest.mark.parametrize("is_online", [True, False])
def test_photos_are_scanned_with_the_encoder_or_told_what_its_lack_costs(
    photos, encoder_spec, is_online, monkeypatch, tmp_path, capsys
):
    if not is_online:
        go_offline(monkeypatch, tmp_path)
    assert main(["scan", str(photos), "--threads", "1", "--epochs", "3"]) == 1
    summary = json.loads(Path("bench-scan/report.json").read_text(encoding="utf-8"))
    page = Path("bench-scan/report.html").read_text(encoding="utf-8")
    suspects = pd.read_csv("bench-scan/suspects.csv")["path"]
    assert (summary["data"]["shape"], summary["target"]) == ([3, 96, 96], "class_1")
    assert (len(suspects), suspects.str.contains("poison").sum()) == (POISONS, POISONS)
    if is_online:
        assert summary["encoder"] == {"name": encoder_spec.name, "digest": encoder_spec.digest}
        assert f"the pretrained encoder {encoder_spec.name}" in page
    else:
        assert (summary["encoder"], "no_encoder" in summary["weak_reasons"]) == (None, True)
        assert "likely to be missed" in page
        assert "Without an encoder" in capsys.readouterr().err


@pytest.mark.parametrize("options", [[], ["--defense", "re_plus"], ["--model", "nets.py:Net", "--weights", "net.pt"]])
def test_photos_keep_their_detail_with_any_defense_and_any_model(photos, capsys, options):
    assert main(["scan", str(photos), "--dry-run", *options]) == 0
    assert "450 images of 96×96" in capsys.readouterr().out


@pytest.mark.parametrize(("images", "side"), [(3000, 224), (20_000, 100), (500_000, 64)])
def test_a_larger_set_is_read_smaller(images, side):
    assert detailed_side(images) == side


def test_a_change_of_shape_keeps_the_contrast_of_the_finest_stripes():
    stripes = np.tile(np.array([100, 110], np.uint8), (30, 20))
    assert set(resized_keeping_detail(Image.fromarray(stripes), (30, 30)).flatten()) == {100, 110}


def test_no_encoder_is_sought_for_small_images_for_another_defense_or_against_the_users_wish(monkeypatch, tmp_path):
    go_offline(monkeypatch, tmp_path)
    winnow = plugin("defense", "winnow")
    assert choose_encoder(None, winnow, 95) == EncoderChoice()
    assert choose_encoder(None, plugin("defense", "re_plus"), 224) == EncoderChoice()
    assert choose_encoder("none", winnow, 224) == EncoderChoice(is_lacking=True)
    with pytest.raises(BenchError, match="resnet18"):
        choose_encoder("timm/resnet18.a1_in1k", winnow, 32)
