"""Is a group a backdoor? Either its mark goes with wrong labels, or its mark moves other images to its class."""

import math

import numpy as np

from .signs import Signs

# Two ways for wrong labels to show a backdoor: a clear mark, or a faint one on many images of every kind. For each, the
# gap from which a mark is beyond doubt, and the weights of `terms`. measurements/winnow_verdict.py fits those.
FULL_GAPS = (16, 2.2)
WEIGHTS = ((8.0, 4.8, 0.7, 1.6, 2.8, 6.5, 1.8, 2.9), (2.9, 10.5, 2.5, 0.0, 8.5, 5.3, 6.5, 0.0))
NEARLY_HALF = 0.45
VERY_SHARP = 4.0
FEW = 50

HIGH_TRANSFER = 0.25  # a glaring trigger also confuses the judge, and those hosts don't count
# A fainter group has no mark to move, and the mean of near-duplicates, or of a few images, is a picture.
LEAST_SHARPNESS = 3.0
LEAST_GAP = 7.0
LEAST_DISTINCTNESS = 0.6
FEWEST_TRANSPLANTED = 20
MOST_CARRIERS = 1.5  # outside the group, for each member. A commoner mark teaches a model little of one class


def terms(signs: Signs, full_gap: float) -> tuple[float, ...]:
    """A constant, and how far each sign falls short of a level beyond doubt. So none can make up for all the others."""
    return (
        1,
        math.log(_share(signs.gap, of=full_gap)),
        math.log(_share(signs.images, of=300)),
        math.log(_share(signs.mislabelled, of=0.95)),
        _share(1 - signs.likeness, of=0.5) - 1,
        _share(signs.explained, of=0.9) - 1,
        math.log(_share(max(signs.spread, 0.1), of=1)),  # poisons from one class have hardly any
        math.log(_share(signs.distinctness, of=0.95)),
    )


def _share(value: float, of: float) -> float:
    return min(1, max(0.01, value / of))


def wrong_label_strength(signs: Signs) -> float:
    """The fitted odds that a group is of wrongly labelled poisons."""
    ways = zip(WEIGHTS, FULL_GAPS, strict=True)
    clear, faint = (math.exp(np.dot(weights, terms(signs, full_gap))) for weights, full_gap in ways)
    return faint if may_be_main_kind(signs) else clear + faint


def may_be_main_kind(signs: Signs) -> bool:
    """A judge that forgets half of a class hardly knows it, and takes even its main kind for another class."""
    return signs.share > NEARLY_HALF and (signs.sharpness < VERY_SHARP or signs.images < FEW)


def is_worth_transplanting(signs: Signs) -> bool:
    is_marked = signs.sharpness >= LEAST_SHARPNESS and signs.gap >= LEAST_GAP
    is_varied = signs.distinctness >= LEAST_DISTINCTNESS and signs.images >= FEWEST_TRANSPLANTED
    return is_marked and is_varied and wrong_label_strength(signs) < 1


def strength(signs: Signs) -> float:
    """1 or more shows a backdoor."""
    return max(wrong_label_strength(signs), signs.transfer_rate / HIGH_TRANSFER)
