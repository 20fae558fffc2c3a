"""The blocks of the coarse system on curved elements, for the solvers of a line and a rectangle.

For the amounts a of Grad's functions in one element, as in `plane/coarse.py`,

    A a = defect + entry * entering,    leaving = exits @ a.

What leaves is counted for the whole N of its face, which both neighbours share.
"""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum
from bifijax.solvers.steady.curved.elements import CurvedElements
from bifijax.solvers.steady.elements import NONE
from bifijax.solvers.steady.line import coarse as line
from bifijax.solvers.steady.transport import CoarseSolve, CoarseSystem


def on_a_line(elements: CurvedElements, system: CoarseSystem) -> CoarseSolve:
    """Factor the system along a radius."""
    (matrices, exits), entry = blocks(elements, system), entry_of(elements)[..., None]
    bands = []
    for side, shift in (0, 1), (1, -1):
        passed = -entry[:, side] * jnp.roll(exits[:, 1 - side, 0], shift, axis=0)
        corner = np.eye(elements.points, k=shift * (elements.points - 1))
        bands.append(einsum("qp,eks->eqkps", corner, passed).reshape(matrices.shape))
    return Partial(
        line.Factors.solve, line.factor(elements, system, (bands[0], matrices, bands[1]))
    )


def entry_of(elements: CurvedElements) -> Float[Array, "elements sides places"]:
    """lift / J at the points of each face."""
    axes = np.arange(2 * elements.dim)[:, None] // 2
    return elements.split(elements.lifts).swapaxes(0, 1)[:, axes, elements.on_side]


def blocks(
    elements: CurvedElements, system: CoarseSystem
) -> tuple[Float[Array, "elements size size"], Float[Array, "elements sides places k k"]]:
    """A, with rows and columns [point, moment], and the exits."""
    dim, count = elements.dim, elements.count
    whole, (turned,), leaving = jnp.split(system.fluxes, [dim, dim + 1])
    # The flux that enters is the one that leaves, less the whole.
    entering = leaving.sum(axis=0) - jnp.sum(
        elements.lifted.sum(axis=0)[:, None, None] * whole, axis=0
    )
    pointwise = system.pointwise + elements.over_radius * turned + entering
    size = elements.points**dim * len(pointwise)
    parts = jnp.moveaxis(elements.split(jnp.concatenate([whole, pointwise[None]])), (3, 4), (1, 3))
    unit = np.broadcast_to(np.eye(elements.points**dim), elements.slopes.shape[1:])
    couplings = jnp.repeat(jnp.stack([*elements.slopes, unit]), len(pointwise), axis=-1)
    terms = [c[:, :, None] * part.reshape(count, 1, -1, size) for c, part in zip(couplings, parts)]

    axes, is_joined = np.arange(2 * dim)[:, None] // 2, (elements.neighbours != NONE).T[..., None]
    exits = jnp.moveaxis(elements.split(leaving), (3, 4), (0, 2))[:, axes, elements.on_side]
    shares = is_joined / (entry_of(elements) + ~is_joined)
    return sum(terms[1:], terms[0]).reshape(count, size, size), exits * shares[..., None, None]
