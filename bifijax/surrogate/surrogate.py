"""The bi-fidelity surrogate."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, UInt32

from bifijax._shared.arrays import is_traced, matmul, real_array, whole_number
from bifijax._shared.fields import later_field, unpickle, without_later_fields
from bifijax._shared.trees import ByIdentity, Layout, summarise
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.cheap_runs import cheap_output, checked_input
from bifijax.surrogate.extrapolation import beyond_candidates, bulk_of, warn_if_far
from bifijax.surrogate.novelty import covered_range, novelty, reach_of
from bifijax.surrogate.projection import Projection, project
from bifijax.surrogate.snapshots import as_arrays, in_order, round_off, snapshot_matrix, stacked
from bifijax.surrogate.weights import Weights, column_scales

METHODS = ("projection", "corrected")
# Picks that lie close were chosen for what they add. Runs made elsewhere may be repeats that
# differ in their last printed digits.
_TWINS_IF_PICKED, _TWINS_IF_GIVEN = 1e-6, 1e-2


class Runs(NamedTuple):
    """All that a surrogate is made from. Whatever is None is unknown."""

    low: Float[Array, "rank low"]
    high: Float[Array, "rank high"]
    scales: Float[Array, " low"]  # square roots of the weights
    round_off: Float[Array, ""]  # of the cheap snapshots, relative
    indices: Int[Array, " rank"]
    points: Float[Array, "rank dim"] | None = None
    reach: Float[Array, " rank"] | None = None  # of the farthest candidate after each pick
    bounds: Float[Array, "2 dim"] | None = None  # of the inputs that the candidates cover


class Parts(NamedTuple):
    """What the rest of the package reads of a surrogate, and its users do not."""

    low_layout: Layout
    high_layout: Layout
    runs: Runs
    projection: Projection
    origin: UInt32[Array, " 4"] | None  # see `origin_of`


class Surrogate(eqx.Module):
    """A function z -> output that costs one cheap run and stands in for the expensive model.

    Make one with `fit`, `Surrogate.from_snapshots` or `load`. Call it with one z of shape (dim,):
    the output has the expensive model's fields, shapes and units. It works under `jit`, `vmap` and
    `grad`, and it is a pytree. It fails where its cheap model does, and in the same way.

    Outside its candidates' range it can be worse than its cheap model. Far outside, a plain call
    and an analysis warn. In a sweep, under a transform or after `from_snapshots`, check `novelty`.

    Attributes:
        method: "projection" or "corrected".
    """

    method: str = eqx.field(static=True)
    _low: ByIdentity = eqx.field(static=True)
    _low_layout: Layout
    _high_layout: Layout
    _runs: Runs
    _projection: Projection
    _columns: tuple[Any, ...] | None = later_field(None, static=True)  # of a data frame
    _origin: UInt32[Array, " 4"] | None = later_field(None, derived=True)  # see `origin_of`

    __setstate__ = unpickle

    def __init__(
        self,
        low: Callable[..., PyTree] | None,
        layouts: tuple[Layout, Layout],
        runs: Runs,
        method: str,
        columns: tuple[Any, ...] | None = None,
        origin: UInt32[Array, " 4"] | None = None,
    ) -> None:
        if low is not None and not callable(low):
            raise ValueError(f"low must be the cheap model, a function of z, not {low!r:.60}.")
        check_method(method, *layouts)
        self.method, self._low, self._runs = method, ByIdentity(low), runs
        self._low_layout, self._high_layout = layouts
        self._columns, self._origin = columns, origin
        closeness = _TWINS_IF_GIVEN if runs.reach is None else _TWINS_IF_PICKED
        self._projection = project(*runs[:4], closeness, layouts[1], method == "corrected")

    @classmethod
    def from_snapshots(
        cls,
        low: Callable[..., PyTree] | None,
        low_snapshots: PyTree,
        high_snapshots: PyTree,
        method: str = "projection",
        *,
        weights: Weights = None,
        points: ArrayLike | None = None,
    ) -> Surrogate:
        """Build a surrogate from runs of both models at the same inputs, one a row.

        Args:
            low: the cheap model, or None if only `reconstruct` will be used.
            low_snapshots, high_snapshots: each a matrix of shape (rank, values), or the output of
                `sweep`; best in the order in which `select` picked them.
            method: as for `fit`.
            weights: as for `select`. Use "balanced" if the fields differ in scale.
            points: the inputs of the runs, with shape (rank, dim), if they are known.

        Raises:
            ValueError: if the numbers of rows differ, or a run is not finite.
        """
        columns = tuple(low_snapshots.columns) if hasattr(low_snapshots, "columns") else None
        low_snapshots = stacked("low_snapshots", low_snapshots)
        high_snapshots = stacked("high_snapshots", high_snapshots)
        low_layout, cheap = snapshot_matrix("low_snapshots", low_snapshots)
        high_layout, expensive = snapshot_matrix("high_snapshots", high_snapshots)
        if len(cheap) != len(expensive):
            raise ValueError(
                f"There are {len(cheap)} rows in low_snapshots and {len(expensive)} in "
                "high_snapshots. Give the runs of both models at the same inputs, one a row."
            )
        rows = None if points is None else real_array("points", points)
        if rows is not None and (rows.ndim != 2 or len(rows) != len(cheap)):
            raise ValueError(f"points must have one row a snapshot, but has shape {rows.shape}.")
        scales, indices = column_scales(weights, low_layout, cheap), jnp.arange(len(cheap))
        runs = Runs(cheap, expensive, scales, round_off(low_snapshots), indices, rows)
        return cls(low, (low_layout, high_layout), runs, method, columns)

    def __call__(self, z: ArrayLike) -> PyTree:
        """The estimate of the expensive model's output at `z`."""
        answer = self.reconstruct(cheap_output(self.low, self.points, z))
        if not is_traced(z):
            zs = np.asarray(z, float).reshape(1, -1)
            warn_if_far("surrogate", zs, beyond_candidates(zs, self._runs.bounds))
        return answer

    def __bifijax_check__(self, inputs: Inputs) -> None:
        """Warn if the inputs of an analysis lie far from the candidates."""
        zs = bulk_of(inputs)
        warn_if_far("surrogate", zs, beyond_candidates(zs, self._runs.bounds), inputs.names)

    def reconstruct(self, low_output: PyTree) -> PyTree:
        """The answer for a `low_output` of the cheap model, or for many along leading axes."""
        low_output = self._check_cheap(low_output)
        layouts = self._low_layout, self._high_layout
        return _reconstruct(self._projection, layouts, self.method == "corrected", low_output)

    def coefficients(self, z: ArrayLike) -> Float[Array, " rank"]:
        """The weight of each expensive run in the answer at `z`, with shape (rank,)."""
        return self._projection.coefficients(self._flat(z))

    def novelty(self, z: ArrayLike) -> Float[Array, ""]:
        """How far the cheap output at `z` lies from the basis, where the worst candidate is 1.

        Well above 1, `z` is unlike every candidate and `error_estimate` does not hold for it.
        An input that the cheap model does not see cannot show here. Where the basis spans every
        cheap output, as for a scalar, it says instead how far `z` lies beyond the candidates.
        """
        runs, z = self._runs, checked_input(self.points, z)
        reach = reach_of(self._projection, runs.reach, runs.scales)
        bounds = covered_range(runs.bounds, runs.points)
        return novelty(self._projection, reach, bounds, z, self._flat(z))

    def truncate(self, rank: int) -> Surrogate:
        """The surrogate that the first `rank` runs give. No model is run."""
        if whole_number("rank", rank) > self.rank:
            raise ValueError(f"rank is {rank}, but this surrogate has only {self.rank} runs.")
        names = "low", "high", "indices", "points", "reach"
        by_run = {name: getattr(self._runs, name) for name in names}
        runs = self._runs._replace(**jax.tree.map(lambda rows: rows[:rank], by_run))
        layouts = self._low_layout, self._high_layout
        return Surrogate(self.low, layouts, runs, self.method, self._columns, self._origin)

    @property
    def low(self) -> Any:
        """The cheap model."""
        return self._low.value

    @property
    def rank(self) -> int:
        """The number of expensive runs."""
        return self._runs.indices.shape[-1]

    @property
    def indices(self) -> Int[Array, " rank"]:
        """The rows of the candidates that were picked, in order.

        It is -1 for a run of `start` that is not among the candidates.
        """
        return self._runs.indices

    @property
    def points(self) -> Float[Array, "rank dim"] | None:
        """The inputs at which the expensive model was run."""
        return self._runs.points

    @property
    def low_snapshots(self) -> PyTree:
        """The cheap model's outputs at `points`."""
        return self._low_layout.unflatten(self._runs.low)

    @property
    def high_snapshots(self) -> PyTree:
        """The expensive model's outputs at `points`."""
        return self._high_layout.unflatten(self._runs.high)

    @property
    def alpha(self) -> PyTree:
        """For each field, how much of the cheap residual is added back; zero for "projection"."""
        return self._high_layout.tree(self._projection.alpha)

    @property
    def error_estimate(self) -> PyTree:
        """For each field, the typical L2 error, from leaving out one run at a time.

        It is the mean over the runs of the error with which the others predict each. The L2 error
        is the root mean square over a field's points, of the length of a vector.

        It is NaN if an expensive run failed inside `jit`, where that cannot raise.
        """
        is_whole = jnp.all(jnp.isfinite(self._runs.high))
        return self._high_layout.tree(jnp.where(is_whole, self._projection.errors, jnp.nan))

    @property
    def field_errors(self) -> PyTree:
        """Another name for `error_estimate`."""
        return self.error_estimate

    def _flat(self, z: ArrayLike) -> Float[Array, " low"]:
        return self._low_layout.flatten(self._check_cheap(cheap_output(self.low, self.points, z)))

    def _check_cheap(self, output: PyTree) -> PyTree:
        expected = self._low_layout
        output = as_arrays("low_output", in_order(output, self._columns), expected)
        output = without_later_fields(output, len(expected.shapes))
        leaves = jax.tree.leaves(output)
        batch_axes = max(0, np.ndim(leaves[0]) - len(expected.shapes[0])) if leaves else 0
        given = Layout.of(output, batch_axes)
        if (given.names, given.shapes) != (expected.names, expected.shapes):
            raise ValueError(f"The cheap output is {given}, but the snapshots are {expected}.")
        return output

    def __repr__(self) -> str:
        known = not is_traced(self) and self.indices.ndim == 1
        estimate = f", error estimate: {summarise(self.error_estimate)}" if known else ""
        return f"Surrogate({self.method}, rank {self.rank}{estimate})"

    # By identity, since `jax.jit(surrogate)` hashes its argument and arrays have no hash.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other


