"""The built-in cases' maps from z to a `Problem`."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._arrays import matmul, real_array
from bifijax.gas.boundaries import Outflow, Wall
from bifijax.gas.grids import Mesh
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.problem import Problem
from bifijax.sampling.inputs import Inputs


@dataclasses.dataclass(frozen=True)
class Family:
    """z -> Problem, as plain data, so that a saved surrogate can rebuild its cheap model."""

    mesh: Mesh
    knudsen: float | tuple[float, ...]

    def __call__(self, z: ArrayLike) -> Problem:
        raise NotImplementedError

    def inputs(self) -> Inputs:
        """The entries of z."""
        raise NotImplementedError


class DoublePeak(Family):
    def inputs(self) -> Inputs:
        return _inputs(density=_numbered("rho", 7), temperature=_numbered("T", 7), kernel=["z_b"])

    def __call__(self, z: ArrayLike) -> Problem:
        z, x, k = _vector(z, 15), unit_centers(self.mesh), np.arange(1, 8)[:, None]
        phase = 2 * np.pi * (k + 1) * x
        density = (2 + np.sin(2 * np.pi * x) + matmul(z[:7], 0.1 * np.sin(phase) / k)) / 3
        temperature = (3 + np.cos(2 * np.pi * x) + matmul(z[7:14], 0.1 * np.cos(phase) / k)) / 4
        gas = Maxwellian(density / 2, 0.2, temperature) + Maxwellian(density / 2, -0.2, temperature)
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.1, VHS(1 + 0.5 * z[14]))


class Sod(Family):
    def inputs(self) -> Inputs:
        return _inputs(temperature=_numbered("T", 7), kernel=_numbered("b", 8))

    def __call__(self, z: ArrayLike) -> Problem:
        z, k = _vector(z, 15), np.arange(1, 9)
        level = np.where(unit_centers(self.mesh) <= 0.5, 1, 1 / 8)
        gas = Maxwellian(level, 0.0, level * (1 + 0.2 * jnp.sum(z[:7] / k[:7])))
        kernel = VHS(1 + 0.25 * jnp.sum(z[7:] / k))
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.15, kernel, Outflow())


class Couette(Family):
    def inputs(self) -> Inputs:
        walls = ["z_T_left", "z_T_right", "z_speed", "z_accommodation"]
        return _inputs(walls=walls, kernel=["z_b", "z_exponent"])

    def __call__(self, z: ArrayLike) -> Problem:
        z = _vector(z, 6)
        speed, accommodation = 0.4 + 0.1 * z[2], 0.85 + 0.15 * z[3]
        walls = (
            Wall(0.9 + 0.1 * z[0], -speed, accommodation),
            Wall(1.1 + 0.1 * z[1], speed, accommodation),
        )
        kernel = VHS(0.09 * (1 + 0.2 * z[4]), 0.38 + 0.15 * z[5])
        gas = Maxwellian(1.0, 0.0, 1.0)
        return Problem(self.mesh, gas, np.array(self.knudsen), 1.0, kernel, walls, velocity_dim=3)


def _inputs(**groups: list[str]) -> Inputs:
    return Inputs.uniform([name for names in groups.values() for name in names], groups)


def _numbered(symbol: str, count: int) -> list[str]:
    return [f"z_{symbol}{k}" for k in range(1, count + 1)]


def unit_centers(mesh: Mesh) -> Float[np.ndarray, " cells"]:
    """The cells' centres on [0, 1], in float64 at any precision."""
    return (np.arange(mesh.cells) + 0.5) / mesh.cells


def _vector(z: ArrayLike, length: int) -> Float[Array, " dim"]:
    z = real_array("z", z)
    if z.shape != (length,):
        raise ValueError(f"z must have length {length} for this case, but has shape {z.shape}.")
    return z
