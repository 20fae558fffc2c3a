"""What runs at a few levels of an input cannot show: the output between and beside those levels.

A polynomial of degree k - 1 passes through any k levels, so its residuals there say nothing. Its
highest terms then stand for those that are missing, and their mean square is added to the error.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import short_list
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.marginals import is_discrete
from bifijax.surrogate.polynomial.coverage import PRINTED
from bifijax.surrogate.polynomial.regression import Points, Regression, Values

# Levels that lie evenly about a centre cannot tell x from x^3, so degree k - 2 counts a little.
_NEXT_HIGHEST = 0.1
_LIKELY, _FEW = 0.05, 5  # a level that must not be missed; so few are probably categories
_LOOKED_AT = 1000  # quantiles, among which unseen levels are looked for


class Gap(NamedTuple):
    """What the levels of one input leave unknown."""

    squares: Values  # to add to each value's mean square error
    unproved: Values  # the part of that which is worth a warning if it is large
    text: str
    is_sure: bool = False  # whether to warn in any case


def gaps(inputs: Inputs, zs: Points, fit: Regression) -> Iterator[Gap]:
    """One for each uncertain input."""
    for i in np.flatnonzero(~inputs.is_fixed):
        name, distribution, degrees = inputs.names[i], inputs.distributions[i], fit.terms[:, i]
        count = _count(zs[:, i], distribution)
        top, below, whole = (
            (is_counted & (degrees > 0)) @ fit.coefficients**2
            for is_counted in (degrees >= count - 1, degrees == count - 2, True)
        )
        if not is_discrete(distribution):
            text = (
                f"{name} has only {count} levels in the runs, and the polynomial passes through "
                "them all, so its error between them is a guess. Add runs at other values."
            )
            yield Gap(top + _NEXT_HIGHEST**2 * below, top, text)
            continue
        levels, chances = _unseen(zs[:, i], distribution)
        is_sure = len(levels) > 0 and (chances.max() > _LIKELY or count <= _FEW)
        text = (
            f"No run has {name} = {short_list(f'{level:g}' for level in levels)}, whose chance is "
            f"{chances.sum():.2g}, so the polynomial and its error there are a guess."
        )
        squares = chances.sum() * (whole if is_sure else top)
        yield Gap(squares, squares, text, bool(is_sure))


def _count(z: Float[np.ndarray, " n"], distribution: Any) -> int:
    """Of the distinct values. Those that differ only by a table's rounding count as one."""
    if is_discrete(distribution):
        return len(np.unique(z))
    levels = np.sort(distribution.cdf(z))
    return max(1 + int(np.sum(np.diff(levels) > PRINTED)), min(len(np.unique(z)), 2))


def _unseen(z: Float[np.ndarray, " n"], distribution: Any) -> tuple[np.ndarray, np.ndarray]:
    """The levels of a discrete input that no run has, and their chances."""
    levels = np.unique(distribution.ppf((np.arange(_LOOKED_AT) + 0.5) / _LOOKED_AT))
    tolerance = np.minimum(PRINTED * np.abs(levels), np.diff(levels).min(initial=np.inf) / 2)
    levels = levels[np.all(np.abs(levels - np.unique(z)[:, None]) > tolerance, axis=0)]
    return levels, np.asarray(distribution.pmf(levels), float)
