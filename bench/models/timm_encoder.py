"""The encoder of the aid `pretrained`: a timm network, with a cache of what it made of each image."""

import functools
import hashlib
import itertools
import json
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bench.core.device import Compute, memory_format, seeded
from bench.core.encoder import Encoder
from bench.core.images import to_unit
from bench.core.specs import EncoderSpec
from bench.models.encoder_files import CONFIG, WAY_OUT, WEIGHTS, files_digest
from bench.util.cache import Cache
from bench.util.code_hash import bench_digest
from bench.util.errors import BenchError, is_out_of_memory
from bench.util.files import digest
from bench.util.progress import progress_bar

ENCODER_CODE = bench_digest("models/timm_encoder", "core/images")
KIND = "embeddings"
SHARD_IMAGES = 2048  # in one file of the cache, so that a stop loses little
CPU_BATCH = 8
GPU_BATCH = 64

# By the hash of an image: its embedding, and the seconds that this took.
Known = dict[str, tuple[Tensor, float]]


class TimmEncoder(Encoder):
    """A timm network, which is loaded only for images that the cache lacks. Cells of one data set share the rest."""

    def __init__(self, spec: EncoderSpec, cache: Cache, compute: Compute) -> None:
        self.name = spec.name
        self.digest = spec.digest
        self._folder = spec.folder
        self._cache = cache
        self._compute = compute
        self._batch_size = CPU_BATCH if compute.device.type == "cpu" else GPU_BATCH
        self._network = functools.cache(self._load)

    def embed(self, images: Tensor, size: int = 224) -> Tensor:
        started = time.perf_counter()
        images = images.detach().cpu().contiguous()
        if not len(images):
            return torch.empty(0, 0)
        hashes = [hashlib.sha256(image.tobytes()).hexdigest()[:32] for image in images.numpy()]
        form = list(images.shape[1:]), str(images.dtype), size
        key = digest(ENCODER_CODE, self.digest, form, self._compute.describe(), torch.__version__, version("timm"))
        # Nothing is stored under the bare key. Its claim keeps other workers from doing the same work.
        with self._cache.claim(KIND, key):
            known, shards = self._read_shards(key, set(hashes))
            missing = {name: row for row, name in enumerate(hashes) if name not in known}
            if missing:
                known |= self._add_shards(key, shards, images, missing, size)
        seconds_uncached = sum(seconds for _, seconds in known.values())
        self.seconds_spared += seconds_uncached - (time.perf_counter() - started)
        return torch.stack([known[name][0] for name in hashes])

    @torch.no_grad()
    def stages(self, images: Tensor, size: int = 224) -> list[Tensor]:
        """The mean over all places of each stage's output. These aren't cached."""
        network = self._network(size)
        if not hasattr(network, "forward_intermediates"):
            return super().stages(images, size)
        batches = []
        with progress_bar(f"Embedding {len(images):,} images", len(images)) as show:
            for batch in images.split(self._batch_size):
                maps = network.forward_intermediates(self._as_input(network, batch, size), intermediates_only=True)
                batches.append([stage.mean((2, 3)).cpu() for stage in maps])
                show(len(batches) * self._batch_size)
        return [torch.cat(parts) for parts in zip(*batches, strict=True)]

    def _read_shards(self, key: str, wanted: set[str]) -> tuple[Known, int]:
        """What the cache has of the wanted images, and its number of shards. A damaged one ends the count."""
        known: Known = {}
        shards = 0
        while (shard := self._cache.read(KIND, f"{key}-{shards}")) is not None:
            known |= {name: entry for name, entry in _entries(shard).items() if name in wanted}
            shards += 1
        return known, shards

    def _add_shards(self, key: str, first: int, images: Tensor, missing: dict[str, int], size: int) -> Known:
        """`missing` gives the row in `images` for each hash."""
        network = self._network(size)
        names = list(missing)
        known: Known = {}
        with progress_bar(f"Embedding {len(names):,} images", len(names)) as show:
            for number, start in zip(itertools.count(first), range(0, len(names), SHARD_IMAGES)):
                started = time.perf_counter()
                part = names[start : start + SHARD_IMAGES]
                embeddings = self._run(network, images[[missing[name] for name in part]], size)
                shard = {"hashes": part, "embeddings": embeddings, "seconds": time.perf_counter() - started}
                self._cache.write(KIND, f"{key}-{number}", shard)
                known |= _entries(shard)
                show(len(known))
        return known

    @torch.no_grad()
    def _run(self, network: Any, images: Tensor, size: int) -> Tensor:
        embeddings = []
        for batch in images.split(self._batch_size):
            # A short batch is filled up. Its size could change the rounding, which would then depend on the cache.
            full = batch[torch.arange(self._batch_size) % len(batch)]
            output = network(self._as_input(network, full, size))
            embeddings.append(output[: len(batch)].cpu())
        return torch.cat(embeddings)

    def _as_input(self, network: Any, images: Tensor, size: int) -> Tensor:
        """timm's own transform for this network, on the device. It crops nothing, since triggers lie at the edges."""
        from timm.data import create_transform

        its_own = {name: network.pretrained_cfg[name] for name in ("interpolation", "mean", "std")}
        resize, *_, normalise = create_transform(size, crop_pct=1.0, crop_mode="squash", **its_own).transforms
        device = self._compute.device
        resized = resize(to_unit(images.to(device))).clamp(0, 1)  # bicubic overshoots, and Pillow clips that too
        return normalise(resized.expand(-1, 3, -1, -1)).contiguous(memory_format=memory_format(device))

    def _load(self, size: int) -> Any:
        if files_digest(self._folder) != self.digest:
            raise BenchError(f"The encoder {self.name} changed after the grid began. Run it again.")
        try:
            # Building it draws random weights, and a defense's draws mustn't depend on whether that was needed.
            with seeded(0, self._compute.device):
                network = _headless_network(self._folder, size)
        except Exception as error:
            if is_out_of_memory(error):
                raise
            cause = f"{type(error).__name__}: {str(error).strip()[:200]}"
            raise BenchError(f"timm can't load the encoder {self.name} ({cause}). {WAY_OUT}") from error
        device = self._compute.device
        return network.eval().to(device, memory_format=memory_format(device))  # type: ignore[call-overload]


def _entries(shard: dict[str, Any]) -> Known:
    seconds = shard["seconds"] / len(shard["hashes"])
    return {name: (row, seconds) for name, row in zip(shard["hashes"], shard["embeddings"], strict=True)}


def _headless_network(folder: Path, size: int) -> nn.Module:
    import timm  # only now, since it takes seconds
    from safetensors.torch import load_file

    config = json.loads((folder / CONFIG).read_text(encoding="utf-8"))
    architecture = config["architecture"]
    if not timm.is_model(architecture):
        raise ValueError(f"it has no architecture {architecture}")
    # timm is handed the weights themselves, and none of the config's pointers to other files.
    described = config.get("pretrained_cfg", config)
    kept = ("interpolation", "mean", "std", "input_size", "fixed_input_size", "first_conv", "classifier", "num_classes")
    settings = {name: described[name] for name in kept if name in described}
    settings["state_dict"] = load_file(folder / WEIGHTS)
    arguments = config.get("model_args", {}) | {"num_classes": 0, "checkpoint_path": None}
    if settings.get("fixed_input_size"):  # a transformer's grid of positions is then resampled
        arguments["img_size"] = size
    return timm.create_model(
        architecture, pretrained=True, pretrained_cfg=settings, pretrained_cfg_overlay=None, **arguments
    )
