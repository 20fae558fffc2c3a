"""The boundary as the solvers see it: a row for each point, and a column for each parameter.

The table knows the Maxwellian that each point emits, and turns a wall's sliding into its velocity.
Any other parameter it only carries and converts: a wall's class declares it, and the wall law
(`solvers/wall_law.py`) reads it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bifijax._shared.arrays import precision
from bifijax.gas.initial import Maxwellian
from bifijax.gas.moments import Primitives

if TYPE_CHECKING:
    from bifijax.gas.boundary_nodes import BoundaryNodes


class Parameter(NamedTuple):
    """A scalar that describes a point of the boundary."""

    name: str
    default: float  # at the points whose condition does not have it
    unit: str | None = None  # a field of `Units`, or None for a pure number
    least: float = -math.inf  # a value outside these fails the run with `Status.BAD_WALL`
    most: float = math.inf

    def holds(self, values: Any) -> Any:
        """Whether each value lies in the range."""
        return (values >= self.least) & (values <= self.most)


# The Maxwellian that a point emits. A wall sets its density by the mass that arrives.
DENSITY = Parameter("density", 1.0, "density")
TEMPERATURE = Parameter("temperature", 1.0, "temperature")
VELOCITY_X = Parameter("velocity_x", 0.0, "speed")
VELOCITY_Y = Parameter("velocity_y", 0.0, "speed")
# A wall's speed along itself. A table holds it as a part of the two above.
SLIDING = Parameter("velocity", 0.0, "speed")
# A solid's own velocity. Its part along the wall joins them too, and the rest is the `RETREAT`.
TRANSLATION_X = Parameter("translation_x", 0.0, "speed")
TRANSLATION_Y = Parameter("translation_y", 0.0, "speed")
RETREAT = Parameter("retreat", 0.0, "speed")  # of a wall, along the normal out of the gas
ACCOMMODATION = Parameter("accommodation", 1.0, least=0.0, most=1.0)
# Cercignani and Lampis's accommodations. They act on the share that `ACCOMMODATION` leaves, which
# at their defaults is mirrored.
NORMAL = Parameter("normal", 0.0, least=0.0, most=1.0)
TANGENTIAL = Parameter("tangential", 0.0, least=0.0, most=1.0)
INTERNAL = Parameter("internal", 0.0, least=0.0, most=1.0)

Columns = dict[Parameter, Any]  # each a scalar, or one value a point
_EMITTED = DENSITY, VELOCITY_X, TEMPERATURE, VELOCITY_Y  # in the order of `Maxwellian`


@jax.tree_util.register_pytree_node_class
class BoundaryTable:
    """The conditions at the points of a whole boundary, or of a side that was given as a function.

    As a pytree it is arrays alone, so that a function which reads z causes no new compilation.
    The function, which a finer mesh needs, does not survive a JAX transformation.

    Attributes:
        columns: the values of each parameter that some point has.
        is_open: for each point, whether the gas that arrives there leaves for good.
        misfit: the share of the function's variation that the points miss.
    """

    def __init__(
        self,
        columns: Columns,
        is_open: Bool[np.ndarray, " points"],
        misfit: Float[Array, ""] | float = 0.0,
        function: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        self.columns, self.is_open, self.misfit, self.function = columns, is_open, misfit, function

    def __getitem__(self, parameter: Parameter) -> Float[Array, " points"]:
        default = np.full(len(self.is_open), parameter.default, precision())
        return jnp.asarray(self.columns.get(parameter, default))

    @property
    def gas(self) -> Maxwellian:
        """What each point emits. It is not checked, since a table may hold derivatives."""
        structure = jax.tree.structure(Maxwellian(1.0, 0.0, 1.0, 0.0))
        return jax.tree.unflatten(structure, [self[parameter] for parameter in _EMITTED])

    @property
    def accommodation(self) -> Float[Array, " points"]:
        """That column, under the name that a `Wall` gives it."""
        return self[ACCOMMODATION]

    def primitives(self, moving: int = 1) -> Primitives:
        """The `gas`, with rows for `moving` transverse velocities."""
        velocity: list[Any] = [self[VELOCITY_X], self[VELOCITY_Y], np.zeros(len(self.is_open))]
        return Primitives(self[DENSITY], jnp.stack(velocity[: 1 + moving]), self[TEMPERATURE])

    def in_frame(self, units: Mapping[str, Any], drift: Array) -> BoundaryTable:
        """The table in these units, for one who moves along y at `drift`."""
        columns = self.columns | {VELOCITY_Y: self[VELOCITY_Y] - drift}
        return BoundaryTable(in_units(columns, units), self.is_open)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[bool, ...]]:
        return (self.columns, self.misfit), tuple(self.is_open.tolist())

    @classmethod
    def tree_unflatten(cls, is_open: tuple[bool, ...], children: Any) -> BoundaryTable:
        return cls(children[0], np.array(is_open, bool), children[1])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "gas" in state:  # a pickle of the second release
            columns = columns_of(state.pop("gas")) | {ACCOMMODATION: state.pop("accommodation")}
            state |= {"columns": columns, "is_open": np.array(state["is_open"], bool)}
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"BoundaryTable({len(self.is_open)} points)"


def columns_of(gas: Maxwellian) -> Columns:
    """The parameters of a point that emits `gas`."""
    return dict(zip(_EMITTED, gas.profiles().values()))


def is_felt(columns: Columns, has_internal_energy: bool) -> Any:
    """Whether each point exchanges anything with the gas, which a mirror does not."""
    shares = [ACCOMMODATION, NORMAL, TANGENTIAL] + [INTERNAL] * has_internal_energy
    return sum(columns.get(share, share.default) for share in shares) > 0


def in_units(columns: Columns, units: Mapping[str, Any]) -> Columns:
    """Divide each parameter by its unit."""
    return {p: values / units[p.unit] if p.unit else values for p, values in columns.items()}


def joined(parts: Sequence[Columns], counts: Sequence[int]) -> Columns:
    """One after another, the columns of parts that have so many points each."""

    def column(parameter: Parameter) -> Array:
        values = [part.get(parameter, parameter.default) for part in parts]
        return jnp.concatenate([jnp.full(n, v, precision()) for v, n in zip(values, counts)])

    return {parameter: column(parameter) for parameter in sorted(set().union(*parts))}


def table_of(
    columns: Columns, is_open: Any, sides: Int[np.ndarray, " points"], directions: Any = None
) -> BoundaryTable:
    """The table of points on these `sides` of their elements.

    An upright wall slides along y, and a level one along x. A warped one has `directions`, as
    `BoundaryNodes` gives them.
    """
    table = BoundaryTable(dict(columns), np.array(is_open, bool))
    sliding = table.columns.pop(SLIDING, 0.0)
    if directions is not None:
        if TRANSLATION_X in columns:
            translation = jnp.stack([table.columns.pop(p) for p in (TRANSLATION_X, TRANSLATION_Y)])
            table.columns[RETREAT], along = jnp.sum(directions * translation, axis=1)
            sliding += along
        for parameter, tangent in zip((VELOCITY_X, VELOCITY_Y), directions[1]):
            table.columns[parameter] = table[parameter] + sliding * tangent
        return table
    if TRANSLATION_X in columns:
        along_x, along_y = table.columns.pop(TRANSLATION_X), table.columns.pop(TRANSLATION_Y)
        sliding += jnp.where(sides < 2, along_y, along_x)
        across = jnp.where(sides < 2, along_x, along_y)
        table.columns[RETREAT] = table[RETREAT] + np.where(sides % 2, 1, -1) * across
    for parameter, is_along in (VELOCITY_X, sides >= 2), (VELOCITY_Y, sides < 2):
        table.columns[parameter] = table[parameter] + jnp.where(is_along, sliding, 0.0)
    return table


def given_table(conditions: Sequence[Any], owner: Int[np.ndarray, " points"]) -> BoundaryTable:
    """The parameters as given, where each point takes the condition of its `owner`."""
    counts = np.bincount(owner, minlength=len(conditions)).tolist()
    is_open = [np.broadcast_to(c.is_open, count) for c, count in zip(conditions, counts)]
    columns = joined([condition.columns for condition in conditions], counts)
    return BoundaryTable(columns, np.concatenate(is_open))


def whole_table(conditions: Sequence[Any], nodes: BoundaryNodes) -> BoundaryTable:
    """The table of a whole boundary."""
    given = given_table(conditions, nodes.owner)
    return table_of(given.columns, given.is_open, nodes.side, nodes.directions)


def table_of_ends(ends: Sequence[Any]) -> BoundaryTable:
    """The table of the left and the right end of a line."""
    given = given_table(ends, np.arange(2))
    return table_of(given.columns, given.is_open, np.arange(2))
