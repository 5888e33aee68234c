"""Exact binomial bounds: what k failures in N independent tries say of the chance of one."""

import math
from bisect import bisect_right


def rate_bound(tries: int, failures: int, confidence: float) -> float:
    """The one-sided upper bound of Clopper and Pearson."""
    if failures >= tries:
        return 1.0
    from scipy.special import betaincinv

    return float(betaincinv(failures + 1, tries - failures, confidence))


def tries_needed(chance: float, confidence: float) -> int:
    """The fewest tries, none failing, that bound the chance so."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-chance))


def failures_allowed(tries: int, chance: float, confidence: float) -> int:
    """The most failures that still bound the chance so, or -1 if the tries are too few."""
    return bisect_right(range(tries), chance, key=lambda k: rate_bound(tries, k, confidence)) - 1


def exceeds(tries: int, failures: int, chance: float, confidence: float) -> bool:
    """Whether so many failures show that their chance is above `chance`."""
    return 1 - rate_bound(tries, tries - failures, confidence) > chance
