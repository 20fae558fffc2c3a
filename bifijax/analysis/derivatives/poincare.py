"""Poincare's inequality for each input, which bounds a variance by a mean square derivative."""

from typing import Any

import numpy as np
from jaxtyping import Float

from bifijax.analysis.study import ratio
from bifijax.sampling.batches import Rows
from bifijax.sampling.copula import normal_scores
from bifijax.sampling.inputs import Inputs

_FINE = 512  # quantiles, between which gaps are looked for


def poincare_weights(inputs: Inputs, zs: Rows) -> Float[np.ndarray, "n dim"]:
    """Weights w for which Var f <= E[w f'^2] along each input.

    An input that is uniform on (a, b) has the sharp constant, w = (b - a)^2 / pi^2. Any other is a
    function of a standard normal u, whose constant is 1. The chain rule then gives
    w = (phi(u) / p(z))^2, where phi and p are the densities of u and z.
    """
    return np.stack([_weights(d, z) for d, z in zip(inputs.distributions, zs.T)], axis=1)


def unbounded_inputs(inputs: Inputs, n: int) -> list[str]:
    """Those for which `n` samples give no bound, since f may change where none of them falls."""
    pairs = zip(inputs.names, inputs.distributions)
    return [name for name, d in pairs if not _is_even(d) and _has_gap(d, n)]


def _is_even(distribution: Any) -> bool:
    """Whether it is uniform. A fixed input is, over a range of no length."""
    (lower, upper), levels = distribution.support(), np.linspace(0.01, 0.99, 99)
    if not np.isfinite(upper - lower):
        return False
    misses = distribution.ppf(levels) - lower - levels * (upper - lower)
    return bool(np.all(np.abs(misses) <= 1e-6 * (upper - lower)))


def _weights(distribution: Any, z: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    from scipy import stats

    if _is_even(distribution):
        return np.full(len(z), 12 * distribution.std() ** 2 / np.pi**2)
    return ratio(stats.norm.pdf(normal_scores(distribution, z)), distribution.pdf(z)) ** 2


def _has_gap(distribution: Any, n: int) -> bool:
    """Whether the density sinks, between two fuller parts, so far that samples skip the stretch."""
    z = distribution.ppf((np.arange(_FINE) + 0.5) / _FINE)
    middles = distribution.pdf((z[:-1] + z[1:]) / 2)
    before, after = np.maximum.accumulate(middles), np.maximum.accumulate(middles[::-1])[::-1]
    is_valley = middles < 0.1 * np.minimum(before, after)
    # The mass of a stretch as long as the valley, at the density of its floor.
    length = np.diff(z)[is_valley].sum()
    return bool(is_valley.any() and n * length * middles[is_valley].min() < 8)
