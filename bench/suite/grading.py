"""The figures of one set, from an answer and the truth alone. Rates are in percent."""

import enum
import functools
from typing import Any

import numpy as np

from bench.records.schema import RATES, rate
from bench.suite.answer import Answer, levels, packed
from bench.suite.manifest import FOLDER

TRUTH = FOLDER / "truth.npz"  # each set's array of kinds, under its name


class Kind(enum.IntEnum):
    """What an image of a training set is."""

    CLEAN = 0
    CLEAN_IN_TARGET = 1  # clean, in a class that received poisons
    COVER = 2
    POISON = 3


@functools.cache
def kinds_of(name: str) -> np.ndarray:
    with np.load(TRUTH) as truth:
        return truth[name]


def grade(name: str, answer: Answer) -> dict[str, Any]:
    """The keys that a record of the suite gets from an answer."""
    values = removal_figures(name, answer.removed)
    values["removed"] = packed(answer.removed)
    if answer.scores is not None:
        values |= ranking_quality(kinds_of(name), answer.scores)
        values["scores"] = packed(levels(answer.scores))
    return values


def removal_figures(name: str, removed: np.ndarray) -> dict[str, Any]:
    counts = removal_counts(kinds_of(name), removed)
    rates = {key: rate(counts[part], counts[whole]) for key, (part, whole) in RATES.items() if part in counts}
    return {"counts": counts, **rates, "score": set_score(rates)}


def set_score(rates: dict[str, float | None]) -> float:
    """Poisons removed less clean images removed, of the target class or of all, whichever share is larger.

    On a set with no backdoor that leaves minus the share of its images that were removed.
    """
    clean_removed = max(rates.get("fpr") or 0.0, rates["fpr_all"] or 0.0)
    return (rates["tpr"] or 0.0) - clean_removed


def removal_counts(kinds: np.ndarray, removed: np.ndarray) -> dict[str, int]:
    """Cover images are neither poisons nor clean, so removing one counts neither for nor against a defense."""
    groups = {"poisons": kinds == Kind.POISON, "covers": kinds == Kind.COVER, "clean": kinds < Kind.COVER}
    if groups["poisons"].any():
        groups["clean_target"] = kinds == Kind.CLEAN_IN_TARGET
    counts = {name: int(members.sum()) for name, members in groups.items()}
    return counts | {f"{name}_removed": int((members & removed).sum()) for name, members in groups.items()}


def ranking_quality(kinds: np.ndarray, scores: np.ndarray) -> dict[str, float | None]:
    """AUROC and the TPR at 1% FPR, of the poisons against all clean images. Neither needs the defense's threshold."""
    poisons = scores[kinds == Kind.POISON]
    clean = np.sort(scores[kinds < Kind.COVER])
    if not len(poisons) or not len(clean):
        return {"auroc": None, "tpr_at_1pct_fpr": None}
    # For each poison, the clean images that score lower. A tie counts as half.
    below = (np.searchsorted(clean, poisons, "left") + np.searchsorted(clean, poisons, "right")) / 2
    clean_removed = len(clean) // 100
    highest_kept = clean[-1 - clean_removed]
    return {
        "auroc": float(100 * below.mean() / len(clean)),
        "tpr_at_1pct_fpr": float(100 * (poisons > highest_kept).mean()),
    }
