"""Upwind discontinuous Galerkin elements along one axis of space.

With values at an element's Lobatto points, the derivative of what moves rightward is

    (block @ values - lift * upstream) / width,

where `upstream` is the last value of the element before. What moves leftward is the mirror image.
There is no limiter, so a solution is smooth in z. A mesh of two dimensions is the product of two
of these.

The points include the element's ends, which keeps the fluid limit at any Knudsen number. From
Gauss points the values on an edge would be extrapolated, and so not Maxwellian; in a dense gas
that defect conducts more heat than the gas does. Lobatto's rule needs one point more to be as
exact, so the polynomials here are one degree above the mesh's.

Space is the last axis of every array here, and pairs are (rightward, leftward).
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import matmul
from bifijax.gas.meshes import GradedMesh, lobatto_rule
from bifijax.gas.moments import Primitives

Bands = tuple[Array, Array, Array]  # from the element before, itself and the next: [..., e, p, p]


class Elements:
    """The points and matrices for a `GradedMesh`."""

    def __init__(self, mesh: GradedMesh) -> None:
        degree = mesh.degree + 1
        self.count, self.points, self.widths = mesh.elements, degree + 1, np.diff(mesh.edges)
        s, weights = lobatto_rule(self.points)
        self.volumes = np.outer(self.widths, weights).ravel()
        self.to_modes = np.linalg.inv(legendre.legvander(s, degree))  # of Legendre
        self.lift = np.eye(self.points)[0] / weights
        self.block = 2 * legendre.legval(s, legendre.legder(self.to_modes)).T + np.diag(self.lift)

        centers, center_weights = legendre.leggauss(degree)
        self.center_weights = np.outer(self.widths, center_weights / 2).ravel()
        self.to_centers = legendre.legvander(centers, degree) @ self.to_modes
        mesh_modes = np.linalg.inv(legendre.legvander(centers, mesh.degree))
        self.from_centers = legendre.legvander(s, mesh.degree) @ mesh_modes

    def split(self, values: Any) -> Float[Array, "*batch elements points"]:
        """Give each element its own row."""
        return values.reshape(*values.shape[:-1], self.count, -1)

    def to_mesh(self, values: Array) -> Array:
        """The values at the mesh's centers. The integral does not change."""
        return matmul(self.split(values), self.to_centers.T).reshape(*values.shape[:-1], -1)

    def from_mesh(self, values: Array) -> Array:
        """The values here, from those at the mesh's centers."""
        return matmul(self.split(values), self.from_centers.T).reshape(*values.shape[:-1], -1)

    @property
    def entry(self) -> Float[np.ndarray, "2 cells"]:
        """The source that stands for a unit flux in through the left, and the right, end."""
        first = np.pad(self.lift, (0, (self.count - 1) * self.points))
        return np.stack([first / self.widths[0], first[::-1] / self.widths[-1]])

    def divergence(self, fluxes: Float[Array, "2 *batch cells"], entering: Array) -> Array:
        """d/dx of (rightward - leftward) flux, given one column that enters by each end."""
        downstream = self.split(jnp.stack([fluxes[0], fluxes[1, ..., ::-1]]))
        upstream = jnp.concatenate([entering, downstream[..., :-1, -1]], axis=-1)
        rates = matmul(downstream, self.block.T) - self.lift * upstream[..., None]
        both = (rates[0] + rates[1, ..., ::-1, ::-1]) / self.widths[:, None]
        return both.reshape(fluxes.shape[1:])

    def bands(self, fluxes: Float[Array, "2 *batch cells"], returned: Array) -> Bands:
        """The matrix of `divergence`, for unit amounts at each point that carry these fluxes.

        `returned` is the column that each end sends back for a unit amount at its own point.
        """
        rightward, leftward = self.split(fluxes)[..., None, :]
        across, back = np.diag(self.lift)[:, ::-1], np.diag(self.lift)
        is_first = (np.arange(self.count) == 0)[:, None, None]
        before = -(across * ~is_first) * jnp.roll(rightward, 1, -3)
        after = -np.flip(across * ~is_first) * jnp.roll(leftward, -1, -3)
        own = self.block * rightward + np.flip(self.block) * leftward
        from_left, from_right = returned[..., None, None]
        own -= back * is_first * from_left + np.flip(back * is_first) * from_right
        widths = self.widths[:, None, None]
        return before / widths, own / widths, after / widths


def smooth_fields(gas: Primitives) -> tuple[Array, Array]:
    """Pressure, temperature and velocity, which a mesh must show, and the size of each."""
    fields = jnp.stack([gas.density * gas.temperature, gas.temperature, *gas.velocity])
    thermal = jnp.broadcast_to(jnp.sqrt(gas.temperature), gas.velocity.shape)
    return fields, jnp.concatenate([fields[:2], thermal])


def density_at_centers(
    gas: Primitives, to_centers: Callable[[Array], Array], weights: Float[Any, "elements centers"]
) -> Float[Array, " centers"]:
    """Pressure over temperature, scaled to leave each element its mass.

    Those two are far nearer to polynomials than the density is.
    """
    ratio = to_centers(gas.density * gas.temperature) / to_centers(gas.temperature)
    plain, ratio = (values.reshape(weights.shape) for values in (to_centers(gas.density), ratio))
    mass, given = (jnp.sum(weights * values, axis=-1, keepdims=True) for values in (plain, ratio))
    return (ratio * (mass / given)).ravel()
