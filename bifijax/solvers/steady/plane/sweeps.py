"""Solving (rate + v . grad) f = source on the tiles, for every velocity, column by column.

With one rate in each tile, its matrix is rate + a B (x) I + b I (x) B. Here B is the upwind block,
a = |v_x| / width and b = |v_y| / height. In the eigenvectors of B it is diagonal,

    f_ij = source_ij / (rate + a lambda_i + b lambda_j),

so no matrix is inverted or stored. The modes come in conjugate pairs, and as f is real,
half of those in i are enough.

For each i, a tile passes on one number to the tile above or below it. That short recurrence takes
in the mirrors at both ends of a column exactly; left to the iteration, they would converge by one
bounce at a time. "Across" is the axis along which columns follow each other, and may be x or y.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import once
from bifijax.solvers.steady.plane.tiles import NONE, Tiles
from bifijax.velocity.spaces import Field

# In these shapes the first 2 is the sign across and the second the sign along, negative first. A
# third is the real and the imaginary part, since XLA does not vectorise complex numbers.
Modes = Float[Array, "2 2 2 i j column speeds"]
Streams = Float[Array, "2 2 2 i column speeds"]


class _Column(NamedTuple):
    """What a step needs. Molecules that move in opposite directions are in opposite columns."""

    source: Float[Array, "2 2 column speeds points"]
    rate: Float[Array, "2 2 column speeds"]
    width: Float[Array, "2"]
    is_fed: Float[Array, "2 column"]  # by gas in the column before
    is_joined: Float[Array, "2 2 column"]  # to gas below, and above
    mirrors: Float[Array, "2 2 column"]  # the share that the face below, and above, mirrors


class Sweeps:
    """The sweeps whose columns follow each other along the axis `across`."""

    def __init__(
        self, tiles: Tiles, speeds: Float[np.ndarray, " v"], layers: int, across: int
    ) -> None:
        """`layers` is the number of values of f at each (v_x, v_y)."""
        self.tiles, self.across = tiles, across
        self.heights = tiles.axes[1 - across].widths[:, None]
        widths, numbers = tiles.axes[across].widths, np.moveaxis(tiles.numbers, across, 0)
        self.widths = np.stack([widths[::-1], widths], axis=1)
        # [step, sign, place in the column]. Any tile stands in for a solid: nothing reads it.
        self.met = np.maximum(np.stack([numbers[::-1], numbers], axis=1), 0)

        half = len(speeds) // 2
        by_sign = np.stack([np.arange(half)[::-1], half + np.arange(half)])
        entries = np.arange(layers * len(speeds) ** 2).reshape(layers, len(speeds), -1)
        entries = np.moveaxis(entries, 2 - across, 2)  # [layer, v along, v across]
        self.entries = np.array([[entries[:, t][..., s].ravel() for t in by_sign] for s in by_sign])
        _, self.along_speed, self.across_speed = (
            v.ravel() for v in np.meshgrid(np.ones(layers), *[speeds[half:]] * 2, indexing="ij")
        )
        self._find_modes()

    def solve(
        self, rate: Float[Array, "_ _ tiles"], mirrors: Float[Array, "4 tiles"], source: Field
    ) -> Field:
        """The distribution that `source` sustains, if a column's ends mirror these shares."""
        tiles, below = self.tiles, 2 * (1 - self.across)
        rows = jnp.asarray(self.entries[:, :, None] * tiles.count) + self.met[:, :, None, :, None]
        is_joined = (tiles.neighbours != NONE).astype(source.dtype)
        behind = 2 * self.across + np.array([[1], [0]])  # the side by which each sign enters
        columns = _Column(
            source=_take(source.reshape(-1, tiles.points**2), rows),
            rate=_take(jnp.broadcast_to(rate, (*source.shape[:2], tiles.count)).ravel(), rows),
            width=jnp.asarray(self.widths),
            is_fed=jnp.asarray(is_joined[behind, self.met]),
            is_joined=jnp.asarray(is_joined[below : below + 2, self.met].swapaxes(0, 1)),
            mirrors=mirrors[below : below + 2, self.met].swapaxes(0, 1),
        )
        nothing = jnp.zeros((2, 2, tiles.points, *rows.shape[-2:]))
        f = jax.lax.scan(self._step, nothing, columns)[1]
        f = once(jnp.moveaxis(f, 3, -1).reshape(-1, tiles.points**2))
        return _take(f, self._rows_in_place()).reshape(source.shape)

    def _step(self, upstream: Array, column: _Column) -> tuple[Array, Array]:
        """Solve one column in each direction, given the values on the side of the one before."""
        a = (self.across_speed / column.width[:, None])[:, None, None, None]
        b = jnp.asarray(self.along_speed / self.heights)

        # 1. The source, and what enters from the column before, in each tile's modes.
        from_upstream = a * column.is_fed[:, None, None, :, None] * upstream
        source = einsum("stmp,stnvp->stmnv", self.to_modes, column.source)
        source += einsum("stmp,stpnv->stmnv", self.side_to_modes, from_upstream)
        source = source.reshape(2, 2, 2, -1, self.tiles.points, *b.shape)

        # 2. inverse = 1 / (rate + a lambda_i + b lambda_j), as its real and imaginary parts.
        across, along = self.values[: source.shape[3], None, None, None], self.values[:, None, None]
        a, rate = a[:, :, :, None, None], column.rate[:, :, None, None, None]
        real = rate + a * across.real + b * along.real
        imaginary = a * across.imag + b * along.imag
        squared = real**2 + imaginary**2
        inverse = real / squared, -imaginary / squared

        # 3. Along the column, a tile sends on passed * (what enters it) + made.
        lifts = np.stack([self.lifts.real, self.lifts.imag])[:, None, :, None, None]
        passed = b * _sum_along(_times(jnp.asarray(lifts), *inverse))
        made = _sum_along(_times(source, *inverse))
        from_neighbour = b * _entering(passed, made, column)[:, :, :, :, None]

        # 4. With that known, each tile's modes follow, and from them its values.
        modes = _times(source + _times(from_neighbour, *lifts), *inverse)
        modes = once(modes).reshape(2, 2, -1, *b.shape)
        f = einsum("stpm,stmnv->stpnv", self.from_modes, modes)
        return einsum("stpm,stmnv->stpnv", self.side_from_modes, modes), f

    def _find_modes(self) -> None:
        """The eigenvectors, scaled to one at the downstream end, as real matrices for each sign."""
        p = self.tiles.points
        values, vectors = np.linalg.eig(self.tiles.block)
        order, kept = np.argsort(-values.imag), (p + 1) // 2
        self.values, vectors = values[order], vectors[:, order] / vectors[-1, order]
        dual, copies = np.linalg.inv(vectors), 1 + (np.arange(kept) < p // 2)
        self.noise = max(1.0, np.linalg.cond(vectors) ** 2 / 100)  # beyond a hundred roundings
        self.lifts = dual[:, 0] * self.tiles.lift

        def matrices(first: np.ndarray, second: np.ndarray, sign: float) -> np.ndarray:
            """[sign, sign, (real or imaginary, i, j), point across, point along]."""
            both = np.einsum("ia,jb->ijab", first, second)
            real = np.concatenate([both.real, sign * both.imag]).reshape(-1, *both.shape[2:])
            return np.array([[real[:, ::s, ::t] for t in (-1, 1)] for s in (-1, 1)])

        def in_tile_order(matrix: np.ndarray) -> np.ndarray:
            return np.moveaxis(matrix, 3, 3 + self.across).reshape(2, 2, -1, p * p)

        back = vectors.T[:kept] * copies[:, None]
        self.to_modes = in_tile_order(matrices(dual[:kept], dual, 1))
        self.from_modes = in_tile_order(matrices(back, vectors.T, -1)).swapaxes(2, 3)
        self.side_to_modes = matrices(self.lifts[:kept, None], dual, 1)[:, :, :, 0]
        self.side_from_modes = matrices(back[:, -1:], vectors.T, -1)[:, :, :, 0].swapaxes(2, 3)

    def _rows_in_place(self) -> Int[Array, "entries tiles"]:
        """Where the sweep left each velocity's values in each tile."""
        steps, _, length = self.met.shape
        count = self.entries.shape[-1]
        quadrant, speed = np.divmod(np.argsort(self.entries.ravel()), count)
        place, height = self.tiles.places[self.across], self.tiles.places[1 - self.across]
        step = jnp.where(quadrant[:, None] >= 2, place, steps - 1 - place)
        return ((4 * step + quadrant[:, None]) * length + height) * count + speed[:, None]


def _entering(passed: Streams, made: Streams, column: _Column) -> Streams:
    """What enters each tile of a column from upstream, where what leaves is passed * that + made.

    This is the adding method. Going up, it finds what rises into each tile as an echo of what
    falls out of it, plus an offset. Going down from the top, each is then known.
    """
    passed, made = (
        jnp.moveaxis(jax.lax.complex(*jnp.unstack(values, axis=2)), (3, 1), (0, 1))
        for values in (passed, made)
    )
    is_joined, mirrors = (
        jnp.moveaxis(values, 2, 0)[..., None, None] for values in (column.is_joined, column.mirrors)
    )

    def rise(below: tuple[Array, Array], tile: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (down, up), (made_down, made_up), is_joined, mirrors = tile
        echo = mirrors[0] + is_joined[0] * below[0]
        # The same about what falls into the tile, and then for what rises out of it.
        echo, offset = echo * down, echo * made_down + is_joined[0] * below[1]
        top = up * echo, up * offset + made_up
        return top, (echo, offset, mirrors[1] * top[1] * _reciprocal(1 - mirrors[1] * top[0]))

    def fall(above: Array, tile: tuple[Array, ...]) -> tuple[Array, Array]:
        down, made_down, is_joined, echo, offset, mirrored = tile
        falling = is_joined * above + mirrored
        return down * falling + made_down, jnp.stack([falling, echo * falling + offset], axis=1)

    zero = jnp.zeros_like(made[0, 0])
    found = jax.lax.scan(rise, (zero, zero), (passed, made, is_joined, mirrors))[1]
    items = passed[:, 0], made[:, 0], is_joined[:, 1], *found
    entering = jnp.moveaxis(jax.lax.scan(fall, zero, items, reverse=True)[1], 0, 3)
    return once(jnp.stack([entering.real, entering.imag], axis=2))


def _times(modes: Modes, real: Any, imaginary: Any) -> Modes:
    """Multiply by real + i imaginary."""
    signs = np.array([-1.0, 1.0]).reshape(2, 1, 1, 1, 1)
    return modes * real + signs * jnp.flip(modes, -5) * imaginary


def _sum_along(modes: Modes) -> Streams:
    """The value at a tile's downstream end, where every eigenvector is one."""
    first, *rest = jnp.unstack(modes, axis=4)
    return once(sum(rest, first))


def _reciprocal(z: Array) -> Array:
    """Written out, since XLA's complex division guards against overflow and does not vectorise."""
    scale = 1 / (z.real**2 + z.imag**2)
    return jax.lax.complex(z.real * scale, -z.imag * scale)


def _take(values: Array, rows: Array) -> Array:
    return values.at[rows].get(mode="promise_in_bounds")
