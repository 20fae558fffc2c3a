"""The ways in which a solver holds the velocities of each cell.

Every one is an array [component, v_x, cell], so one transport step serves them all.
"""

import abc
import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import once, repeated, sum_nodes, weighted_sum
from bifijax.gas.moments import Conserved, Primitives, squared
from bifijax.velocity.equilibrium import Axis, Bell, bell, with_moments
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.transforms import unfold

Field = Float[Array, "components vx cells"]


class Space(abc.ABC):
    """A representation in `dim` velocity dimensions, with motion on `moving` transverse axes."""

    dim: int
    moving: int
    speeds: Float[np.ndarray, " vx"]  # increasing, and symmetric about zero

    @abc.abstractmethod
    def maxwellian(self, gas: Primitives) -> Field:
        """The gas in equilibrium."""

    @abc.abstractmethod
    def conserved(self, f: Field) -> Conserved:
        """Integrate against 1, v and |v|^2 / 2."""

    def reflect(self, f: Field) -> Field:
        """Reverse v_x, as a specular wall does."""
        return f[:, ::-1]


class Equilibrium(NamedTuple):
    """The local Maxwellian, kept as one factor for each stored axis (x first)."""

    gas: Primitives
    bells: tuple[Bell, ...]
    factors: tuple[Float[Array, "_ cells"], ...]


class KineticSpace(Space):
    """Values on the nodes of a velocity grid."""

    def __init__(self, grid: VelocityGrid, dim: int, moving: int) -> None:
        self.grid, self.dim, self.moving, self.speeds = grid, dim, moving, grid.centers
        self.axes = [Axis(grid.centers, grid.spacing, False)]

    @property
    @abc.abstractmethod
    def invariants(self) -> Float[np.ndarray, "conserved components vx"]:
        """1, v and |v|^2 / 2, times the quadrature weights."""

    @abc.abstractmethod
    def values(self, local: Equilibrium) -> Field:
        """Multiply the factors out."""

    @abc.abstractmethod
    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        """Convert one cell's f[v_x, v_y(, v_z)]; no axis may be mirrored."""

    @abc.abstractmethod
    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        """A function as narrow as the gas that has exactly these conserved moments."""

    @abc.abstractmethod
    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array, Array]:
        """The distribution, the pressure tensor and the heat flux, with cells first."""

    def equilibrium(self, gas: Primitives) -> Equilibrium:
        """The factors of the Maxwellian whose discrete moments are exactly those of `gas`."""
        means = [*gas.velocity, 0.0, 0.0]
        bells = [bell(axis, mean, gas.temperature) for axis, mean in zip(self.axes, means)]
        central = (1.0, 0.0, gas.temperature, 0.0)
        factors = [with_moments(axis, b, central) for axis, b in zip(self.axes, bells)]
        return Equilibrium(gas, tuple(bells), tuple(factors))

    def maxwellian(self, gas: Primitives) -> Field:
        return self.values(self.equilibrium(gas))

    def conserved(self, f: Field) -> Conserved:
        weights = self.invariants
        return matmul(weights.reshape(len(weights), -1), f.reshape(-1, f.shape[-1]))

    def _central(self, gas: Primitives, conserved: Conserved) -> tuple[Array, Array, Array]:
        """Mass, momentum in the frame of the gas, and each axis's excess second moment."""
        mass, momentum = conserved[0], conserved[1:-1] - gas.velocity * conserved[0]
        drift = 2 * sum(gas.velocity * momentum) + squared(gas.velocity) * mass
        return mass, momentum, (2 * conserved[-1] - drift) / self.dim - gas.temperature * mass


