"""What happens at the ends of the mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, is_literal, positive_array
from bifijax.gas.initial import Maxwellian


class Boundary(eqx.Module):
    """The condition at one end."""

    def source(self) -> Maxwellian | None:
        """The gas that this end sends in, if it sends any of its own."""
        return None


class Periodic(Boundary):
    """What leaves by one end enters by the other.

    It takes no arguments, and is for both ends of a `Problem`. One end alone, or a steady problem,
    raises `ValueError`.
    """


class Outflow(Boundary):
    """Zero gradient: the gas outside is a copy of the last cell.

    It takes no arguments, and is for a `Problem`. It decides no steady state, so a steady problem
    raises `ValueError`.
    """


class Inflow(Boundary):
    """A reservoir outside an end or a side.

    It sets the molecules that enter, and not the state of the gas beside it. All others leave.

    Args:
        maxwellian: the reservoir's gas, with scalar arguments. For a `RealGas` it is in SI units.

    Raises:
        ValueError: if it is not one such `Maxwellian`.
    """

    maxwellian: Maxwellian

    def __check_init__(self) -> None:
        gas = self.maxwellian
        if not isinstance(gas, Maxwellian) or any(p.ndim for p in gas.profiles().values()):
            raise ValueError("Inflow takes one Maxwellian with scalar arguments.")

    def source(self) -> Maxwellian:
        return self.maxwellian


class Wall(Boundary):
    """A solid wall with Maxwell's reflection law.

    The molecules that leave it are::

        accommodation * diffuse + (1 - accommodation) * mirrored

    where diffuse is the wall's own Maxwellian, as dense as it must be to let no mass through. Each
    argument is a scalar, and may depend on z.

    Args:
        temperature: of the wall; in K for a `RealGas`.
        velocity: of the wall: along y, or on a level face of a `Rectangle` along x; in m/s for a
            `RealGas`. A literal 0 stays a Python number, for which `equinox.filter_grad` gives
            None; write `jnp.asarray(0.0)` to get its derivative.
        accommodation: from 0, a mirror or a plane of symmetry, to 1.

    Raises:
        ValueError: if an argument is out of range. If it depends on z, the run fails instead.
    """

    temperature: Float[Array, ""]
    velocity: Float[Array, ""] | float
    accommodation: Float[Array, ""]

    def __init__(
        self, temperature: ArrayLike, velocity: ArrayLike = 0.0, accommodation: ArrayLike = 1.0
    ) -> None:
        self.temperature = positive_array("The wall's temperature", temperature, max_ndim=0)
        # A literal zero stays a Python number, which proves that the wall drags no gas along.
        if is_literal(velocity, 0):
            self.velocity = 0.0
        else:
            self.velocity = checked_array("The wall's velocity", velocity, max_ndim=0)
        self.accommodation = checked_array(
            "accommodation",
            accommodation,
            max_ndim=0,
            valid=lambda a: (a >= 0) & (a <= 1),
            rule="between 0 (specular) and 1 (diffuse)",
        )

    def source(self) -> Maxwellian:
        sliding = None if is_literal(self.velocity, 0) else self.velocity
        return Maxwellian(1.0, 0.0, self.temperature, sliding)


PointFunction = Callable[[Any, Any], Wall | Inflow]


@jax.tree_util.register_pytree_node_class
class Varying:
    """A side or a block's wall that was given as a function, by its values at the side's points.

    As a pytree it is arrays alone, so that a function which reads z causes no new compilation.
    The function, which a finer mesh needs, does not survive a JAX transformation.

    Attributes:
        gas: what each point emits, with velocities along x and y. A wall's density means nothing.
        accommodation: one at an inflow.
        is_open: whether each point is an inflow.
        misfit: the share of the function's variation that the points miss.
    """

    def __init__(
        self,
        gas: Maxwellian,
        accommodation: Float[Array, " points"],
        is_open: tuple[bool, ...],
        misfit: Float[Array, ""] | float = 0.0,
        function: PointFunction | None = None,
    ) -> None:
        self.gas, self.accommodation = gas, accommodation
        self.is_open, self.misfit, self.function = is_open, misfit, function

    def source(self) -> Maxwellian:
        """As for a `Boundary`."""
        return self.gas

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[bool, ...]]:
        return (self.gas, self.accommodation, self.misfit), self.is_open

    @classmethod
    def tree_unflatten(cls, is_open: tuple[bool, ...], children: Any) -> Varying:
        gas, accommodation, misfit = children
        return cls(gas, accommodation, is_open, misfit)

    def __repr__(self) -> str:
        return f"Varying({len(self.is_open)} points)"


Side = Boundary | PointFunction | Varying


def check_side(name: str, side: Any) -> Side:
    """Return `side` if it can bound the gas of a `Rectangle`."""
    if isinstance(side, Wall | Inflow | Varying) or (callable(side) and not isinstance(side, type)):
        return side
    raise ValueError(
        f"{name} must be a Wall, an Inflow, or a function from a point (x, y) to either, not "
        f"{side!r:.60}. A plane of symmetry is Wall(temperature, accommodation=0.0)."
    )
