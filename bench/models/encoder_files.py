"""Finds a pretrained encoder's files, in a folder or on the Hugging Face hub. Weights are safetensors only."""

import hashlib
import re
from pathlib import Path

from bench.core.specs import EncoderSpec
from bench.util.errors import BenchError

CONFIG = "config.json"
WEIGHTS = "model.safetensors"
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@[\w.-]+)?", re.ASCII)  # OWNER/NAME, or OWNER/NAME@REVISION
REVISIONS = {"timm/resnet18.a1_in1k": "491b427b45c94c7fb0e78b5474cc919aff584bbf"}
WAY_OUT = f"Name a timm model of the Hugging Face hub, as OWNER/NAME, or a folder with its {CONFIG} and {WEIGHTS}."


def find_encoder(choice: str) -> EncoderSpec:
    """The encoder that `pretrained=` names, downloaded if need be."""
    path = Path(choice).expanduser()
    if path.is_dir():
        folder = path.resolve()
        return EncoderSpec(name=folder.name, folder=folder, digest=files_digest(folder))
    if path.exists() or not HUB_NAME.fullmatch(choice):
        raise BenchError(f"pretrained can't be {choice!r}, which is no folder. {WAY_OUT}")
    folder = _download(choice)
    return EncoderSpec(name=choice, folder=folder, digest=files_digest(folder))


def files_digest(folder: Path) -> str:
    """A short hash of the architecture's description and the weights."""
    hashes = hashlib.sha256()
    for name in (CONFIG, WEIGHTS):
        if not (folder / name).is_file():
            raise BenchError(f"The encoder's folder {folder} has no {name}. {WAY_OUT}")
        with (folder / name).open("rb") as file:
            hashes.update(hashlib.file_digest(file, "sha256").digest())
    return hashes.hexdigest()[:16]


def _download(choice: str) -> Path:
    """The hub's client keeps the files, tries again where the hub is busy, and needs no network for a pinned copy."""
    from huggingface_hub import hf_hub_download

    name, _, revision = choice.partition("@")
    try:
        folder = Path(hf_hub_download(name, CONFIG, revision=revision or REVISIONS.get(name))).parent
        hf_hub_download(name, WEIGHTS, revision=folder.name)  # the folder has its commit's name
    except Exception as error:  # each release of the client raises its own HTTP library's errors
        cause = " ".join(str(error.__cause__ or error).split())
        raise BenchError(
            f"The encoder {choice} is no folder, and can't be downloaded ({cause}). Check the network. {WAY_OUT}"
        ) from error
    return folder
