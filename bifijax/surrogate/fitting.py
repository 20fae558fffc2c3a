"""Fitting a surrogate: sweep the cheap model, select, and run the expensive one."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax._shared.trees import Layout
from bifijax.sampling.archives import Path
from bifijax.sampling.sweep import Options, Sweeper, input_rows, progress_bar, run_cheap, run_rows
from bifijax.surrogate.projection import DEPENDENT
from bifijax.surrogate.selection import (
    Selection,
    check_rank,
    greedy,
)
from bifijax.surrogate.snapshots import snapshot_matrix
from bifijax.surrogate.surrogate import Runs, Surrogate, check_method, round_off
from bifijax.surrogate.weights import Weights, column_scales, default_scales

_FIRST_RUNS = 3  # leaving one out of fewer says little
_SPARE_RUNS = 2  # beyond the cheap outputs' span, which change no answer but show the error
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
    version: str | int | None = None,
) -> Surrogate:
    """Run `low` at every candidate and `high` at the `rank` that matter most.

    Args:
        low, high: the cheap and the expensive model, each a function from z to a pytree.
        candidates: one input a row.
        rank: the number of expensive runs; with a tolerance, the most to make. Fewer are made
            if fewer already span all the cheap outputs, with a warning if they leave an error.
        method: "projection" is the method of Liu and Zhu. "corrected" adds back the part of the
            cheap output that the basis misses, and suits an accurate cheap model.
        tolerance: add runs until every field's `error_estimate` is at most this. A warning says
            if the budget ends or the error levels off first.
        weights: as for `select`. By default they are "balanced" if the fields' sizes differ more
            than a hundredfold, as in SI units, and otherwise equal; 1.0 keeps them equal.
        batch_size, progress: as for `sweep`, for both models.
        store, executor, jit, version: as for `sweep`, for the expensive model.

    Raises:
        SweepError: naming the candidates at which a model failed.
    """
    candidates = input_rows("candidates", candidates)
    rank = check_rank(rank, len(candidates))
    check_method(method)
    target = None if tolerance is None else fixed_number("tolerance", tolerance)
    if not callable(high):
        raise ValueError(f"high must be a function of z, not {high!r:.60}.")
    options = Options(batch_size, progress, store, executor, jit, version)

    outputs = run_cheap(low, candidates, options)
    layout, cheap = snapshot_matrix("The cheap model's output", outputs)
    if weights is None:
        scales = default_scales(layout, cheap, candidates)
    else:
        scales = column_scales(weights, layout, cheap)
    picks = greedy(cheap * scales, rank)
    if not is_traced(picks):
        picks = _useful(picks, candidates, float(round_off(outputs)))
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
        surrogate = build(*snapshot_matrix("The expensive model's output", outputs_high))
        if surrogate.rank < rank and not is_traced(surrogate):
            _warn_if_inexact(surrogate, rank)
        return surrogate
    if is_traced(rows):
        raise ValueError("A tolerance decides the rank from values, so it cannot work inside jit.")
    sweeper = Sweeper(high, candidates.shape[1:], options)
    with progress_bar(rank, progress, "expensive model") as advance:

        def run(part: slice) -> PyTree:
            return sweeper.evaluate(
                np.asarray(points)[part], advance, np.asarray(rows)[part], accept
            )

        return _grow(run, build, len(rows), rank, target, patience=max(8, candidates.shape[1]))


def _useful(picks: Selection, candidates: Array, eps: float) -> Selection:
    """The picks that add to the span of the cheap outputs, and a few more at new inputs."""
    distances = np.asarray(picks.distances)
    count = max(1, int(np.sum(distances > DEPENDENT * eps * distances[0])))
    if count == len(distances):
        return picks
    points = np.asarray(jax.lax.stop_gradient(candidates)[picks.indices])
    firsts = np.sort(np.unique(points, axis=0, return_index=True)[1])
    kept = np.r_[np.arange(count), firsts[firsts >= count][:_SPARE_RUNS]]
    return jax.tree.map(lambda leaf: leaf[kept], picks)


def _warn_if_inexact(surrogate: Surrogate, rank: int) -> None:
    """Say why a fit stopped short, unless its spare runs show that nothing was left to gain."""
    layout, basis = surrogate._high_layout, surrogate._projection
    runs = surrogate._runs
    missed = layout.flatten(surrogate.reconstruct(surrogate.low_snapshots)) - runs.high
    sizes = layout.norms(runs.high).max(axis=0)
    if np.any(layout.norms(missed).max(axis=0) > runs.round_off**0.4 * sizes):
        span = int(basis.directions.any(axis=1).sum())
        warnings.warn(
            f"The fit made {surrogate.rank} runs, not rank={rank}: {span} already span all the "
            f"cheap outputs, so more would change no answer. {surrogate!r} is as good as this "
            "cheap model allows. Let it return more values, such as a profile beside a scalar, or "
            "use one that sees more of the inputs.",
            stacklevel=3,
        )


def _grow(
    run: Callable[[slice], PyTree],
    build: Callable[[Layout, Array], Surrogate],
    budget: int,
    rank: int,
    tolerance: float,
    patience: int,
) -> Surrogate:
    """Add one run at a time. Those still to come are NaN, so that one program serves every rank."""
    made: list[np.ndarray] = []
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
        is_exhausted = len(made) == budget < rank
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
