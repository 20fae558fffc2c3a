"""The coarse system on a line, solved directly.

For the amounts a_e of Grad's functions in element e, it is block tridiagonal,

    before_e a_(e-1) + on_e a_e + after_e a_(e+1) = defect_e,

where `before` holds the moments that molecules carry in from the left, and `after` from the right.
So the cost is linear in the number of elements.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import transposed
from bifijax.solvers.steady.dense import inverse
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.transport import CoarseSystem

Blocks = Float[Array, "elements size size"]  # whose rows are [point, moment]
Bands = tuple[Blocks, Blocks, Blocks]  # before, on and after


class Factors(NamedTuple):
    """The factors of the matrix, by the block form of Thomas's algorithm.

    A closed box is steady with any amount of gas, so there the matrix is singular. A source in the
    last block, in proportion to the amount that is missing, removes that freedom and vanishes at
    the solution. To keep the bands, it is factored as if it sensed the last block alone, and
    Woodbury's formula makes up the difference.
    """

    before: Blocks
    inverses: Blocks  # of the Schur complements
    after: Blocks  # times those inverses
    sources: Float[Array, "totals size"]  # in the last block; zero for a total that is free
    sensors: Float[Array, "totals elements size"]  # what the factors lack
    responses: Float[Array, "totals elements size"]

    def solve(self, defect: Float[Array, "k cells"], missing: Float[Array, " totals"]) -> Array:
        """The amounts that cancel `defect`, and add what is `missing` from each pinned total."""
        rows = defect.T.reshape(self.before.shape[:2]).at[-1].add(matmul(missing, self.sources))
        amounts = self.solve_bands(rows[..., None])[..., 0]
        amounts -= einsum("t,tes->es", einsum("tes,es->t", self.sensors, amounts), self.responses)
        return amounts.reshape(defect.shape[::-1]).T

    def solve_bands(self, rows: Float[Array, "elements size columns"]) -> Array:
        """Thomas's two passes, without Woodbury's correction."""

        def down(last: Array, items: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            before, inverted, row = items
            found = matmul(inverted, row - matmul(before, last))
            return found, found

        def up(last: Array, items: tuple[Array, Array]) -> tuple[Array, Array]:
            found = items[1] - matmul(items[0], last)
            return found, found

        zero = jnp.zeros_like(rows[0])
        rows = jax.lax.scan(down, zero, (self.before, self.inverses, rows))[1]
        return jax.lax.scan(up, zero, (self.after, rows), reverse=True)[1]


def factor(elements: Elements, system: CoarseSystem, bands: Bands) -> Factors:
    """Factor the matrix that has these bands."""
    (before, on, after), volumes = bands, elements.volumes
    (totals, k, _), (count, size, _) = system.contents.shape, on.shape
    sensors = (system.contents * volumes).swapaxes(1, 2).reshape(totals, count, size)
    last_volume = volumes[-size // k :].sum()
    uniform = np.tile(np.eye(k)[system.total_rows], size // k)
    sources = system.is_pinned[:, None] * (uniform / last_volume)
    stand_in = sensors[:, -1] * (volumes.sum() / last_volume)
    is_last = np.eye(1, count, count - 1).reshape(count, 1, 1)
    on += is_last * matmul(sources.T, stand_in)

    def eliminate(last: Array, items: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
        before, on, after = items
        inverted = inverse(on - matmul(before, last))
        carried = matmul(inverted, after)
        return carried, (inverted, carried)

    inverses, after = jax.lax.scan(eliminate, jnp.zeros_like(on[0]), (before, on, after))[1]
    sensors -= is_last[:, 0] * stand_in[:, None]
    banded = Factors(before, inverses, after, sources, sensors, sensors)
    responses = banded.solve_bands(is_last * sources.T)
    capacitance = einsum("tes,esu->tu", sensors, responses) + np.eye(totals)
    return banded._replace(responses=einsum("esu,ut->tes", responses, inverse(capacitance)))


def bands(elements: Elements, system: CoarseSystem) -> Bands:
    """The upwind matrix of `Elements`, for amounts that carry these fluxes, with the rest."""
    count, points, k = elements.count, elements.points, len(system.pointwise)
    leftward, rightward = elements.split(system.fluxes)[..., None, :]
    widths = elements.widths.reshape(count, 1, 1)
    on = (elements.block * rightward + np.flip(elements.block) * leftward) / widths
    on += elements.split(system.pointwise)[..., None] * np.eye(points)
    # The last point of one element feeds the first of the next.
    corner = -elements.lift * np.eye(points, k=points - 1) / widths
    is_first = np.arange(count)[:, None, None] == 0
    before = corner * ~is_first * jnp.roll(rightward, 1, -3)
    after = corner.swapaxes(1, 2) * ~is_first[::-1] * jnp.roll(leftward, -1, -3)

    def blocks(band: Array) -> Blocks:
        return transposed(band, (2, 3, 0, 4, 1)).reshape(count, points * k, points * k)

    return blocks(before), blocks(on), blocks(after)
