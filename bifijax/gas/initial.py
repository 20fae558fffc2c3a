"""Initial data: Maxwellians, their mixtures, and arbitrary distributions."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, positive_array, real_array
from bifijax.gas.moments import Primitives


class InitialData(eqx.Module):
    """A distribution of velocities in each cell. `a + b` is the mixture of two."""

    @abc.abstractmethod
    def parts(self) -> tuple[Maxwellian | Distribution, ...]:
        """The terms of the mixture."""

    def __add__(self, other: InitialData) -> Mixture:
        if not isinstance(other, InitialData):
            return NotImplemented
        return Mixture(self.parts() + other.parts())

    def __radd__(self, other: int) -> InitialData:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()


class Maxwellian(InitialData):
    """A gas in local equilibrium. `a + b` is the mixture of two.

    In d velocity dimensions, with u = (velocity, transverse, 0) and T = temperature::

        f = density (2 pi T)^(-d/2) exp(-|v - u|^2 / (2 T))

    Each argument is a scalar, or has the mesh's shape, and may depend on z. The units are the
    solver's, in which the pressure is density * temperature. For a `RealGas` they are 1/m^3, m/s
    and K.

    Args:
        density: positive.
        velocity: along x.
        temperature: positive.
        transverse: the velocity along y. Leave it out if there is none: `Boltzmann` then
            stores only v_y > 0, which halves its work.

    Raises:
        ValueError: if a value is not finite, or not positive where it must be. If it depends on z,
            the run fails instead.
    """

    density: Float[Array, "..."]
    velocity: Float[Array, "..."]
    temperature: Float[Array, "..."]
    transverse: Float[Array, "..."] | None

    def __init__(
        self,
        density: ArrayLike,
        velocity: ArrayLike,
        temperature: ArrayLike,
        transverse: ArrayLike | None = None,
    ) -> None:
        self.density = positive_array("density", density, max_ndim=2)
        self.velocity = checked_array("velocity (along x)", velocity, max_ndim=2)
        self.temperature = positive_array("temperature", temperature, max_ndim=2)
        self.transverse = (
            None if transverse is None else checked_array("transverse", transverse, max_ndim=2)
        )

    def parts(self) -> tuple[Maxwellian]:
        return (self,)

    def profiles(self) -> dict[str, Array]:
        """The arguments that were given, by name."""
        names = ("density", "velocity", "temperature", "transverse")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the profiles together; one cell if there is none."""
        return jnp.broadcast_shapes((1,), *(values.shape for values in self.profiles().values()))

    def primitives(self, cells: int | tuple[int, ...], moving: int) -> Primitives:
        """The gas in each cell, with rows for `moving` transverse velocities."""
        rows = [self.velocity, 0.0 if self.transverse is None else self.transverse, 0.0]
        density, temperature, *velocity = (
            jnp.broadcast_to(row, cells)
            for row in (self.density, self.temperature, *rows[: 1 + moving])
        )
        return Primitives(density, jnp.stack(velocity), temperature)


class Distribution(InitialData):
    """Any initial distribution, in the solver's units. It may be added to a `Maxwellian`.

    Args:
        f: a function f(x, v) of one position and one velocity vector, written in `jax.numpy`; or
            its values on a velocity grid, with shape (cells, nodes, nodes[, nodes]) or without the
            first axis for a uniform gas.
        grid: for values, the `VelocityGrid` that they lie on: a solver without a grid needs it, and
            a kinetic solver accepts only its own. For a function, the grid on which its moments are
            integrated; by default the solver's box with at least 48 nodes, or
            `VelocityGrid(64, 12)` if the solver has no box.

    Raises:
        ValueError: when it is solved, if the values do not lie on the solver's grid.
    """

    f: Callable[[Array, Array], ArrayLike] | Float[Array, "..."]
    grid: Any

    def __init__(
        self, f: Callable[[Array, Array], ArrayLike] | ArrayLike, grid: Any = None
    ) -> None:
        self.f = f if callable(f) else real_array("f", f)
        self.grid = grid

    def parts(self) -> tuple[Distribution]:
        return (self,)


class Mixture(InitialData):
    """The sum of several distributions."""

    terms: tuple[Maxwellian | Distribution, ...]

    def parts(self) -> tuple[Maxwellian | Distribution, ...]:
        return self.terms
