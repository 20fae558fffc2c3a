"""Grad's thirteen moments, less those that vanish by symmetry, in three velocity dimensions."""

from typing import Any, NamedTuple

import equinox as eqx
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


class Shapes(eqx.Module):
    """Functions of velocity at each point, each a sum of products of two Hermite functions."""

    along: Float[Array, "4 vx cells"]  # of each order in c_x
    across: Float[Array, "parts components cells"]
    # For each shape, its terms as (order in c_x, part across, coefficient).
    terms: tuple[tuple[tuple[int, int, float], ...], ...] = eqx.field(static=True)

    def combine(self, amounts: Rows) -> Field:
        """The sum of the first shapes, each times its amount at each point."""
        by_order: dict[int, Any] = {}
        for terms, amount in zip(self.terms, amounts):
            for order, part, coefficient in terms:
                by_order[order] = by_order.get(order, 0) + coefficient * amount * self.across[part]
        products = [once(a)[:, None] * self.along[order] for order, a in by_order.items()]
        return sum(products[1:], products[0])

    def integrate(self, weights: Float[np.ndarray, "*rows components vx"]) -> Array:
        """The integrals of each shape, as [*rows, shape, cell].

        Each row of weights is a sum of few products too, so the integrals are one-dimensional.
        """
        left, sizes, right = np.linalg.svd(weights, full_matrices=False)
        rank = int(np.max(np.sum(sizes > 1e-13 * sizes[..., :1], axis=-1)))
        across = einsum("...ct,pcx->pt...x", (left * sizes[..., None, :])[..., :rank], self.across)
        along = einsum("...tv,ivx->it...x", right[..., :rank, :], self.along)
        integrals = [
            sum(c * along[i, t] * across[part, t] for i, part, c in terms for t in range(rank))
            for terms in self.terms
        ]
        return jnp.stack(integrals, axis=-2)

    def at(self, point: int | np.ndarray) -> Float[Array, "components vx shapes ..."]:
        """The shapes of one point or of several, side by side."""
        along, across = self.along[..., point], self.across[..., point]
        shapes = [sum(c * across[p][:, None] * along[i] for i, p, c in t) for t in self.terms]
        return jnp.stack(shapes, axis=2)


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
        """How the moments change if stress decays at `rate`, and heat flux at `prandtl * rate`.

        The second moments change by -rate stress, and the energy flux by -rate (prandtl q + work),
        where work = stress . u.
        """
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
        xx, yy, zz = (2, 0, 0), (0, 2, 0), (0, 0, 2)
        shapes: list[dict[Orders, float]] = [{(0, 0, 0): 1}, {(1, 0, 0): 1}]
        shapes += [{(0, 1, 0): 1}] * self.space.moving
        shapes += [{xx: 1, yy: 1, zz: 1}, {xx: 2, yy: -1, zz: -1}, heat_flux_shape(0, 3)]
        if self.space.moving:
            shapes += [{(1, 1, 0): 1}, {yy: 1, zz: -1}, heat_flux_shape(1, 3)]
        parts = sorted({orders[1:] for shape in shapes for orders in shape})
        across = jnp.stack([space.hermite_across(local, j, k)[:, 0] for j, k in parts])
        terms = tuple(
            tuple((i, parts.index((j, k)), moment) for (i, j, k), moment in shape.items())
            for shape in shapes
        )
        unit_moments = list(np.eye(4)[:, :, None, None])
        along = with_hermite_moments(
            space.axes[0], local.bells[0], local.gas.temperature, unit_moments
        )
        return Shapes(once(along), once(across), terms)

    def equilibrium_amounts(self, gas: Primitives, conserved: Conserved) -> Conserved:
        """How much of each of the first `shapes` about `gas` holds these conserved moments."""
        mass, momentum, excess = self.space.central(gas, conserved)
        return jnp.concatenate([mass[None], momentum, excess[None]])


def _in_three_dimensions(velocity: Float[Array, "axes cells"]) -> Float[Array, "3 cells"]:
    return jnp.pad(velocity, ((0, 3 - len(velocity)), (0, 0)))
