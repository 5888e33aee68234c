"""The pairs that a log or a walk would give at another period."""

import numpy as np

from hil.campaign import Campaign
from hil.methods.calibrated.steps import split_in_blocks
from hil.methods.calibrated.study import Study
from hil.problem.pairs import Pairs
from hil_adapters.interface.arrays import Floats, Ints

LEAST_PERIODS = 16  # that the data must last


def at_period(study: Study, campaign: Campaign) -> Study:
    """The same rows, cut for the period of `campaign`."""
    pairs, times = study.pairs, campaign.rig.period / study.campaign.rig.period
    pairs = (
        lengthened(pairs, round(times))
        if times > 1
        else shortened(pairs, round(times * pairs.stride))
    )
    return Study(campaign, pairs, split_in_blocks(pairs), study.rig)


def most_times(pairs: Pairs) -> float:
    """By how much their period can be lengthened."""
    return np.count_nonzero(pairs.before >= 0) / pairs.stride / LEAST_PERIODS


def lengthened(pairs: Pairs, times: int) -> Pairs:
    """Each run of so many pairs as one, under their mean input."""
    first: Ints = np.arange(len(pairs))
    last, total = first, pairs.input
    for _ in range(times - 1):
        linked = pairs.before[first] >= 0
        last, first = last[linked], pairs.before[first[linked]]
        total = total[linked] + pairs.input[first]
    number = np.full(len(pairs) + 1, -1)  # -1 indexes the last place.
    number[last] = np.arange(len(last))
    before = number[pairs.before[first]]
    return Pairs(pairs.start[first], total / times, pairs.end[last], before, pairs.stride * times)


def shortened(pairs: Pairs, stride: int) -> Pairs:
    """Pairs of `stride` rows, from the longest unbroken stretch of those that overlap."""
    old, own = pairs.stride, _unbroken(pairs)
    states = np.vstack([pairs.start[own], pairs.end[own[-old:]]])
    inputs = np.column_stack([_by_row(means, old) for means in pairs.input[own].T])
    means = np.lib.stride_tricks.sliding_window_view(inputs, stride, axis=0).mean(axis=-1)
    before = np.maximum(np.arange(len(means)) - stride, -1)
    return Pairs(states[:-stride], means.round(9), states[stride:], before, stride)


def can_shorten(pairs: Pairs) -> bool:
    return pairs.stride > 1 and len(_unbroken(pairs)) > pairs.stride


def _unbroken(pairs: Pairs) -> Ints:
    index = np.arange(len(pairs))
    linked = (pairs.before >= 0) & (pairs.before == index - pairs.stride)
    runs = np.split(index, np.flatnonzero(np.diff(linked)) + 1)
    run = max((each for each in runs if linked[each[0]]), key=len, default=index[:0])
    return np.arange(run[0] - pairs.stride, run[-1] + 1) if len(run) else run


def _by_row(means: Floats, width: int) -> Floats:
    """The values whose moving mean this is. That leaves open a pattern that repeats every `width`
    rows, and the one is taken under which most rows are as the row before."""
    rows = len(means) + width - 1
    rises = np.full(-(-rows // width) * width, np.nan)
    rises[:rows] = np.r_[np.zeros(width), width * np.diff(means)]
    values = rises.reshape(-1, width).cumsum(axis=0)
    values[:, 1:] -= np.nanmedian(np.diff(values, axis=1), axis=0).cumsum()
    return np.asarray(values.ravel()[:rows] + means[0] - values[0].mean())
