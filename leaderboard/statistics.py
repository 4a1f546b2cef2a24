"""Intervals and errors."""

import math
from collections.abc import Iterable
from statistics import fmean, stdev

from scipy.stats import binomtest


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a binomial rate, in percent. Unlike the normal one, it is sound at 0 and at 100."""
    low, high = binomtest(successes, trials).proportion_ci(method="wilson")
    return 100 * float(low), 100 * float(high)


def mean(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are defined, or None if none is."""
    defined = [value for value in values if value is not None]
    return fmean(defined) if defined else None


def standard_error(values: Iterable[float | None]) -> float | None:
    """The standard error of that mean, which takes two values."""
    defined = [value for value in values if value is not None]
    return stdev(defined) / math.sqrt(len(defined)) if len(defined) > 1 else None
