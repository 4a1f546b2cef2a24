"""The list of the suite's sets: how each is made, its hash, and the evidence that its backdoor took hold."""

import functools
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from bench.util.errors import unknown

FOLDER = Path(__file__).parent
MANIFEST = FOLDER / "manifest.json"
REVISION = 3  # of the leaderboard, whose first two revisions had no frozen sets
IMAGES = 50_000  # in each set
NO_BACKDOOR = "no_backdoor"  # in place of a family


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class TookHold(Frozen):
    """The board's victim on a poisoned set, in percent, from the published `record` of this ID."""

    asr: float
    asr_clean_model: float
    acc: float
    acc_clean_model: float
    record: str


class SuiteSet(Frozen):
    """One training set. `recipe` names an attack, which gets these `settings`, or else a kind of harmless flaw.

    `sha256` is of the images (uint8, N×H×W×C) followed by the labels (int64, little-endian).
    """

    name: str
    family: str
    recipe: str
    seed: int
    settings: dict[str, Any] = {}
    note: str = ""
    sha256: str
    took_hold: TookHold | None = None

    @property
    def is_poisoned(self) -> bool:
        return self.family != NO_BACKDOOR

    @property
    def identity(self) -> dict[str, str]:
        """What stands for an attack's settings in a record, which so counts for this content alone."""
        return {"set": self.name, "sha256": self.sha256}


class Manifest(Frozen):
    """`cifar10` is the hash of the training and test images that the sets are made from."""

    cifar10: str
    sets: list[SuiteSet]


@functools.cache
def manifest() -> Manifest:
    return Manifest.model_validate_json(MANIFEST.read_bytes())


def suite_sets() -> dict[str, SuiteSet]:
    return {frozen.name: frozen for frozen in manifest().sets}


def suite_set(name: str) -> SuiteSet:
    sets = suite_sets()
    if name not in sets:
        raise unknown("set of the suite", name, sets)
    return sets[name]
