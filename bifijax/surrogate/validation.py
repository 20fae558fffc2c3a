"""Measuring a surrogate's error with further runs of the expensive model."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import whole_number
from bifijax._shared.trees import Layout, summarise
from bifijax.sampling.sweep import Options, input_rows, run_cheap, run_rows
from bifijax.surrogate.surrogate import Surrogate, check_surrogate


@dataclasses.dataclass(frozen=True, repr=False)
class Validation:
    """L2 errors against fresh runs. Each is shaped like the output, with a number for a field.

    Attributes:
        error: the surrogate's mean error.
        worst: its largest error.
        errors: its error at each input, along a leading axis.
        by_rank: the mean error with the first 1, 2, ... runs, along a leading axis.
        low_error: the cheap model's mean error, or None if the models' shapes differ.
        estimate: the surrogate's own `error_estimate`.
        low_outputs, high_outputs: the runs that were made.
    """

    error: PyTree
    worst: PyTree
    errors: PyTree
    low_error: PyTree
    estimate: PyTree
    low_outputs: PyTree
    high_outputs: PyTree
    _surrogate: Surrogate
    _seconds: float  # that the expensive runs took

    @property
    def by_rank(self) -> PyTree:
        means = _by_rank(self._surrogate, self.low_outputs, self.high_outputs)
        return self._surrogate._high_layout.tree(np.asarray(means).T)

    def __repr__(self) -> str:
        rows = {
            "cheap model": self.low_error,
            "surrogate": self.error,
            "  at worst": self.worst,
            "  its estimate": self.estimate,
        }
        lines = [f"  {name:<15} {summarise(row)}" for name, row in rows.items() if row is not None]
        return "\n".join(["Validation: L2 errors on fresh runs", *lines])


def validate(
    surrogate: Surrogate, high: Callable[..., PyTree], zs: ArrayLike, **options: Any
) -> Validation:
    """Compare `surrogate` with `high` at inputs that it was not fitted to.

    `options` are those of `sweep`, for the expensive model.
    """
    zs, how = input_rows("zs", zs), Options(**options)
    check_surrogate(surrogate)._checked(zs[0])
    cheap = run_cheap(surrogate._require_low(), zs, how)
    start = time.perf_counter()
    exact = run_rows(high, zs, how, "validation", accept=_same_as(surrogate))
    seconds = time.perf_counter() - start
    layout, errors = surrogate._high_layout, field_errors(surrogate.reconstruct(cheap), exact)
    low_error = None
    if surrogate._low_layout.matches(layout):
        low_error = layout.tree(field_errors(cheap, exact).mean(axis=0))
    mean, worst, each = (
        layout.tree(a) for a in (errors.mean(axis=0), errors.max(axis=0), errors.T)
    )
    estimate = surrogate.error_estimate
    return Validation(mean, worst, each, low_error, estimate, cheap, exact, surrogate, seconds)


def field_errors(outputs: PyTree, exact: PyTree) -> Float[np.ndarray, "n fields"]:
    """The L2 error of each field in each row of two sweeps."""
    return np.asarray(_field_errors(outputs, exact))


@jax.jit
def _field_errors(outputs: PyTree, exact: PyTree) -> Float[Array, "n fields"]:
    layout = Layout.of(exact, 1)
    return layout.norms(layout.flatten(outputs) - layout.flatten(exact))


@jax.jit
def _by_rank(surrogate: Surrogate, low: PyTree, exact: PyTree) -> Float[Array, "rank fields"]:
    """Later runs are hidden as NaN rather than cut off, so that one program serves every rank."""
    runs, layouts = surrogate._runs, (surrogate._low_layout, surrogate._high_layout)

    def mean_error(last: Array) -> Array:
        high = jnp.where(jnp.arange(surrogate.rank)[:, None] <= last, runs.high, jnp.nan)
        shorter = Surrogate(None, layouts, runs._replace(high=high), surrogate.method)
        return _field_errors(shorter.reconstruct(low), exact).mean(axis=0)

    return jax.lax.map(mean_error, jnp.arange(surrogate.rank))


def hampton_estimate(
    surrogate: Surrogate,
    high: Callable[..., PyTree],
    candidates: ArrayLike,
    n: int = 10,
    **options: Any,
) -> float:
    """The error estimate of Hampton, Fairbanks, Narayan and Doostan (2018).

    It is for the spectral norm of the matrix of errors at all the candidates, and so for the
    Euclidean norm of any one's error. It costs `n` expensive runs, at the first candidates that
    were not picked, and it is a bound when `n` is the number of candidates.

    `options` are those of `sweep`, for the expensive model.
    """
    candidates, how = input_rows("candidates", candidates), Options(**options)
    check_surrogate(surrogate)._checked(candidates[0])
    if whole_number("n", n) > len(candidates):
        raise ValueError(f"n is {n}, but there are only {len(candidates)} candidates.")
    # At the picks the surrogate is exact, so they would make the estimate too low.
    rows = np.argsort(np.isin(np.arange(len(candidates)), surrogate.indices), stable=True)[:n]
    outputs = run_cheap(surrogate._require_low(), candidates, how)
    exact = run_rows(
        high, candidates[rows], how, "validation", labels=rows, accept=_same_as(surrogate)
    )
    basis, layout = surrogate._projection, surrogate._high_layout
    cheap, expensive = surrogate._low_layout.flatten(outputs), layout.flatten(exact)
    if surrogate.method == "corrected":
        expensive -= layout.spread(basis.alpha) * cheap[rows]
    arrays = (
        cheap * basis.scales,
        expensive,
        jax.vmap(basis.coefficients)(cheap),
        surrogate._runs.low * basis.scales,
    )
    return _hampton(rows, *(np.asarray(array, float) for array in arrays))


def _hampton(
    rows: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    coefficients: np.ndarray,
    picked: np.ndarray,
) -> float:
    """The estimate, minimised over the rank k of the split and over the scale tau."""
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


def _same_as(surrogate: Surrogate) -> Callable[[Layout], None]:
    def accept(layout: Layout) -> None:
        if not layout.matches(surrogate._high_layout):
            raise ValueError(
                f"high gives {layout}, but the surrogate gives {surrogate._high_layout}."
            )

    return accept
