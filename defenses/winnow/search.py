"""Finds groups among some images, examines each, and sets a backdoor's suspects aside before it looks again."""

from torch import Tensor

from .examined import Examined
from .examiner import Examiner
from .groups import FEWEST_MEMBERS, find_groups
from .views import rows_of

MOST_TRIGGERS = 8  # for one target
MOST_IN_ONE_CLASS = 0.6
NEARLY_ALL = 0.85
# A judge that forgets all dark or blurred images gets them wrong too, so a group of the whole set needs higher odds.
STRENGTH_ACROSS = 20


def search(examiner: Examiner, among: Tensor, label: int | None) -> list[Examined]:
    """The backdoors among these images, and then the groups that were cleared."""
    among = among[examiner.is_kept[among]]
    views = examiner.viewer(among)
    backdoors: list[Examined] = []
    while len(among) > 2 * FEWEST_MEMBERS and len(backdoors) < MOST_TRIGGERS:
        cleared = []
        for group in find_groups(views, examiner.doubts(among), is_one_class=label is not None):
            examined = examiner.examine(label, among, views, group)
            if label is None and not _has_many_targets(examined, examiner.labels):
                continue
            # One at a time, since the others may owe their signs to the poisons that they share with it.
            if examined.is_backdoor:
                break
            cleared.append(examined)
        else:
            return backdoors + cleared
        backdoors.append(examined)
        examiner.set_aside(among[examined.is_suspect])
        views = rows_of(views, ~examined.is_suspect)
        among = among[~examined.is_suspect]
    return backdoors


def _has_many_targets(examined: Examined, labels: Tensor) -> bool:
    """Any other group of the whole set is left to the search of each class, which tells poisons from covers."""
    counts = labels[examined.among[examined.group.is_member]].bincount()
    is_spread = bool(counts.max() <= MOST_IN_ONE_CLASS * counts.sum())
    is_wrong = examined.signs.mislabelled >= NEARLY_ALL
    return is_spread and is_wrong and examined.strength >= STRENGTH_ACROSS
