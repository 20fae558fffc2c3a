"""The bi-fidelity surrogate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, UInt32

from bifijax._shared.arrays import is_traced, real_array, whole_number
from bifijax._shared.fields import later_field, unpickle, without_later_fields
from bifijax._shared.labels import Names, labelled, names_of
from bifijax._shared.trees import ByIdentity, Layout, summarise
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.cheap_runs import cheap_output, checked_input
from bifijax.surrogate.extrapolation import beyond_candidates, bulk_of, warn_if_far
from bifijax.surrogate.informed.blend import Blend, blend, features_of
from bifijax.surrogate.informed.survey import Survey, survey_of
from bifijax.surrogate.methods import Parts, Runs, check_method, informed_answer, projected_answer
from bifijax.surrogate.novelty import covered_range, novelty, reach_of
from bifijax.surrogate.projection import Projection, project
from bifijax.surrogate.snapshots import as_arrays, given_runs, in_order
from bifijax.surrogate.weights import Weights, column_scales

# Picks that lie close were chosen for what they add. Runs made elsewhere may be repeats that
# differ in their last printed digits.
_TWINS_IF_PICKED, _TWINS_IF_GIVEN = 1e-6, 1e-2


class Surrogate(eqx.Module):
    """A function z -> output that costs one cheap run and stands in for the expensive model.

    Make one with `fit`, `Surrogate.from_snapshots` or `load`. Call it with one z of shape (dim,):
    the output has the expensive model's fields, shapes and units. It works under `jit`, `vmap` and
    `grad`, and it is a pytree. It fails where its cheap model does, and in the same way.

    Outside its candidates' range it can be worse than its cheap model. Far outside, a plain call
    and an analysis warn. In a sweep, under a transform or after `from_snapshots`, check `novelty`.

    Attributes:
        method: "projection", "corrected" or "informed".
    """

    method: str = eqx.field(static=True)
    _low: ByIdentity = eqx.field(static=True)
    _low_layout: Layout
    _high_layout: Layout
    _runs: Runs
    _projection: Projection
    _columns: tuple[Any, ...] | None = later_field(None, static=True)  # of a data frame
    _origin: UInt32[Array, " 4"] | None = later_field(None, derived=True)  # see `origin_of`
    _names: Names = later_field(None, derived=True, static=True)  # of the inputs
    _survey: Survey | None = later_field(None)  # these two are for the informed method
    _blend: Blend | None = later_field(None)

    __setstate__ = unpickle

    def __init__(
        self,
        low: Callable[..., PyTree] | None,
        layouts: tuple[Layout, Layout],
        runs: Runs,
        method: str,
        columns: tuple[Any, ...] | None = None,
        origin: UInt32[Array, " 4"] | None = None,
        names: Names = None,
        survey: Survey | None = None,
    ) -> None:
        if low is not None and not callable(low):
            raise ValueError(f"low must be the cheap model, a function of z, not {low!r:.60}.")
        check_method(method, *layouts)
        self.method, self._low, self._runs = method, ByIdentity(low), runs
        self._low_layout, self._high_layout = layouts
        self._columns, self._origin, self._names, self._survey = columns, origin, names, survey
        closeness = _TWINS_IF_GIVEN if runs.reach is None else _TWINS_IF_PICKED
        rest = runs.indices >= 0, closeness, layouts[1]
        self._projection, self._blend = project(*runs[:4], *rest, method == "corrected"), None
        if method == "informed":
            self._blend = blend(self._projection, survey, runs.points, runs.low, runs.high, *rest)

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
                `sweep`; best in the order in which `select` picked them. Tables pair by index.
            method: as for `fit`.
            weights: as for `select`. Use "balanced" if the fields differ in scale.
            points: the inputs of the runs, with shape (rank, dim). "informed" needs them.

        Raises:
            ValueError: if the numbers of rows differ, a run is not finite, or labels conflict.
        """
        given = given_runs(low_snapshots, high_snapshots, points, names_of(low), method)
        cheap, rows, survey = given.low, given.points, None
        if method == "informed":
            if rows is None:
                raise ValueError('method="informed" needs the inputs of the runs. Give points.')
            survey = survey_of(rows, cheap, False)
        if given.columns is not None and hasattr(weights, "iloc"):
            weights = np.asarray(in_order(weights, given.columns))
        scales, indices = column_scales(weights, given.layouts[0], cheap), jnp.arange(len(cheap))
        runs = Runs(cheap, given.high, scales, given.round_off, indices, rows)
        return cls(low, given.layouts, runs, method, given.columns, None, given.names, survey)

    def __call__(self, z: ArrayLike) -> PyTree:
        """The estimate of the expensive model's output at `z`."""
        z = labelled(z, self)
        answer = self.reconstruct(cheap_output(self.low, self.points, z), z)
        if not is_traced(z):
            zs = np.asarray(z, float).reshape(1, -1)
            warn_if_far("surrogate", zs, beyond_candidates(zs, self._runs.bounds))
        return answer

    def __bifijax_names__(self) -> Names:
        return self._names or names_of(self.low)

    def __bifijax_check__(self, inputs: Inputs) -> None:
        """Warn if the inputs of an analysis lie far from the candidates."""
        zs = bulk_of(inputs)
        warn_if_far("surrogate", zs, beyond_candidates(zs, self._runs.bounds), inputs.names)

    def reconstruct(self, low_output: PyTree, z: ArrayLike | None = None) -> PyTree:
        """The answer for an output of the cheap model, or for many along leading axes.

        Args:
            low_output: with the fields and shapes of the cheap snapshots.
            z: the input of each, with the same leading axes. Only "informed" reads it.
        """
        low_output = self._check_cheap(low_output)
        layouts = self._low_layout, self._high_layout
        if self._blend is None or self._survey is None:
            return projected_answer(
                self._projection, layouts, self.method == "corrected", low_output
            )
        if z is None:
            raise ValueError("An informed surrogate also sees z. Call reconstruct(low_output, z).")
        z, leaf = real_array("z", labelled(z, self)), jax.tree.leaves(low_output)[0]
        batch = np.shape(leaf)[: np.ndim(leaf) - len(layouts[0].shapes[0])]
        if z.shape != (wanted := (*batch, self._survey.standard.shape[-1])):
            raise ValueError(f"z must have shape {wanted} for this low_output, not {z.shape}.")
        return informed_answer(self._projection, self._survey, self._blend, layouts, low_output, z)

    def coefficients(self, z: ArrayLike) -> PyTree:
        """The weight of each expensive run in the answer at `z`, with shape (rank,).

        With "informed" each field has its own, so they are a pytree like the output.
        """
        low = self._flat(z := labelled(z, self))
        if self._blend is None or self._survey is None:
            return self._projection.coefficients(low)
        features = features_of(self._projection, self._survey, low, real_array("z", z))
        return self._high_layout.tree(self._blend.shares(self._high_layout, features, low))

    def novelty(self, z: ArrayLike) -> Float[Array, ""]:
        """How far the cheap output at `z` lies from the basis, where the worst candidate is 1.

        Well above 1, `z` is unlike every candidate and `error_estimate` does not hold for it.
        An input that the cheap model does not see cannot show here. Where the basis spans every
        cheap output, as for a scalar, or the method is "informed", it also says how far `z` lies
        beyond the candidates.
        """
        runs, z = self._runs, checked_input(self.points, labelled(z, self))
        reach = reach_of(self._projection, runs.reach, runs.scales)
        bounds = covered_range(runs.bounds, runs.points)
        return novelty(self._projection, reach, bounds, z, self._flat(z), self._blend is not None)

    def truncate(self, rank: int) -> Surrogate:
        """The surrogate that the first `rank` runs give. No model is run."""
        if whole_number("rank", rank) > self.rank:
            raise ValueError(f"rank is {rank}, but this surrogate has only {self.rank} runs.")
        names = "low", "high", "indices", "points", "reach"
        by_run = {name: getattr(self._runs, name) for name in names}
        runs = self._runs._replace(**jax.tree.map(lambda rows: rows[:rank], by_run))
        return with_runs(self, runs)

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
        return self._high_layout.tree((self._blend or self._projection).alpha)

    @property
    def error_estimate(self) -> PyTree:
        """For each field, the typical L2 error, from leaving out one run at a time.

        It is the mean over the runs of the error with which the others predict each. The L2 error
        is the root mean square over a field's points, of the length of a vector. "informed" also
        allows for how much nearer to the runs the candidates lie than the runs do to each other.

        It is NaN if an expensive run failed inside `jit`, where that cannot raise.
        """
        is_whole = jnp.all(jnp.isfinite(self._runs.high))
        return self._high_layout.tree(jnp.where(is_whole, parts_of(self).errors, jnp.nan))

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
    errors = (surrogate._blend or surrogate._projection).errors
    runs, basis = surrogate._runs, surrogate._projection
    return Parts(*layouts, runs, basis, errors, surrogate._origin, surrogate._survey)


def with_runs(surrogate: Surrogate, runs: Runs) -> Surrogate:
    """The like surrogate from other runs."""
    layouts = surrogate._low_layout, surrogate._high_layout
    rest = surrogate._columns, surrogate._origin, surrogate._names, surrogate._survey
    return Surrogate(surrogate.low, layouts, runs, surrogate.method, *rest)


def check_surrogate(surrogate: Surrogate, name: str = "surrogate") -> Surrogate:
    """Return `surrogate` if it is one."""
    if not isinstance(surrogate, Surrogate):
        raise ValueError(f"{name} must be a Surrogate, from fit or load, not {surrogate!r:.60}.")
    return surrogate