class FullSpace(KineticSpace):
    """Every velocity, except the negative half of each axis on which the gas is even."""

    def __init__(self, grid: VelocityGrid, dim: int, moving: int) -> None:
        super().__init__(grid, dim, moving)
        half = Axis(grid.centers[grid.nodes // 2 :], grid.spacing, True)
        self.axes += [self.axes[0]] * moving + [half] * (dim - 1 - moving)
        self.mirrored = tuple(axis.mirrored for axis in self.axes[:0:-1])
        self.shape = tuple(len(axis.nodes) for axis in self.axes[::-1])

    @functools.cached_property
    def invariants(self) -> Float[np.ndarray, "conserved components vx"]:
        v = np.meshgrid(*[axis.nodes for axis in self.axes[::-1]], indexing="ij")[::-1]
        rows = np.stack([np.ones(self.shape), *v[: 1 + self.moving], sum(c * c for c in v) / 2])
        return rows.reshape(len(rows), -1, self.grid.nodes) * math.prod(a.weight for a in self.axes)

    def values(self, local: Equilibrium) -> Field:
        return _outer([local.gas.density * local.factors[0], *local.factors[1:]])

    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        return f.T.reshape(-1, self.grid.nodes)

    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        mass, momentum, excess = self._central(local.gas, conserved)
        terms = []
        for i, (axis, base, drift) in enumerate(zip(self.axes, local.bells, [*momentum, 0.0, 0.0])):
            own, factors = (0.0 if i else mass), list(local.factors)
            temperature = local.gas.temperature
            central = (own, drift, own * temperature + excess, 3 * temperature * drift)
            factors[i] = once(with_moments(axis, base, central))
            terms.append(_outer(factors))
        return sum(terms[1:], terms[0])

    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array, Array]:
        full = unfold(f.reshape(*self.shape, -1), self.mirrored).T
        nodes = np.stack(np.meshgrid(*[self.speeds] * self.dim, indexing="ij"), axis=-1)
        mean = jnp.pad(gas.velocity.T, ((0, 0), (0, self.dim - 1 - self.moving)))
        c = nodes.reshape(-1, self.dim) - mean[:, None]
        flux = c * full.reshape(len(full), -1, 1) * self.grid.spacing**self.dim
        heat = einsum("nvi,nv->ni", flux, jnp.sum(c * c, axis=-1) / 2)
        return full, einsum("nvi,nvj->nij", flux, c), heat


class ReducedSpace(KineticSpace):
    """The transverse velocities integrated out (Chu, 1965).

    The components are the mass, each transverse momentum and the transverse energy at each v_x.
    """

    @functools.cached_property
    def invariants(self) -> Float[np.ndarray, "conserved components vx"]:
        rows = np.zeros((3 + self.moving, 2 + self.moving, self.grid.nodes))
        rows[0, 0], rows[1, 0], rows[-1, 0] = 1, self.speeds, self.speeds**2 / 2
        rows[2:, 1:] = np.eye(1 + self.moving)[:, :, None]
        return rows * self.grid.spacing

    def conserved(self, f: Field) -> Conserved:
        return weighted_sum(
            self.invariants.reshape(3 + self.moving, -1), f.reshape(-1, f.shape[-1])
        )

    def per_mass(self, gas: Primitives) -> Float[Array, "components 1 cells"]:
        """What a unit of mass in equilibrium holds of each component."""
        return once(transverse_per_mass(gas, self.dim))[:, None]

    def values(self, local: Equilibrium) -> Field:
        return local.gas.density * self.per_mass(local.gas) * local.factors[0]

    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        v = [c.ravel() for c in np.meshgrid(*[self.speeds] * (self.dim - 1), indexing="ij")]
        weights = np.stack([np.ones_like(v[0]), *v, sum(c * c for c in v) / 2])
        return matmul(weights * self.grid.spacing ** len(v), f.reshape(len(f), -1).T)

    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        gas = local.gas
        mass, momentum, excess = self._central(gas, conserved)
        central = (mass, momentum[0], mass * gas.temperature + excess, 0.0)
        energy = sum(gas.velocity[1:] * momentum[1:]) + (self.dim - 1) * excess / 2
        transverse = jnp.stack([jnp.zeros_like(mass), *momentum[1:], energy])[:, None]
        along = with_moments(self.axes[0], local.bells[0], central)
        return self.per_mass(gas) * along + transverse * local.factors[0]

    def heat_flux(self, f: Field, gas: Primitives) -> Float[Array, " cells"]:
        """The heat flux along x."""

        def term(f: Field, node: Array, velocity: Array) -> Array:
            c, drift = node - velocity[0], velocity[1:]
            relative = f[-1] - sum(u * p for u, p in zip(drift, f[1:-1]))
            return c * (relative + (c * c + squared(drift)) / 2 * f[0])

        nodes = jnp.asarray(self.speeds[:, None])
        return once(self.grid.spacing * sum_nodes(term, (f, nodes), (gas.velocity,)))

    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array, Array]:
        c = self.speeds[:, None] - gas.velocity[0]
        carried = jnp.concatenate([c * f[:1], f[1:-1] - gas.velocity[1:, None] * f[0]])
        row = self.grid.spacing * jnp.sum(c * carried, axis=1).T
        across = (self.dim * gas.density * gas.temperature - row[:, 0]) / (self.dim - 1)
        pressure = across[:, None, None] * jnp.eye(self.dim)
        pressure = pressure.at[:, 0, : len(carried)].set(row).at[:, : len(carried), 0].set(row)
        return f[0].T, pressure, self.heat_flux(f, gas)[:, None] * jnp.eye(self.dim)[0]


def transverse_per_mass(gas: Primitives, dim: int) -> Float[Array, "components cells"]:
    """1, each transverse velocity, and the transverse energy of a unit of mass."""
    energy = (squared(gas.velocity[1:]) + (dim - 1) * gas.temperature) / 2
    return jnp.stack([jnp.ones_like(energy), *gas.velocity[1:], energy])


def _outer(factors: list[Array]) -> Field:
    """The product of one factor for each axis, x first."""
    across = factors[1]
    if len(factors) == 3:
        across = (factors[2][:, None] * across).reshape(-1, across.shape[-1])
    along = factors[0]
    return repeated(across, along.shape[:1]).swapaxes(0, 1) * repeated(along, across.shape[:1])
