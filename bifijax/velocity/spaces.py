"""The ways in which a solver holds the velocities of each cell.

Every one is an array [component, v_x, cell], so one transport step serves them all.
"""

import abc
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul, precision
from bifijax._shared.fusion import sum_of_products
from bifijax.gas.moments import Conserved, Primitives, squared
from bifijax.velocity.equilibrium import (
    discrete_gaussian,
    quadrature_error,
    with_hermite_moments,
    with_moments,
)
from bifijax.velocity.grids import Axis, HalfRangeGrid, VelocityGrid, axes_of
from bifijax.velocity.round.disc import Disc

Field = Float[Array, "components vx cells"]

# Polynomials in the transverse velocities, as {(power of v_y, power of v_z): coefficient}.
TRANSVERSE: dict[str, dict[tuple[int, int], float]] = {
    "mass": {(0, 0): 1.0},
    "y": {(1, 0): 1.0},
    "z": {(0, 1): 1.0},
    "energy": {(2, 0): 0.5, (0, 2): 0.5},
    "yy": {(2, 0): 1.0},
    "yz": {(1, 1): 1.0},
    "y energy": {(3, 0): 0.5, (1, 2): 0.5},
    "z energy": {(2, 1): 0.5, (0, 3): 0.5},
}


class Space(abc.ABC):
    """A representation in `dim` velocity dimensions, with motion on `moving` transverse axes."""

    dim: int
    moving: int
    speeds: Float[np.ndarray, " vx"]  # increasing, and symmetric about zero
    freedom: Any = 0  # the internal degrees of freedom of a molecule

    @abc.abstractmethod
    def maxwellian(self, gas: Primitives) -> Field:
        """The gas in equilibrium."""

    @abc.abstractmethod
    def conserved(self, f: Field) -> Conserved:
        """Integrate against 1, v and |v|^2 / 2."""

    def velocity(self, axis: int) -> Float[np.ndarray, "_ _ 1"]:
        """v_x at each entry of f, or in the space of a rectangle v_y too."""
        return self.speeds[None, :, None]

    def reflect(self, f: Field, axis: int = 0) -> Field:
        """Reverse that component of the velocity, as a specular wall does."""
        if axis == 0:
            return f[:, ::-1]
        return f.reshape(-1, len(self.speeds), *f.shape[1:])[:, ::-1].reshape(f.shape)


class State(NamedTuple):
    """What elastic collisions leave unchanged. The temperature is the translational one."""

    gas: Primitives
    internal: Float[Array, " cells"] | None = None  # the mean energy inside a molecule, if any


class Equilibrium(NamedTuple):
    """The Maxwellian of a `State`, kept as one factor for each stored axis (x first)."""

    gas: Primitives
    gaussians: tuple[Any, ...]  # each a `DiscreteGaussian`, or across an axis a `DiscGaussian`
    factors: tuple[Float[Array, "_ cells"], ...]
    internal: Float[Array, " cells"] | None = None

    @property
    def state(self) -> State:
        """Without the factors."""
        return State(self.gas, self.internal)


Orders = tuple[int, int, int]  # of a product of Hermite polynomials in c_x, c_y and c_z


