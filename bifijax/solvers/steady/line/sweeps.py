"""Solving (nu + v_x d/dx) f = source for every velocity, element by element downstream.

With `upstream` for the last value of the element before, each element solves

    (nu + |v_x| / width * block) f = source + |v_x| / width * lift * upstream,

where the last term is at its first point. Nothing enters by the ends but what is put into the
source, and the cost is linear in the elements.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from bifijax._shared.arrays import array_module
from bifijax._shared.fusion import stored, sum_of_products, transposed
from bifijax._shared.inverses import gauss_jordan
from bifijax.solvers.steady.elements import Elements

Inverses = Inexact[Array, "elements points points components vx"]


class Sweeps:
    """The sweeps through `elements`, with the increasing, symmetric `speeds`.

    Space is mirrored for the negative velocities, so that all molecules travel one way. The
    arrays are then [element, point, component, v_x], which XLA vectorises over the velocities.
    """

    def __init__(self, elements: Elements, speeds: Float[np.ndarray, " vx"]) -> None:
        self.elements, self.is_forward, widths = elements, speeds > 0, elements.widths.T
        # |v| / width for each element, in the order in which they are met.
        self.crossings = abs(speeds) / array_module(widths).where(speeds > 0, widths, widths[::-1])

    def invert(self, nu: Array) -> Inverses:
        """Each element's matrix, inverted. The first axis of `nu` may have length one."""
        elements = self.elements
        shape = len(nu), len(self.is_forward), len(elements.volumes)
        nu = self._downstream(jnp.broadcast_to(nu, shape))[:, :, None]
        streaming = (
            jnp.asarray(self.crossings)[:, None, None, None] * elements.block[..., None, None]
        )
        return gauss_jordan(np.eye(elements.points)[..., None, None] * nu + streaming)

    def solve(self, inverses: Inverses, source: Array) -> Array:
        """The distribution that `source` sustains."""
        source, points = self._downstream(source), self.elements.points
        lift = self.elements.lift * np.eye(points)[0, :, None, None]

        def element(upstream: Array, items: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            crossing, own, inverse = items
            f = sum_of_products(jnp.unstack(inverse, axis=1), own + crossing * lift * upstream)
            return f[-1:], f

        items = jnp.asarray(self.crossings), source, inverses
        f = jax.lax.scan(element, jnp.zeros_like(source[0, :1]), items)[1]
        f = transposed(self._mirrored(f), (2, 3, 0, 1))
        return f.reshape(*f.shape[:2], -1)

    def _mirrored(self, f: Array) -> Array:
        return jnp.where(self.is_forward, f, jnp.flip(f, (0, 1)))

    def _downstream(self, f: Array) -> Array:
        return self._mirrored(transposed(self.elements.split(stored(f)), (2, 3, 0, 1)))
