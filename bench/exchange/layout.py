"""The files of a poisoned set's folder, and what its two JSON files hold."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bench.core.attack import Attack
from bench.data.limits import MOST_CLASSES

IMPORTED = "imported"  # the attack's name in overrides and in records

# What a defense may see.
ABOUT_SET = "set.json"
TRAIN_IMAGES = "train_images.npy"
TRAIN_LABELS = "train_labels.npy"
TEST_IMAGES = "test_images.npy"
TEST_LABELS = "test_labels.npy"
# The truth.
ABOUT_ATTACK = "truth/attack.json"
TOUCHED = "truth/touched.csv"
ORIGINAL_IMAGES = "truth/original_images.npy"
MARKED_IMAGES = "truth/marked_images.npy"
MARKED_INDICES = "truth/marked_indices.npy"
MARKED_LABELS = "truth/marked_labels.npy"
PATTERN = "truth/pattern.npy"
ORIGINAL_INDICES = "truth/original_indices.npy"

TOUCHED_COLUMNS = ("index", "original_label", "kind")
POISON = "poison"
COVER = "cover"

Name = Annotated[str, Field(min_length=1, max_length=200)]


class About(BaseModel):
    """A JSON file. An unknown key is refused, since it may be a mistyped one."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class AboutSet(About):
    """`dataset` is the name by which a preset chooses its model and recipe."""

    format: Literal[1]
    classes: int = Field(ge=2, le=MOST_CLASSES)
    dataset: Name = "custom"


class AboutAttack(About):
    """`poisons` and `covers` count the table's rows, so that a table which is cut short shows."""

    poisons: int = Field(ge=0)
    covers: int = Field(default=0, ge=0)
    name: Name = "unnamed"
    family: Name = Attack.family
    target: int | None = None
    sources: list[int] | None = None
    details: dict[str, Any] = {}
    made_by: str = ""  # for people to read, and no part of the set's content
