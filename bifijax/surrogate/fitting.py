"""Fitting a surrogate: sweep the cheap model, select, and run the expensive one."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax._shared.trees import Layout
from bifijax.sampling.archives import Path
from bifijax.sampling.sweep import Options, evaluate, input_rows, progress_bar, run_rows
from bifijax.surrogate.selection import (
    Selection,
    check_rank,
    greedy,
    snapshot_matrix,
)
from bifijax.surrogate.surrogate import Runs, Surrogate, check_method, round_off
from bifijax.surrogate.weights import Weights, column_scales, default_scales

_FIRST_RUNS = 3  # leaving one out of fewer says little
_PROGRESS = 0.85  # an estimate that stays above this share of its earlier best has levelled off


def fit(
    low: Callable[..., PyTree],
    high: Callable[..., PyTree],
    candidates: ArrayLike,
    rank: int,
    method: str = "projection",
    tolerance: float | None = None,
    *,
    weights: Weights = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    store: Path | None = None,
    executor: Any = None,
    jit: bool = True,
) -> Surrogate:
    """Run `low` at every candidate and `high` at the `rank` that matter most.

    Args:
        low, high: the cheap and the expensive model, each a function from z to a pytree.
        candidates: one input a row.
        rank: the number of expensive runs; with a tolerance, the most to make.
        method: "projection" is the method of Liu and Zhu. "corrected" adds back the part of the
            cheap output that the basis misses, and suits an accurate cheap model.
        tolerance: add runs until every field's `error_estimate` is at most this. A warning says
            if the budget ends or the error levels off first.
        weights: as for `select`. By default they are "balanced" if the fields' sizes differ more
            than a hundredfold, as in SI units, and otherwise equal; 1.0 keeps them equal.
        batch_size, progress: as for `sweep`, for both models.
        store, executor, jit: as for `sweep`, for the expensive model.

    Raises:
        SweepError: naming the candidates at which a model failed.
    """
    candidates = input_rows("candidates", candidates)
    rank = check_rank(rank, len(candidates))
    check_method(method)
    target = None if tolerance is None else fixed_number("tolerance", tolerance)
    if not callable(high):
        raise ValueError(f"high must be a function of z, not {high!r:.60}.")
    options = Options(batch_size, progress, store, executor, jit)

    outputs = run_rows(low, candidates, options.for_cheap_model(), "cheap model")
    layout, cheap = snapshot_matrix("The cheap model's output", outputs)
    if weights is None:
        scales = default_scales(layout, cheap, candidates)
    else:
        scales = column_scales(weights, layout, cheap)
    picks = greedy(cheap * scales, rank)
    rows, points = picks.indices, candidates[picks.indices]
    bounds, reach = _bounds(candidates), picks.remaining[:, 1]

    def build(high_layout: Layout, expensive: Array) -> Surrogate:
        runs = Runs(cheap[rows], expensive, scales, round_off(outputs), rows, points, reach, bounds)
        return Surrogate(low, (layout, high_layout), runs, method)

    def accept(high_layout: Layout) -> None:
        check_method(method, layout, high_layout)

    if target is None:
        outputs_high = run_rows(
            high, points, options, "expensive model", labels=rows, accept=accept
        )
        return build(*snapshot_matrix("The expensive model's output", outputs_high))
    if is_traced(rows):
        raise ValueError("A tolerance decides the rank from values, so it cannot work inside jit.")
    with progress_bar(rank, progress, "expensive model") as advance:

        def run(part: slice) -> PyTree:
            return evaluate(
                high, np.asarray(points)[part], options, advance, np.asarray(rows)[part], accept
            )

        return _grow(run, build, picks, target, patience=max(8, candidates.shape[1]))


def _grow(
    run: Callable[[slice], PyTree],
    build: Callable[[Layout, Array], Surrogate],
    picks: Selection,
    tolerance: float,
    patience: int,
) -> Surrogate:
    """Add one run at a time. Those still to come are NaN, so that one program serves every rank."""
    budget, made = len(picks.indices), list[np.ndarray]()
    estimates: list[float] = []
    while True:
        layout, new = snapshot_matrix(
            "high", run(slice(len(made), max(len(made) + 1, _FIRST_RUNS)))
        )
        made += list(np.asarray(new))
        padded = np.pad(made, ((0, budget - len(made)), (0, 0)), constant_values=np.nan)
        surrogate = build(layout, jnp.asarray(padded))
        basis = surrogate._projection
        estimates.append(float(np.max(basis.errors)))
        if estimates[-1] <= tolerance:
            return surrogate.truncate(len(made))
        is_exhausted = len(made) - np.asarray(basis.directions).any(axis=1).sum() >= 3
        earlier = min(estimates[:-patience], default=np.inf)
        if is_exhausted or min(estimates[-patience:]) > _PROGRESS * earlier:
            reason = "the error levelled off"
            advice = (
                "More runs will not help much. Try a cheap model that sees all the inputs (such as "
                'Shakhov), method="corrected", or a smooth reconstruction (such as WENO).'
            )
        elif len(made) == budget:
            reason = "the budget (rank) ended"
            advice = 'Try a higher rank, method="corrected", or a better cheap model.'
        else:
            continue
        warnings.warn(
            f"The tolerance {tolerance:g} was not met: {reason} after {len(made)} runs, with an "
            f"error estimate of {estimates[-1]:.2g}. {advice}",
            stacklevel=3,
        )
        return surrogate.truncate(len(made))


def _bounds(candidates: Float[Array, "n dim"]) -> Float[Array, "2 dim"]:
    """The candidates' range, widened by the gap that a sample of this size leaves at its ends."""
    least, most = candidates.min(axis=0), candidates.max(axis=0)
    margin = (most - least) * min(0.25, max(0.01, 8 / len(candidates)))
    return jnp.stack([least - margin, most + margin])
