"""Grad's thirteen moments, less those that vanish by symmetry, in three velocity dimensions."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import once
from bifijax.gas.moments import Conserved, Primitives, primitives
from bifijax.velocity.equilibrium import with_hermite_moments
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace, Orders, integrate

Rows = Float[Array, "moments cells"]


class Fields(NamedTuple):
    """What the moments say of the gas."""

    gas: Primitives
    pressure: Float[Array, "3 3 cells"]
    heat_flux: Float[Array, "3 cells"]


class Shapes(NamedTuple):
    """Functions of velocity at each point. Each is a sum of products, one an order in c_x."""

    along: Float[Array, "4 vx cells"]
    across: Float[Array, "shapes 4 components cells"]

    def combine(self, amounts: Rows) -> Field:
        """The sum of the first shapes, each times its amount at each point."""
        across = once(sum(shape * amount for shape, amount in zip(self.across, amounts)))
        return sum(a[:, None] * b for a, b in zip(across, self.along))  # type: ignore[return-value]

    def integrate(self, weights: Float[np.ndarray, "*rows components vx"]) -> Array:
        """The integrals of each shape, as [*rows, shape, cell]."""
        return einsum("...cv,ivx,kicx->...kx", weights, self.along, self.across)

    def at(self, point: int | np.ndarray) -> Float[Array, "components vx shapes ..."]:
        """The shapes of one point or of several, side by side."""
        return einsum("iv...,kic...->cvk...", self.along[..., point], self.across[..., point])


def heat_flux_shape(axis: int, dim: int) -> dict[Orders, float]:
    """The Hermite moments of M c_i (c^2 / T - d - 2) / ((d + 2) p T), which has unit heat flux."""
    unit = np.eye(3, dtype=int)
    shape = {}
    for other in range(dim):
        i, j, k = (unit[axis] + 2 * unit[other]).tolist()
        shape[i, j, k] = (6 if other == axis else 2) / (dim + 2)
    return shape


class Grad:
    """The moments of a kinetic space, and the functions that carry them.

    The rows are the conserved moments; then the fluxes along x of x momentum and of energy; and
    with motion along y, the integrals of v_x v_y and v_y^2, and the energy flux along y.
    """

    def __init__(self, space: KineticSpace) -> None:
        self.space, self.conserved = space, 3 + space.moving
        integral = space.integral
        rows = [*space.invariants, integral(2), integral(3) / 2 + integral(1, "energy")]
        if space.moving:
            energy_flux = integral(2, "y") / 2 + integral(0, "y energy")
            rows += [integral(1, "y"), integral(0, "yy"), energy_flux]
        self.weights: Float[np.ndarray, "moments components vx"] = np.stack(rows)

    def moments(self, f: Field) -> Rows:
        """Integrate f."""
        return integrate(self.weights, f)

    def fields(self, moments: Rows) -> Fields:
        """Take out the motion: P = <v v> - n u u, and q = <v v^2 / 2> - P u - E u."""
        gas = primitives(moments[: self.conserved], 3)
        energy, xx, flux_x, *along_y = moments[self.conserved - 1 :]
        zero = jnp.zeros_like(xx)
        xy, yy, flux_y = along_y or (zero, energy - xx / 2, zero)
        second = jnp.array([[xx, xy, zero], [xy, yy, zero], [zero, zero, 2 * energy - xx - yy]])
        u = _in_three_dimensions(gas.velocity)
        pressure = second - gas.density * u * u[:, None]
        heat_flux = jnp.stack([flux_x, flux_y, zero]) - sum(pressure * u[:, None]) - energy * u
        return Fields(gas, pressure, heat_flux)

    def observe(self, f: Field) -> tuple[Array, Array]:
        """The pressure tensor and the heat flux, with cells first."""
        fields = self.fields(self.moments(f))
        return jnp.moveaxis(fields.pressure, -1, 0), fields.heat_flux.T

    def relaxation(self, fields: Fields, rate: Array, prandtl: Any) -> Rows:
        """How the moments change if stress decays at `rate`, and heat flux at `prandtl * rate`."""
        gas = fields.gas
        stress = fields.pressure - gas.density * gas.temperature * np.eye(3)[..., None]
        work = sum(stress * _in_three_dimensions(gas.velocity)[:, None])
        flux = prandtl * fields.heat_flux + work
        rows = [jnp.zeros_like(rate)] * self.conserved + [stress[0, 0], flux[0]]
        rows += [stress[0, 1], stress[1, 1], flux[1]] * self.space.moving
        return -rate * jnp.stack(rows)

    def acceleration(self, moments: Rows) -> Rows:
        """How the moments change under a unit acceleration along y: <d psi / d v_y>."""
        mass, along_x, along_y, energy, _, _, xy, yy, _ = moments
        zero = jnp.zeros_like(mass)
        return jnp.stack([zero, zero, mass, along_y, zero, xy, along_x, 2 * along_y, energy + yy])

    def shapes(self, local: Equilibrium) -> Shapes:
        """Functions about `local` that span the moments. The first ones span its equilibria."""
        space = self.space
        part = functools.cache(lambda j, k: space.hermite_across(local, j, k)[:, 0])
        xx, yy, zz = (2, 0, 0), (0, 2, 0), (0, 0, 2)
        shapes: list[dict[Orders, float]] = [{(0, 0, 0): 1}, {(1, 0, 0): 1}]
        shapes += [{(0, 1, 0): 1}] * self.space.moving
        shapes += [{xx: 1, yy: 1, zz: 1}, {xx: 2, yy: -1, zz: -1}, heat_flux_shape(0, 3)]
        if self.space.moving:
            shapes += [{(1, 1, 0): 1}, {yy: 1, zz: -1}, heat_flux_shape(1, 3)]
        across = []
        for shape in shapes:
            by_order = [jnp.zeros_like(part(0, 0))] * 4
            for (i, j, k), moment in shape.items():
                by_order[i] = by_order[i] + moment * part(j, k)
            across.append(by_order)
        unit_moments = list(np.eye(4)[:, :, None, None])
        along = with_hermite_moments(
            space.axes[0], local.bells[0], local.gas.temperature, unit_moments
        )
        return Shapes(once(along), once(jnp.array(across)))

    def equilibrium_amounts(self, gas: Primitives, conserved: Conserved) -> Conserved:
        """How much of each of the first `shapes` about `gas` holds these conserved moments."""
        mass, momentum, excess = self.space.central(gas, conserved)
        return jnp.concatenate([mass[None], momentum, excess[None]])


def _in_three_dimensions(velocity: Float[Array, "axes cells"]) -> Float[Array, "3 cells"]:
    return jnp.pad(velocity, ((0, 3 - len(velocity)), (0, 0)))