def parts_of(surrogate: Surrogate) -> Parts:
    """Its layouts, its runs and their factorisation."""
    layouts = surrogate._low_layout, surrogate._high_layout
    return Parts(*layouts, surrogate._runs, surrogate._projection, surrogate._origin)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _reconstruct(
    basis: Projection, layouts: tuple[Layout, Layout], corrected: bool, output: PyTree
) -> PyTree:
    low = layouts[0].flatten(output)
    high = matmul(basis.coordinates(low), basis.lifted)
    return layouts[1].unflatten(high + layouts[1].spread(basis.alpha) * low if corrected else high)


def check_method(method: str, low: Layout | None = None, high: Layout | None = None) -> None:
    """Refuse an unknown method, or one that does not suit outputs with these layouts."""
    if method not in METHODS:
        raise ValueError(f'method must be "projection" or "corrected", not {method!r}.')
    if method == "corrected" and low is not None and high is not None and not low.matches(high):
        raise ValueError(
            'method="corrected" adds the cheap output to the answer, so both models must give '
            f"the same fields and shapes, but low gives {low} and high gives {high}. "
            'Interpolate the cheap output, or use method="projection".'
        )


def check_surrogate(surrogate: Surrogate, name: str = "surrogate") -> Surrogate:
    """Return `surrogate` if it is one."""
    if not isinstance(surrogate, Surrogate):
        raise ValueError(f"{name} must be a Surrogate, from fit or load, not {surrogate!r:.60}.")
    return surrogate
