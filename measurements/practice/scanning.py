"""One scan of a set that a measurement has made, by the code of `bench scan`, and the row that it leaves."""

import json
import tempfile
from pathlib import Path
from typing import Any

import torch
from common import RESULTS, save
from torch import Tensor

from bench import ImageSet
from bench.core.data_spec import DatasetSpec, ReadOptions
from bench.core.hardware import choose_compute
from bench.data import Dataset, load_dataset
from bench.data.collection import Collection
from bench.data.memory import from_memory
from bench.protocol.provenance import commit
from bench.scanner.defense_choice import choose_defense
from bench.scanner.scanning import Scan, ScanOptions, run_scan
from bench.util.files import locked

WORKDIR = Path("bench-runs")
MOST_IMAGES = 30_000
CLOSEST_GROUPS = 3  # are kept in a row even if they were cleared


def read(path: Path) -> Dataset:
    return load_dataset(DatasetSpec(name="custom", path=str(path)), WORKDIR)


def sampled(data: ImageSet, seed: int) -> ImageSet:
    order = torch.randperm(len(data), generator=torch.Generator().manual_seed(seed))
    return data.subset(order[:MOST_IMAGES])


def scanned(data: ImageSet, seed: int) -> Scan:
    return scanned_collection(from_memory(data.images.numpy(), data.labels.numpy(), ReadOptions()), seed)


def scanned_collection(collection: Collection, seed: int, pretrained: str | None = None) -> Scan:
    """Not by `bench.scan`, since the scan's model is needed to tell whether an attack took hold."""
    commit()  # remembered from now, before a row makes the checkout look changed
    options = ScanOptions(plugin=choose_defense("winnow"), compute=choose_compute(), seed=seed, pretrained=pretrained)
    return run_scan(collection, options)


def facts(result: Scan, seed: int) -> dict[str, Any]:
    findings = result.findings
    groups = findings.details["groups"]
    return {
        "seed": seed,
        "images": len(result.data),
        "accuracy": result.accuracy.model,
        "encoder": result.encoder and result.encoder.name,
        "alarm": bool(findings.backdoors),
        "suspects": int(findings.remove.sum()),
        "strength": findings.statistic,
        "groups": [group for place, group in enumerate(groups) if group["shown_by"] or place < CLOSEST_GROUPS],
        "commit": commit(),
    }


def percent(flags: Tensor) -> float:
    return 100 * float(flags.float().mean())


def add_row(name: str, row: dict[str, Any], key: tuple[str, ...]) -> None:
    """In place of an earlier row with the same values of `key`. Several calls may run at once."""
    stored = RESULTS / f"{name}.json"
    with locked(Path(tempfile.gettempdir()) / name):
        earlier = json.loads(stored.read_text(encoding="utf-8"))["rows"] if stored.exists() else []
        by_key = {tuple(each[part] for part in key): each for each in [*earlier, row]}
        save(name, {"rows": [by_key[values] for values in sorted(by_key)]})
