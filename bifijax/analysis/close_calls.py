"""Counting the samples that pass a limit, with the close calls left to the expensive model.

This is the hybrid method of Li and Xiu (2010). A sample's *gap* is the threshold less its cheap
value, and it passes if the cheap model's *error* there, high - cheap, is greater than its gap. The
runs show the range of that error. Samples whose gap lies in that range are too close to call, and
are run; their errors may widen the range, and so on until none is left or the budget ends.

A cheap output that is clipped or counted has *plateaus*: many samples with one value. It cannot say
which of those are close, and errors elsewhere say nothing of them, so only their own runs count.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bifijax.analysis.intervals import binomial_interval

Values = Float[np.ndarray, " n"]
_FIRST_RUNS = 20  # at the samples nearest to the threshold, however good the cheap model seems
# The band reaches beyond the errors of m runs by their range times _MARGIN + _MARGIN_OF_FEW / m.
_MARGIN, _MARGIN_OF_FEW = 0.25, 4.0
_PLATEAU_SHARE = 1e-3  # of the samples, above which a tie is more than round-off


class Count(NamedTuple):
    """How many samples pass."""

    best: float
    least: float
    most: float
    undecided: int


def decide(
    run: Callable[[np.ndarray], Values], cheap: Values, threshold: float, budget: int, level: float
) -> Count:
    """Run the expensive model at the close calls, the closest first, in a few rounds."""
    values, gaps, is_run = cheap.copy(), threshold - cheap, np.zeros(len(cheap), bool)
    levels, sizes = np.unique(gaps, return_counts=True)
    plateaus = levels[sizes > max(_FIRST_RUNS, _PLATEAU_SHARE * len(gaps))]
    nearest = [*levels[levels < 0][-1:], *levels[levels >= 0][:1]]
    is_on_edge = np.isin(gaps, np.intersect1d(plateaus, nearest))
    rows = np.argsort(np.abs(gaps), kind="stable")[: min(_FIRST_RUNS, budget)]
    while rows.size:
        values[rows], is_run[rows] = run(rows), True
        errors = (values - cheap)[is_run]
        close = np.flatnonzero((_is_in_band(gaps, errors) | is_on_edge) & ~is_run)
        order = np.argsort(np.abs(gaps[close] - np.median(errors)), kind="stable")
        rows = close[order[: min(budget - len(errors), max(_FIRST_RUNS, len(errors) // 2))]]

    sure = np.sum(np.delete(values, close) > threshold)
    count = sure + _passing(gaps[close[~np.isin(gaps[close], plateaus)]], errors, level)
    for gap in np.intersect1d(gaps[close], plateaus):
        passes = values[is_run & (gaps == gap)] > threshold
        count = count + np.sum(gaps[close] == gap) * _share_of_plateau(gap, passes, level)
    best, least, most = count.tolist()
    return Count(best, least, most, len(close))


def _share_of_plateau(
    gap: float, passes: Bool[np.ndarray, " runs"], level: float
) -> Float[np.ndarray, "3"]:
    """The best, least and most share that passes, by its own runs or else by the cheap model."""
    if not passes.size:
        return np.array([gap < 0, 0, 1])
    return np.array([passes.mean(), *binomial_interval(np.array(passes.sum()), passes.size, level)])


def _passing(
    gaps: Float[np.ndarray, " undecided"], errors: Float[np.ndarray, " runs"], level: float
) -> Float[np.ndarray, "3"]:
    """The best, least and most count, if each sample passes as often as errors exceed its gap."""

    def exceeding(shift: float) -> np.ndarray:
        return len(errors) - np.searchsorted(np.sort(errors), gaps + shift, side="right")

    doubt = _MARGIN_OF_FEW / len(errors) * np.ptp(np.append(errors, 0))
    least = binomial_interval(exceeding(doubt), len(errors), level)[0].sum()
    most = binomial_interval(exceeding(-doubt), len(errors), level)[1].sum()
    return np.array([exceeding(0).sum() / len(errors), least, most])


def _is_in_band(gaps: Values, errors: Float[np.ndarray, " runs"]) -> Bool[np.ndarray, " n"]:
    """The band always holds a zero error, so no sample is overruled without a run."""
    least, most = min(errors.min(), 0), max(errors.max(), 0)
    margin = (_MARGIN + _MARGIN_OF_FEW / len(errors)) * (most - least)
    return (gaps > least - margin) & (gaps < most + margin)
