"""Fitting a surrogate: sweep the cheap model, select, and run the expensive one."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import is_compiling, is_traced, short_list, whole_number
from bifijax._shared.labels import Names, check_order, names_of
from bifijax._shared.tolerances import Tolerances
from bifijax._shared.trees import Layout
from bifijax.sampling.archives import Path
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options, Sweeper, input_rows
from bifijax.surrogate.methods import check_method
from bifijax.surrogate.plan import Plan
from bifijax.surrogate.resuming import Start, origin_of
from bifijax.surrogate.shortfalls import FIRST_RUNS, stopped_short, without_gain
from bifijax.surrogate.snapshots import input_names, snapshot_matrix
from bifijax.surrogate.surrogate import Surrogate, parts_of
from bifijax.surrogate.weights import Weights

_UNPREDICTABLE = 0.3  # a field of round-off alone has at least this relative error
_RUNS_BEYOND_DIM = 3  # with fewer, those that predict one left out barely fix a plane in z
_PROGRESS = 0.85  # an estimate that stays above this share of its earlier best has levelled off


def fit(
    low: Callable[..., PyTree],
    high: Callable[..., PyTree],
    candidates: ArrayLike,
    rank: int,
    method: str | None = None,
    tolerance: PyTree = None,
    *,
    relative_tolerance: PyTree = None,
    start: Surrogate | None = None,
    weights: Weights = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    store: Path | None = None,
    executor: Any = None,
    jit: bool = True,
    version: str | int | None = None,
) -> Surrogate:
    """Run `low` at every candidate and `high` at the `rank` that matter most.

    With the coefficients c of the cheap runs' combination that is nearest to low(z), the answer
    is::

        sum_k c_k high(z_k) + alpha (low(z) - sum_k c_k low(z_k))

    Args:
        low, high: the cheap and the expensive model, each a function from z to a pytree.
        candidates: one input a row, with shape (n, dim), or a table whose columns name the inputs.
        rank: the number of expensive runs; with a tolerance, the most to make. Fewer are made if
            fewer already span all the cheap outputs, with a warning if they leave an error.
        method: "projection", the method of Liu and Zhu, has alpha = 0. "corrected" fits an alpha
            for each field. "informed" also lets z decide the coefficients, as far as the runs show
            that it helps. It is the one to use if both models give the same fields, and needs no
            profile beside a scalar. The default is that of `start`, or else "projection".
        tolerance: add runs until every field's `error_estimate` is at most this, in the field's own
            unit: a number, or one for each field, by name or shaped like the output. A warning says
            if the budget ends or the error levels off first.
        relative_tolerance: the same, as a share of each field's root mean square. A field that has
            both kinds must meet either.
        start: a surrogate of the same two models, whose runs are kept and count towards `rank`.
            If the candidates' range has grown, three new runs are needed to judge the error.
        weights: as for `select`. By default they are those of `start`, or "balanced" if the fields'
            sizes differ more than a hundredfold, as in SI units, and otherwise equal; 1.0 keeps
            them equal.
        batch_size, progress: as for `sweep`, for both models.
        store, executor, jit, version: as for `sweep`, for the expensive model.

    Returns:
        A `Surrogate`, whose output has the fields, shapes and units of `high`'s. A warning names
            any field in which it seems no better than `low`.

    Raises:
        SweepError: naming the candidates at which a model failed.
        ValueError: if `rank` exceeds n, if a method that adds the cheap output meets other
            shapes, or if `start` is from other models.

    Example:
        >>> x = jnp.linspace(0, 1, 50)
        >>> low, high = (lambda z: jnp.exp(z[0] * x)), (lambda z: jnp.exp(1.1 * z[0] * x))
        >>> candidates = bj.Inputs.uniform(1).sample(200, key=jax.random.key(0))
        >>> surrogate = bj.fit(low, high, candidates, rank=6, method="informed")
        >>> z = jnp.array([0.3])
        >>> print(jnp.abs(surrogate(z) - high(z)).max() < 1e-4)
        True
    """
    names = names_of(low, high, start)
    for model in high, start:
        check_order(names_of(model), names or ())
    names = names or input_names(candidates)
    candidates = input_rows("candidates", candidates, names)
    rank, tolerances = whole_number("rank", rank), Tolerances(tolerance, relative_tolerance)
    resumed = None if start is None else Start(start, candidates, rank)
    if method is None:
        method = "projection" if start is None else start.method
    check_method(method)
    if not callable(high):
        raise ValueError(f"high must be a function of z, not {high!r:.60}.")
    options = Options(batch_size, progress, store, executor, jit, version)

    plan = Plan(low, candidates, rank, weights, resumed, options, method == "informed")
    runs = _ExpensiveRuns(high, plan, method, names, tolerances, resumed, options)
    least = FIRST_RUNS + runs.count if plan.has_moved else max(FIRST_RUNS, runs.count)
    if not tolerances:
        if is_traced(surrogate := runs.all()):
            return surrogate
        doubts = stopped_short(surrogate, rank)
    elif is_traced(plan.rows):
        raise ValueError("A tolerance decides the rank from values, so it cannot work inside jit.")
    else:
        with progress_bar(rank - runs.count, progress, "expensive model") as advance:
            patience = max(8, candidates.shape[1])
            surrogate, doubts = _grow(runs, advance, least, rank, tolerances, patience)
    if plan.has_moved and least > rank:
        doubts.append(
            "The candidates reach far beyond those that start was fitted to, and too few new runs "
            f"can show the error there. Raise rank to {least} or more, or the error estimate and "
            "any tolerance hold only for the earlier range."
        )
    if doubts := doubts + without_gain(surrogate, plan.sizeless()):
        warnings.warn(" ".join(doubts), stacklevel=2)
    return surrogate


class _ExpensiveRuns:
    """The expensive model at the picks of a plan, in order."""

    def __init__(
        self,
        high: Callable[..., PyTree],
        plan: Plan,
        method: str,
        names: Names,
        tolerances: Tolerances,
        start: Start | None,
        options: Options,
    ) -> None:
        self.plan, self._method, self._tolerances, self._start = plan, method, tolerances, start
        self._high = Sweeper(high, plan.points.shape[1:], options, is_identified=True)
        self._names, self._made = names, list[Array]()
        self._is_checked = start is None
        if self._high.layout is not None:
            self._accept(self._high.layout)
        if start is not None:
            self._accept(start.parts.high_layout)
            start.check_before_runs(self._high)
            self._layout = start.parts.high_layout
            self._made.append(start.parts.runs.high)

    @property
    def count(self) -> int:
        """The runs so far, with those of the start."""
        return sum(map(len, self._made))

    def all(self) -> Surrogate:
        """Make the runs in one sweep, which may be inside a JAX transformation."""
        points, rows = self.plan.points[self.count :], self.plan.rows[self.count :]
        if len(rows):
            self._record(
                self._high.map(points, "expensive model", labels=rows, accept=self._accept)
            )
        return self._surrogate(jnp.concatenate(self._made))

    def up_to(self, count: int, advance: Callable[[int], Any]) -> Surrogate:
        """The runs still to come are NaN, so that one program serves every rank."""
        new = slice(self.count, count)
        points, rows = np.asarray(self.plan.points)[new], np.asarray(self.plan.rows)[new]
        if len(rows):
            self._record(self._high.evaluate(points, advance, rows, self._accept))
        missing = (0, len(self.plan.rows) - self.count), (0, 0)
        padded = np.pad(np.concatenate(self._made), missing, constant_values=np.nan)
        return self._surrogate(jnp.asarray(padded))

    def _accept(self, layout: Layout) -> None:
        if self._start is not None:
            self._start.check_layout(layout)
        check_method(self._method, self.plan.layout, layout)
        self._tolerances.check(layout)

    def _record(self, outputs: PyTree) -> None:
        layout, new = snapshot_matrix("The expensive model's output", outputs)
        self._accept(layout)
        if self._start is not None and not self._is_checked:
            rows = slice(self.count, self.count + len(new))
            points, cheap = self.plan.points[rows], self.plan.cheap[rows]
            self._start.check_new_runs(self._high, points, cheap, new)
        self._layout, self._is_checked = layout, True
        self._made.append(new)

    def _surrogate(self, expensive: Float[Array, "rank high"]) -> Surrogate:
        origin = None
        if not self._is_checked and self._start is not None:
            origin = self._start.parts.origin  # no run has been added
        elif not (is_traced(expensive) or is_compiling()):
            origin = origin_of(self._high)
        plan, layouts = self.plan, (self.plan.layout, self._layout)
        rest = self._method, None, origin, self._names, plan.survey
        return Surrogate(plan.low, layouts, plan.runs(expensive), *rest)


def _grow(
    runs: _ExpensiveRuns,
    advance: Callable[[int], Any],
    least: int,
    rank: int,
    tolerances: Tolerances,
    patience: int,
) -> tuple[Surrogate, list[str]]:
    """From the `least` on, add runs until each field's error estimate is within its tolerance.

    With the surrogate comes the reason if it is not.
    """
    budget, sizeless = len(runs.plan.rows), runs.plan.sizeless()
    excesses: list[float] = []  # the worst field's error over its tolerance, after each run
    # An informed fit to few runs may pass by luck, so there one more run must pass too.
    sure = 0 if runs.plan.survey is None else runs.plan.points.shape[1] + _RUNS_BEYOND_DIM
    has_passed = runs.count >= least
    surrogate = runs.up_to(least, advance)
    while True:
        parts = parts_of(surrogate)
        layout, errors = parts.high_layout, np.asarray(parts.errors)
        sizes = np.asarray(layout.norms(parts.runs.high))[: runs.count].mean(axis=0)
        is_noise = np.isin(layout.names, sizeless) & (errors > _UNPREDICTABLE * sizes)
        allowed = tolerances.allowed(layout, sizes, is_noise)
        if np.all(errors <= allowed):
            if has_passed or runs.count >= min(sure, budget):
                return surrogate.truncate(runs.count), []
            surrogate, has_passed = runs.up_to(runs.count + 1, advance), True
            continue
        has_passed = False
        is_missed = ~(errors <= allowed)
        excesses.append(float(np.max(errors[is_missed] / allowed[is_missed])))
        is_exhausted = runs.count == budget < rank
        earlier = min(excesses[:-patience], default=np.inf)
        if is_exhausted or min(excesses[-patience:]) > _PROGRESS * earlier:
            reason = "the error levelled off"
            advice = (
                "More runs will not help much. Try a cheap model that sees all the inputs (such as "
                'Shakhov), method="informed", or a smooth reconstruction (such as WENO).'
            )
        elif runs.count == budget:
            reason = "the budget (rank) ended"
            advice = 'Try a higher rank, method="informed", or a better cheap model.'
        else:
            surrogate = runs.up_to(runs.count + 1, advance)
            continue
        missed = short_list(
            f"{layout.names[i]} {errors[i]:.2g} in place of {allowed[i]:.2g}"
            for i in np.flatnonzero(is_missed)
        )
        return surrogate.truncate(runs.count), [
            f"The tolerance was not met: {reason} after {runs.count} runs, with an error estimate "
            f"of {missed}. {advice}"
        ]
