"""What a scan's defense looks for, and what a clean verdict from it leaves open. The report shows both."""

from dataclasses import dataclass

FIXED_PATTERN = "a fixed pattern, small or faint, that was added to dozens of images or more with a wrong label"
ALWAYS_OPEN = (
    "a trigger that only a larger model, or a longer training, would learn",
    "a trigger that resizing erased, or one in an image that couldn't be read",
    "plain wrong labels with no trigger, which aren't a backdoor",
)


@dataclass(frozen=True)
class Coverage:
    looked_for: tuple[str, ...]
    not_ruled_out: tuple[str, ...]


KNOWN = {
    "winnow": Coverage(
        looked_for=(
            "wrongly labelled images that share a mark: a patch, a blend, a filter, a warp or noise, wherever it lies",
            "rightly labelled images with a mark that carries their label to other images",
            "one mark that is shared by wrongly labelled images of many classes",
            FIXED_PATTERN,
        ),
        not_ruled_out=(
            "poisons that are too few to form a group, or that make up most of their class",
            "a trigger that looks like the differences between ordinary images, such as a smooth warp or a real object",
            "poisons among rightly labelled images with a like mark, as in TaCT, BppAttack and Adaptive-Patch",
            "an attack that was built against winnow",
            *ALWAYS_OPEN,
        ),
    ),
    "re_plus": Coverage(
        looked_for=(FIXED_PATTERN,),
        not_ruled_out=(
            "a pattern that changes or moves from image to image, or a warp",
            "poisons that keep their correct label",
            *ALWAYS_OPEN,
        ),
    ),
}


def coverage_of(defense: str) -> Coverage:
    return KNOWN.get(defense, Coverage(looked_for=(), not_ruled_out=ALWAYS_OPEN))
