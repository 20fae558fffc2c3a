"""The elements of `steady/elements.py`, with the metric terms of `gas/shapes/metric.py`.

On each, with D_a for the derivative in its own coordinate s_a,

    J div(v f) = sum over a of D_a (v . N_a f) + lift * max(-v . N, 0) * (f - outside),

where the last term acts on the faces, and N there points out of the element. It is conservative:
two neighbours have the same N on the face between them.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import array_module, contract, einsum
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.gas.element_rules import interpolation
from bifijax.gas.problem import SteadyProblem
from bifijax.solvers.steady.curved.alignment import alignment
from bifijax.solvers.steady.elements import Elements


class CurvedElements(Elements):
    """Its `widths` and `lengths` are true ones, and only rough. Vectors are in the grid's frame.

    Attributes:
        slopes: the first term for a unit velocity along x or y, as [that, element, point, point].
        over_radius: the scheme's divergence of a unit vector along the radius, which is near 1 / r.
        lifts: lift / J on the faces across each axis, and zero elsewhere, as [axis, cell].
        lifted: that times the outward N, as [axis, x or y, cell].
    """

    def __init__(self, problem: SteadyProblem) -> None:
        super().__init__(problem.mesh)
        metric, self.rotation = self.nodes.metric, alignment(problem, self.nodes)
        assert metric is not None
        normals = metric.normals
        if self.rotation is not None:
            normals = einsum("kl,alep->akep", self.rotation, normals)
        self.metric, self.widths, jacobian = metric, metric.widths, metric.jacobian
        xp, weights = array_module(jacobian), metric.product(lambda _, w: w[None])[:, 0]
        self.volumes, self.sizes = (jacobian * weights).ravel(), (jacobian * weights).sum(axis=1)
        rows = [at == np.arange(at.max() + 1)[:, None] for at in np.roll(self.places, 1, axis=0)]
        rows = rows if self.dim > 1 else [np.ones((1, self.count))]
        self.lengths = xp.stack(
            [(row * own).sum(axis=1).max() for row, own in zip(rows, self.widths)]
        )
        self.span = self.lengths.max()

        self.slopes = contract("aeqp,akep->keqp", metric.derivatives, normals) / jacobian[..., None]
        self.over_radius = self.slopes[-1].sum(axis=-1).ravel()
        ends = metric.on_points(lambda s, w: np.diag((abs(s) == 1) / w)).sum(axis=-1)
        self.lifts = (ends / jacobian).reshape(self.dim, -1)
        signs = np.stack([self._faces(axis)[0] for axis in range(self.dim)])
        self.lifted = (signs * self.lifts)[:, None] * normals.reshape(self.dim, self.dim, -1)
        self.entry = (self.lifted[self.nodes.side // 2, :, self.edge] ** 2).sum(axis=1) ** 0.5

        centers = legendre.leggauss(self.points - 1)[0]
        self._to_centers = metric.product(lambda s, _: interpolation(s, centers))
        self._from_centers = metric.product(lambda s, _: interpolation(centers, s))
        self._center_sizes = self.center_weights * contract(
            "ecp,ep->ec", self._to_centers, jacobian
        )

    def advection(
        self, velocity: Sequence[Any], f: Array, entering: Float[Array, "*batch edge"]
    ) -> Array:
        """div(v f), less what it would be if each element had the value of its first point."""
        own, extended = self.split(f), jnp.concatenate([f, entering], axis=-1)
        slopes = einsum("...ep,keqp->k...eq", own - own[..., :1], self.slopes)
        terms = [v * slope.reshape(f.shape) for v, slope in zip(velocity, slopes)]
        return sum((*terms[1:], *self._lifted_jumps(velocity, f, extended)), terms[0])

    def outward(self, velocity: Sequence[Any], axis: int) -> Array:
        """lift (v . N) / J on the faces across `axis`."""
        return sum_of_products(velocity, jnp.asarray(self.lifted[axis]))

    def lumping_error(
        self, velocity: Sequence[Any], f: Array, entering: Float[Array, "*batch edge"]
    ) -> Array:
        def exact_lift(s: np.ndarray, weights: np.ndarray) -> np.ndarray:
            highest = legendre.Legendre.basis(self.points - 1)(s)
            return self.points * np.outer(highest, highest * weights)

        jacobian = self.metric.jacobian
        matrices = self.metric.on_points(exact_lift) * (jacobian[:, None] / jacobian[..., None])
        jumps = self._lifted_jumps(velocity, f, jnp.concatenate([f, entering], axis=-1))
        return einsum("a...ep,aeqp->...eq", self.split(jnp.stack(jumps)), matrices).reshape(f.shape)

    def highest_modes(self, values: Float[Array, "fields elements points"]) -> Array:
        degree = self.points - 1
        rows = self.metric.on_points(lambda s, _: np.linalg.inv(legendre.legvander(s, degree))[-1:])
        return einsum("fep,aerp->fear", values, rows).reshape(*values.shape[:2], -1)

    def at_own_points(self, rows: Float[Array, "elements centers"]) -> Array:
        return einsum("ec,epc->ep", rows, self._from_centers)

    def to_centers(self, values: Array) -> Float[Array, "*batch centers"]:
        found = einsum("...ep,ecp->...ec", self.split(values), self._to_centers)
        return found.reshape(*values.shape[:-1], -1)

    def means_of_centers(self, values: Float[Array, "fields elements centers"]) -> Array:
        return jnp.sum(values * self._center_sizes, axis=-1)

    def faces_to_centers(self, values: Float[Array, "rows faces points"]) -> Array:
        centers = legendre.leggauss(self.points - 1)[0]
        matrices = [
            interpolation(s, centers) for s in self.nodes.reference.reshape(-1, self.points)
        ]
        return einsum("rfp,fcp->rfc", values, np.stack(matrices))

    def _lifted_jumps(self, velocity: Sequence[Any], f: Array, extended: Array) -> list[Array]:
        found = []
        for axis in range(self.dim):
            beyond = extended.at[..., self._faces(axis)[1]].get(mode="promise_in_bounds")
            found.append(jnp.maximum(-self.outward(velocity, axis), 0) * (f - materialise(beyond)))
        return found
