"""An estimate of a surrogate's error at all its candidates, from a few more runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from bifijax._shared.arrays import whole_number
from bifijax.sampling.sweep import Options, run_cheap, run_rows
from bifijax.surrogate.cheap_runs import required
from bifijax.surrogate.surrogate import Surrogate, parts_of
from bifijax.surrogate.validation import same_as, shared_rows


def hampton_estimate(
    surrogate: Surrogate,
    high: Callable[..., PyTree],
    candidates: ArrayLike,
    n: int = 10,
    **options: Any,
) -> float:
    """The error estimate of Hampton, Fairbanks, Narayan and Doostan (2018).

    Args:
        surrogate: from `fit` or `load`.
        high: the expensive model.
        candidates: those of the fit, with shape (count, dim).
        n: the expensive runs to make, at the first candidates that were not picked.
        options: those of `sweep`, for the expensive model.

    Returns:
        One number for all fields together, so they should share a unit. It is for the spectral norm
            of the matrix of errors at all the candidates, and so for the Euclidean norm of any
            one's error. It is a bound when `n` is the number of candidates.

    Raises:
        SweepError: naming the candidates at which a model failed.
        ValueError: if the method is "informed".
    """
    candidates, how = shared_rows("candidates", candidates, surrogate, high), Options(**options)
    if surrogate.method == "informed":
        raise ValueError(
            'This bound is for a projection on the cheap snapshots, and not for method="informed". '
            "Use validate."
        )
    if whole_number("n", n) > len(candidates):
        raise ValueError(f"n is {n}, but there are only {len(candidates)} candidates.")
    # At the picks the surrogate is exact, so they would make the estimate too low.
    rows = np.argsort(np.isin(np.arange(len(candidates)), surrogate.indices), stable=True)[:n]
    outputs = run_cheap(required(surrogate.low), candidates, how)
    exact = run_rows(
        high, candidates[rows], how, "validation", labels=rows, accept=same_as(surrogate)
    )
    low_layout, layout, runs, basis = parts_of(surrogate)[:4]
    cheap, expensive = low_layout.flatten(outputs), layout.flatten(exact)
    if surrogate.method == "corrected":
        expensive -= layout.spread(basis.alpha) * cheap[rows]
    coefficients = jax.vmap(basis.coefficients)(cheap)
    arrays = cheap * basis.scales, expensive, coefficients, runs.low * basis.scales
    return _hampton(rows, *(np.asarray(array, float) for array in arrays))


def _hampton(
    rows: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    coefficients: np.ndarray,
    picked: np.ndarray,
) -> float:
    """The estimate, minimised over the rank k of the split and over the scale tau.

    With `values` for the singular values of `low`, and spectral norms, it is

        growth * sqrt(tau values_(k+1)^2 + excess) + missed * sqrt(tau + excess / values_k^2).

    growth = 1 + |coefficients|, and missed = |low - coefficients @ picked|. The excess is the
    largest eigenvalue of gram_high - tau gram_low at the `rows` that were run, scaled up to all.
    """
    values = np.linalg.svd(low, compute_uv=False)
    values = values[values > 1e-14 * values[0]]
    growth = 1 + np.linalg.norm(coefficients, 2)
    missed = np.linalg.norm(low - coefficients @ picked, 2)
    # The Gram matrices of the rows at hand, in a basis that is no larger than it has to be.
    parts = np.linalg.qr(np.hstack([high, low[rows]]))[1]
    gram_high, gram_low = (part @ part.T for part in np.hsplit(parts, [high.shape[1]]))

    def estimate(tau: float) -> float:
        excess = len(low) / len(rows) * max(0, np.linalg.eigvalsh(gram_high - tau * gram_low)[-1])
        tail = np.sqrt(tau * np.append(values[1:], 0) ** 2 + excess)
        return float(np.min(growth * tail + missed * np.sqrt(tau + excess / values**2)))

    typical = np.trace(gram_high) / np.trace(gram_low)
    return min(map(estimate, typical * np.geomspace(1e-4, 1e6, 201)))
