"""Measuring a surrogate's error with further runs of the expensive model."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.labels import check_order, names_of
from bifijax._shared.printing import of_errors
from bifijax._shared.trees import Layout
from bifijax.sampling.sweep import Options, input_rows, run_cheap, run_rows
from bifijax.surrogate.cheap_runs import checked_input, required
from bifijax.surrogate.surrogate import Surrogate, check_surrogate, parts_of, with_runs


@dataclasses.dataclass(frozen=True, repr=False)
class Validation(Result):
    """L2 errors against fresh runs. Each is shaped like the output, with a number for a field.

    The L2 error is the root mean square over a field's points, in its own unit.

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
    _zs: Float[Array, "n dim"] | None = None

    @property
    def by_rank(self) -> PyTree:
        means = _by_rank(self._surrogate, self._zs, self.low_outputs, self.high_outputs)
        return parts_of(self._surrogate).high_layout.tree(np.asarray(means).T)

    def _frame_contents(self) -> Contents:
        found = along(error=self.error, worst=self.worst, estimate=self.estimate)
        return Contents({}, found | along(low_error=self.low_error))

    def _contents(self) -> Contents:
        found = {**self._frame_contents().of_fields, **along("sample", errors=self.errors)}
        return Contents({}, found)

    def _table(self) -> str:
        columns = {
            "cheap model": self.low_error,
            "surrogate": self.error,
            "at worst": self.worst,
            "its estimate": self.estimate,
        }
        return of_errors("Validation: L2 errors on fresh runs", columns)


def validate(
    surrogate: Surrogate, high: Callable[..., PyTree], zs: ArrayLike, **options: Any
) -> Validation:
    """Compare a surrogate with the expensive model, at inputs that it was not fitted to.

    Args:
        surrogate: from `fit` or `load`.
        high: the expensive model.
        zs: fresh inputs, with shape (n, dim). Each costs one expensive run.
        options: those of `sweep`, for the expensive model.

    Returns:
        A `Validation`, with errors in each field's own unit.

    Raises:
        SweepError: naming the rows at which a model failed.
        ValueError: if `high`'s fields differ from the surrogate's in number, shape or order.
    """
    zs, how = shared_rows("zs", zs, surrogate, high), Options(**options)
    cheap = run_cheap(required(surrogate.low), zs, how)
    start = time.perf_counter()
    exact = run_rows(high, zs, how, "validation", accept=same_as(surrogate))
    seconds = time.perf_counter() - start
    errors = np.asarray(_field_errors(surrogate.reconstruct(cheap, zs), exact))
    parts = parts_of(surrogate)
    layout, low_error = parts.high_layout, None
    if parts.low_layout.matches(layout):
        low_error = layout.tree(np.asarray(_field_errors(cheap, exact)).mean(axis=0))
    mean, worst, each = map(layout.tree, (errors.mean(axis=0), errors.max(axis=0), errors.T))
    estimate = surrogate.error_estimate
    return Validation(mean, worst, each, low_error, estimate, cheap, exact, surrogate, seconds, zs)


@jax.jit
def _field_errors(outputs: PyTree, exact: PyTree) -> Float[Array, "n fields"]:
    """The L2 error of each field in each row of two sweeps."""
    layout = Layout.of(exact, 1)
    return layout.norms(layout.flatten(outputs) - layout.flatten(exact))


@jax.jit
def _by_rank(
    surrogate: Surrogate, zs: Any, low: PyTree, exact: PyTree
) -> Float[Array, "rank fields"]:
    """Later runs are hidden as NaN rather than cut off, so that one program serves every rank."""
    runs = parts_of(surrogate).runs

    def mean_error(last: Array) -> Array:
        high = jnp.where(jnp.arange(surrogate.rank)[:, None] <= last, runs.high, jnp.nan)
        shorter = with_runs(surrogate, runs._replace(high=high))
        return _field_errors(shorter.reconstruct(low, zs), exact).mean(axis=0)

    return jax.lax.map(mean_error, jnp.arange(surrogate.rank))


def shared_rows(name: str, zs: Any, surrogate: Surrogate, high: Any) -> Float[Array, "n dim"]:
    """Convert a table of inputs for a surrogate and its expensive model."""
    names = names_of(check_surrogate(surrogate), high)
    check_order(names_of(high), names or ())
    rows = input_rows(name, zs, names)
    checked_input(surrogate.points, rows[0])
    return rows


def first_answer(validation: Validation) -> PyTree:
    """The surrogate's output at the first input."""
    cheap, z = jax.tree.map(lambda rows: rows[0], (validation.low_outputs, validation._zs))
    return validation._surrogate.reconstruct(cheap, z)


def same_as(surrogate: Surrogate) -> Callable[[Layout], None]:
    """For a sweep: refuse an expensive model whose fields are not the surrogate's."""
    own = parts_of(surrogate).high_layout

    def accept(layout: Layout) -> None:
        if not layout.matches(own):
            raise ValueError(f"high gives {layout}, but the surrogate gives {own}.")

    return accept


def expensive_seconds(validation: Validation) -> float:
    """The time that its expensive runs took."""
    return validation._seconds
