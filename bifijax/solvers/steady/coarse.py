"""The coarse correction: the discrete equations projected on a few moments, solved directly.

Sweeps alone pass news one mean free path at a time. This passes it everywhere at once, and being
a projection of the same equations, it changes the speed of the iteration and never its answer.

The matrix is assembled from each axis's own bands. It is block tridiagonal along x, with a block
for each element, or on two axes each column of elements, so the cost is linear in their number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax.solvers.steady.dense import inverse
from bifijax.solvers.steady.elements import Bands, Elements

Blocks = Float[Array, "elements size size"]  # whose rows are [x point, (y,) moment]


def assemble(
    axes: Sequence[Elements], local: Float[Array, "k k *space"], bands: Sequence[Bands]
) -> tuple[Blocks, Blocks, Blocks]:
    """The blocks before, on and after the diagonal.

    Args:
        local: the matrix that acts at each point alone.
        bands: for each axis, `Elements.bands` with the leading axes [k, k, (other axis)].
    """
    first, k = axes[0], len(local)
    line = math.prod(local.shape[3:])  # the points that share one x
    own = einsum("klxy,yw->xykwl", local.reshape(k, k, -1, line), np.eye(line))
    for axis, (before, on, after) in zip(axes[1:], bands[1:], strict=True):
        places = np.stack([np.eye(axis.count, k=offset) for offset in (-1, 0, 1)])
        dense = einsum("bklxepq,bef->xepkfql", jnp.stack([before, on, after]), places)
        own += dense.reshape(own.shape)
    own = own.reshape(first.count, first.points, *own.shape[1:])
    shape = first.count, *[first.points * line * k] * 2

    def along_x(band: Array) -> Blocks:
        band = band.reshape(k, k, line, *band.shape[-3:])
        return einsum("klyepq,yw->epykqwl", band, np.eye(line)).reshape(shape)

    before, on, after = map(along_x, bands[0])
    own = einsum("epykwl,pq->epykqwl", own, np.eye(first.points)).reshape(shape)
    return before, on + own, after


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
        amounts = self._banded(rows[..., None])[..., 0]
        amounts -= einsum("t,tes->es", einsum("tes,es->t", self.sensors, amounts), self.responses)
        return amounts.reshape(defect.shape[::-1]).T

    def _banded(self, rows: Float[Array, "elements size columns"]) -> Array:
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
    responses = banded._banded(jnp.zeros((count, size, totals)).at[-1].set(sources.T))
    capacitance = jnp.eye(totals) + einsum("tes,esu->tu", sensors, responses)
    return banded._replace(responses=einsum("esu,ut->tes", responses, inverse(capacitance)))