class KineticSpace(Space):
    """Values on the nodes of a velocity grid."""

    disc: Disc | None = None  # about an axis, the nodes across it
    holds_moments_in_y = False  # in place of values on nodes

    def __init__(self, grid: VelocityGrid | HalfRangeGrid, dim: int, moving: int) -> None:
        self.axes: list[Axis] = [axes_of(grid)[0]]  # those that are stored, x first
        self.whole_axes = list(self.axes)  # the same, with none mirrored
        self.dim, self.moving, self.speeds = dim, moving, self.axes[0].nodes

    @abc.abstractmethod
    def across(self, name: str) -> Float[np.ndarray, " components"]:
        """The weights of the components that integrate a polynomial of `TRANSVERSE`."""

    @abc.abstractmethod
    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        """The components of the transverse function whose Hermite moment (j, k) alone is one."""

    @abc.abstractmethod
    def values(self, local: Equilibrium) -> Field:
        """Multiply the factors out."""

    @abc.abstractmethod
    def distribution(self, f: Field) -> Float[Array, "cells *velocity"]:
        """f as users see it: on the whole of each axis that is stored, x first."""

    @abc.abstractmethod
    def over_z(self, f: Any) -> Any:
        """The integral over v_z of an array whose first axis is the components."""

    def parts(self, orders: Orders) -> tuple[int, tuple[int, int]]:
        """The order along f's second axis, and the arguments of `hermite_across`."""
        return orders[0], orders[1:]

    def hermite_along(self, local: Equilibrium, moments: Sequence[Any]) -> Array:
        """The function on f's second axis that has these four Hermite moments."""
        return with_hermite_moments(
            self.axes[0], local.gaussians[0], local.gas.temperature, moments
        )

    def streaming_weights(self, dim: int) -> Float[np.ndarray, "_ vx 1"]:
        """Positive ones, that integrate over the velocities along a mesh's `dim` axes."""
        axis, velocity = self.axes[0], map(self.velocity, range(dim))
        weights = [axis.weights[np.searchsorted(axis.nodes, v)] for v in velocity]
        return np.prod(np.broadcast_arrays(*weights), axis=0)

    def quadrature_error(self, gas: Primitives) -> Float[Array, " cells"]:
        """The worst relative error in the low moments of the Maxwellian, sampled on the nodes."""
        errors = [
            quadrature_error(a, u, gas.temperature) for a, u in zip(self.axes, self.means(gas))
        ]
        return jnp.max(jnp.stack(errors), axis=0)

    def nodes(self, drift: Float[Array, ""]) -> tuple[Array, ...]:
        """Those of `distribution`, if the grid moves along y at `drift`."""
        nodes = [jnp.asarray(axis.nodes, precision()) for axis in self.whole_axes]
        return tuple(v + drift if axis == 1 else v for axis, v in enumerate(nodes))

    def translational(self, f: Field) -> Field:
        """The components that count molecules, without any that hold their internal energy."""
        return f

    def velocity(self, axis: int) -> Float[np.ndarray, "_ _ 1"]:
        along_y = np.resize(self.speeds, len(self.across("mass")))
        return along_y[:, None, None] if axis else super().velocity(axis)

    def means(self, gas: Primitives) -> list[Any]:
        """The gas's velocity on each of the three axes."""
        return [*jnp.unstack(gas.velocity), 0.0, 0.0][:3]

    def integral(self, power: int, name: str = "mass") -> Float[np.ndarray, "components vx"]:
        """The weights that integrate f against v_x^power times a transverse polynomial."""
        return np.outer(self.across(name), self.axes[0].weights * self.speeds**power)

    @functools.cached_property
    def invariants(self) -> Float[np.ndarray, "conserved components vx"]:
        """1, v and |v|^2 / 2, times the quadrature weights."""
        momenta = [self.integral(1), *(self.integral(0, name) for name in "yz"[: self.moving])]
        energy = self.integral(2) / 2 + self.integral(0, "energy")
        return np.stack([self.integral(0), *momenta, energy])

    def equilibrium(self, gas: Primitives, internal: Array | None = None) -> Equilibrium:
        """The factors of the Maxwellian whose discrete moments are exactly those of a `State`."""
        means = self.means(gas)
        gaussians = [discrete_gaussian(a, u, gas.temperature) for a, u in zip(self.axes, means)]
        central = (1.0, 0.0, gas.temperature, 0.0)
        factors = [with_moments(axis, g, central) for axis, g in zip(self.axes, gaussians)]
        return Equilibrium(gas, tuple(gaussians), tuple(factors), internal)

    def maxwellian(self, gas: Primitives) -> Field:
        return self.values(self.equilibrium(gas))

    def conserved(self, f: Field) -> Conserved:
        return integrate(self.invariants, f)

    def elastic_conserved(self, f: Field) -> Conserved:
        """Those that give a `State`: the conserved moments, and after them any internal energy."""
        return self.conserved(f)

    def expansion(self, local: Equilibrium, moments: Mapping[Orders, Any]) -> Field:
        """Grad's series about `local`: these Hermite moments, and zero for the others.

        The polynomials are 1, c, c^2 - T and c^3 - 3 T c on each axis, with c = v - u.
        """
        along: list[Any] = [0.0] * 4
        split = {self.parts(orders): moment for orders, moment in moments.items()}
        across = {part: self.hermite_across(local, *part) for part in {part for _, part in split}}
        for (i, part), moment in split.items():
            term = moment * across[part]
            along[i] = term if is_literal(along[i], 0) else along[i] + term
        return self.hermite_along(local, along)

    def central(self, gas: Primitives, conserved: Conserved) -> tuple[Array, Array, Array]:
        """The moments of f about the gas, from its conserved ones. With c = v - u, they are

        mass = <1>,    momentum = <c>,    excess = <|c|^2> / dim - T mass.
        """
        mass, momentum = conserved[0], conserved[1:-1] - gas.velocity * conserved[0]
        drift = 2 * sum_of_products(gas.velocity, momentum) + squared(gas.velocity) * mass
        excess = (2 * conserved[-1] - drift) / self.dim - gas.temperature * mass
        return mass, momentum, excess


class TransientSpace(KineticSpace):
    """What a transient run needs of a space besides."""

    @abc.abstractmethod
    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        """Convert one cell's f[v_x, v_y(, v_z)] on a `VelocityGrid`; no axis may be mirrored."""

    @abc.abstractmethod
    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array]:
        """The pressure tensor and the heat flux, with cells first."""

    @abc.abstractmethod
    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        """A function as narrow as the gas that has exactly these conserved moments."""


def transverse_polynomial(name: str, dim: int) -> dict[tuple[int, int], float]:
    """A polynomial of `TRANSVERSE`, without v_z in two velocity dimensions."""
    return {powers: c for powers, c in TRANSVERSE[name].items() if dim == 3 or not powers[1]}


def integrate(weights: Float[np.ndarray, "*rows components vx"], f: Array) -> Array:
    """Sum weights * f over the velocities, which are the first two axes of f."""
    flat = weights.reshape(-1, math.prod(f.shape[:2]))
    return matmul(flat, f.reshape(flat.shape[1], -1)).reshape(*weights.shape[:-2], *f.shape[2:])
