"""The help that a defense may declare. This is the only way from the truth to a defense."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from bench.core.attack import Poisoning
from bench.core.defense import Aids
from bench.core.encoder import Encoder
from bench.core.images import ImageSet
from bench.plugins.truth import Truth
from bench.util.errors import Skip, unknown

NAMES = tuple(field.name for field in dataclasses.fields(Aids) if field.name != "true_targets")
AID_SHARE = 0.2
MOST_AID_IMAGES = 2000
# The paper has SS remove 1,000 images for its 500 to 600 poisons. Other attacks get twice their poisons.
PAPER_POISONS = range(500, 601)
PAPER_REMOVALS = 1000


def give_aids(
    names: Sequence[str],
    truth: Truth,
    test: ImageSet,
    tuned_threshold: float = math.inf,
    encoder: Encoder | None = None,
) -> Aids:
    """The named aids, and no other. A threshold that hasn't been tuned yet raises no alarm."""
    given: dict[str, Any] = {}
    for name in names:
        match name:
            case "clean_images":
                given[name] = test.subset(aid_images(test))
            case "tuned_threshold":
                given[name] = tuned_threshold
            case "pretrained":
                given[name] = encoder
            case "truth":
                given[name] = truth.is_poison
            case "poison_count":
                given[name] = int(truth.is_poison.sum())
            case "removal_count":
                given[name] = _removal_count(truth)
            case "true_target":
                given[name] = _poisoning(truth, "true target").target
                given["true_targets"] = truth.targets
            case "true_source":
                given[name] = _first_source(truth)
            case _:
                raise unknown("aid", name, NAMES)
    return Aids(**given)


def _poisoning(truth: Truth, wanted: str) -> Poisoning:
    if truth.poisoning is None:
        raise Skip(f"a clean set has no {wanted} to give")
    return truth.poisoning


def _first_source(truth: Truth) -> int:
    """Of the sources that go to the first target."""
    poisoning = _poisoning(truth, "true source")
    goes_there = truth.sends[:, poisoning.target]
    return next((source for source in poisoning.sources if goes_there[source]), poisoning.sources[0])


def _removal_count(truth: Truth) -> int:
    """What to remove from one target class. Among many targets, it is enough for the one with the most poisons."""
    poisons = int(truth.data.labels[truth.is_poison].bincount(minlength=1).max())
    return PAPER_REMOVALS if poisons in PAPER_POISONS else 2 * poisons


def aid_images(test: ImageSet) -> Tensor:
    """The indices of the test images that make up the `clean_images` aid: the same share of every class."""
    return test.share_of_each_class(min(AID_SHARE, MOST_AID_IMAGES / len(test)))
