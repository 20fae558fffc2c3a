"""The coarse correction: the discrete equations projected on a few moments, solved directly.

Sweeps alone pass news one mean free path at a time. This passes it everywhere at once, and being
a projection of the same equations, it changes the speed of the iteration and never its answer.

It is block tridiagonal, with a block for each element, so the cost is linear in their number.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import transposed
from bifijax.solvers.steady.dense import inverse
from bifijax.solvers.steady.elements import Bands

Blocks = Float[Array, "elements size size"]  # whose rows are [point, moment]


def assemble(local: Float[Array, "k k cells"], bands: Bands) -> tuple[Blocks, Blocks, Blocks]:
    """The blocks before, on and after the diagonal.

    Args:
        local: the matrix that acts at each point alone.
        bands: `Elements.bands`, with the leading axes [k, k].
    """
    before, on, after = bands
    k, _, count, points, _ = on.shape
    on += local.reshape(k, k, count, points, 1) * np.eye(points)

    def blocks(band: Array) -> Blocks:
        return transposed(band, (2, 3, 0, 4, 1)).reshape(count, points * k, points * k)

    return blocks(before), blocks(on), blocks(after)


class Coarse(NamedTuple):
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


def factor(
    blocks: tuple[Blocks, Blocks, Blocks],
    volumes: Float[np.ndarray, " cells"],
    contents: Float[Array, "totals k cells"],
    is_pinned: Bool[Array, " totals"],
) -> Coarse:
    """Factor the matrix. The totals are those of the first moments; each unknown has `contents`."""
    before, on, after = blocks
    (totals, k, _), (count, size, _) = contents.shape, on.shape
    sensors = (contents * volumes).swapaxes(1, 2).reshape(totals, count, size)
    last_volume = volumes[-size // k :].sum()
    sources = is_pinned[:, None] * np.tile(np.eye(totals, k), size // k) / last_volume
    stand_in = sensors[:, -1] * volumes.sum() / last_volume
    on = on.at[-1].add(matmul(sources.T, stand_in))

    def eliminate(last: Array, items: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
        before, on, after = items
        inverted = inverse(on - matmul(before, last))
        carried = matmul(inverted, after)
        return carried, (inverted, carried)

    inverses, after = jax.lax.scan(eliminate, jnp.zeros_like(on[0]), (before, on, after))[1]
    sensors = sensors.at[:, -1].add(-stand_in)
    banded = Coarse(before, inverses, after, sources, sensors, sensors)
    responses = banded.solve_bands(jnp.zeros((count, size, totals)).at[-1].set(sources.T))
    capacitance = jnp.eye(totals) + einsum("tes,esu->tu", sensors, responses)
    return banded._replace(responses=einsum("esu,ut->tes", responses, inverse(capacitance)))
