"""Solving (nu + v . grad) f = source on the elements, for every velocity, column by column.

With one nu in each element, its matrix is nu + a B (x) I + b I (x) B. Here B is the upwind block,
a = |v_x| / width and b = |v_y| / height. In the eigenvectors of B it is diagonal,

    f_ij = source_ij / (nu + a lambda_i + b lambda_j),

so no matrix is inverted or stored. The modes come in conjugate pairs, and as f is real,
half of those in i are enough.

For each i, an element passes on one number to the one above or below it. That short recurrence
takes in the mirrors at both ends of a column exactly; left to the iteration, they would converge
by one bounce at a time. "Across" is the axis along which columns follow each other: x or y.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import array_module, einsum
from bifijax._shared.fusion import materialise, stored
from bifijax.solvers.steady.elements import NONE, Elements
from bifijax.velocity.spaces import Field

# In these shapes the first 2 is the sign across and the second the sign along, negative first. A
# third is the real and the imaginary part: XLA does not vectorise complex numbers, and a TPU has
# none in double precision.
Modes = Float[Array, "2 2 2 i j column speeds"]
Streams = Float[Array, "2 2 2 i column speeds"]
Complex = Float[Array, "real_or_imaginary 2 i speeds"]


class _Column(NamedTuple):
    """What a step needs. Molecules that move in opposite directions are in opposite columns."""

    source: Float[Array, "2 2 column speeds points"]
    nu: Float[Array, "2 2 column speeds"]
    width: Float[Array, "2"]
    is_fed: Float[Array, "2 column"]  # by gas in the column before
    is_joined: Float[Array, "2 2 column"]  # to gas below, and above
    mirrors: Float[Array, "2 2 column"]  # the share that the face below, and above, mirrors


class Sweeps:
    """The sweeps whose columns follow each other along the axis `across`."""

    def __init__(
        self, elements: Elements, speeds: Float[np.ndarray, " v"], layers: int, across: int
    ) -> None:
        """`layers` is the number of values of f at each (v_x, v_y)."""
        self.elements, self.across = elements, across
        self.heights = elements.axes[1 - across].widths[:, None]
        widths = elements.axes[across].widths
        numbers = np.moveaxis(elements.numbers, across, 0)
        self.widths = array_module(widths).stack([widths[::-1], widths], axis=1)
        # [step, sign, place in the column]. Any element stands in for a solid: nothing reads it.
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
        self, nu: Float[Array, "_ _ elements"], mirrors: Float[Array, "4 elements"], source: Field
    ) -> Field:
        """The distribution that `source` sustains, if a column's ends mirror these shares."""
        elements, below = self.elements, 2 * (1 - self.across)
        first_rows = jnp.asarray(self.entries[:, :, None] * elements.count)
        rows = first_rows + self.met[:, :, None, :, None]
        is_joined = (elements.neighbours != NONE).astype(source.dtype)
        behind = 2 * self.across + np.array([[1], [0]])  # the side by which each sign enters
        columns = _Column(
            source=_take(source.reshape(-1, elements.points**2), rows),
            nu=_take(jnp.broadcast_to(nu, (*source.shape[:2], elements.count)).ravel(), rows),
            width=jnp.asarray(self.widths),
            is_fed=jnp.asarray(is_joined[behind, self.met]),
            is_joined=jnp.asarray(is_joined[below : below + 2, self.met].swapaxes(0, 1)),
            mirrors=mirrors[below : below + 2, self.met].swapaxes(0, 1),
        )
        nothing = jnp.zeros((2, 2, elements.points, *rows.shape[-2:]))
        f = jax.lax.scan(self._step, nothing, columns)[1]
        f = stored(jnp.moveaxis(f, 3, -1)).reshape(-1, elements.points**2)
        return _take(f, self._rows_in_place()).reshape(source.shape)

    def _step(self, upstream: Array, column: _Column) -> tuple[Array, Array]:
        """Solve one column in each direction, given the values on the side of the one before."""
        a = (self.across_speed / column.width[:, None])[:, None, None, None]
        b = jnp.asarray(self.along_speed / self.heights)

        # 1. The source, and what enters from the column before, in each element's modes.
        from_upstream = a * column.is_fed[:, None, None, :, None] * upstream
        source = einsum("stmp,stnvp->stmnv", self.to_modes, column.source)
        source += einsum("stmp,stpnv->stmnv", self.side_to_modes, from_upstream)
        source = source.reshape(2, 2, 2, -1, self.elements.points, *b.shape)

        # 2. inverse = 1 / (nu + a lambda_i + b lambda_j), as its real and imaginary parts.
        across, along = self.values[: source.shape[3], None, None, None], self.values[:, None, None]
        a, nu = a[:, :, :, None, None], column.nu[:, :, None, None, None]
        real = nu + a * across.real + b * along.real
        imaginary = a * across.imag + b * along.imag
        squared = real**2 + imaginary**2
        inverse = real / squared, -imaginary / squared

        # 3. Along the column, an element sends on passed * (what enters it) + made.
        lifts = np.stack([self.lifts.real, self.lifts.imag])[:, None, :, None, None]
        passed = b * _sum_along(_times(jnp.asarray(lifts), *inverse))
        made = _sum_along(_times(source, *inverse))
        from_neighbour = b * _entering(passed, made, column)[:, :, :, :, None]

        # 4. With that known, each element's modes follow, and from them its values.
        modes = _times(source + _times(from_neighbour, *lifts), *inverse)
        modes = materialise(modes).reshape(2, 2, -1, *b.shape)
        f = einsum("stpm,stmnv->stpnv", self.from_modes, modes)
        return einsum("stpm,stmnv->stpnv", self.side_from_modes, modes), f

    def _find_modes(self) -> None:
        """The eigenvectors, scaled to one at the downstream end, as real matrices for each sign."""
        p = self.elements.points
        values, vectors = np.linalg.eig(self.elements.block)
        order, kept = np.argsort(-values.imag), (p + 1) // 2
        self.values, vectors = values[order], vectors[:, order] / vectors[-1, order]
        dual, copies = np.linalg.inv(vectors), 1 + (np.arange(kept) < p // 2)
        self.noise = max(1.0, np.linalg.cond(vectors) ** 2 / 100)  # beyond a hundred roundings
        self.lifts = dual[:, 0] * self.elements.lift

        def matrices(first: np.ndarray, second: np.ndarray, sign: float) -> np.ndarray:
            """[sign, sign, (real or imaginary, i, j), point across, point along]."""
            both = np.einsum("ia,jb->ijab", first, second)
            real = np.concatenate([both.real, sign * both.imag]).reshape(-1, *both.shape[2:])
            return np.array([[real[:, ::s, ::t] for t in (-1, 1)] for s in (-1, 1)])

        def in_element_order(matrix: np.ndarray) -> np.ndarray:
            return np.moveaxis(matrix, 3, 3 + self.across).reshape(2, 2, -1, p * p)

        back = vectors.T[:kept] * copies[:, None]
        self.to_modes = in_element_order(matrices(dual[:kept], dual, 1))
        self.from_modes = in_element_order(matrices(back, vectors.T, -1)).swapaxes(2, 3)
        self.side_to_modes = matrices(self.lifts[:kept, None], dual, 1)[:, :, :, 0]
        self.side_from_modes = matrices(back[:, -1:], vectors.T, -1)[:, :, :, 0].swapaxes(2, 3)

    def _rows_in_place(self) -> Int[Array, "entries elements"]:
        """Where the sweep left each velocity's values in each element."""
        steps, _, length = self.met.shape
        count = self.entries.shape[-1]
        quadrant, speed = np.divmod(np.argsort(self.entries.ravel()), count)
        place, height = self.elements.places[self.across], self.elements.places[1 - self.across]
        step = jnp.where(quadrant[:, None] >= 2, place, steps - 1 - place)
        return ((4 * step + quadrant[:, None]) * length + height) * count + speed[:, None]


def _entering(passed: Streams, made: Streams, column: _Column) -> Streams:
    """What enters each element of a column, where what leaves it is passed * that + made.

    This is the adding method. Going up, it finds what enters each element from below as a
    reflection of what leaves it downward, plus an offset. Going down, each is then known.
    """
    passed, made = (jnp.moveaxis(values, (4, 1, 2), (0, 1, 2)) for values in (passed, made))
    is_joined, mirrors = (
        jnp.moveaxis(values, 2, 0)[..., None, None] for values in (column.is_joined, column.mirrors)
    )

    def ascend(below: tuple[Array, Array], element: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (down, up), (made_down, made_up), is_joined, mirrors = element
        reflection = one * mirrors[0] + is_joined[0] * below[0]
        # The same about what enters the element from above, and then for what leaves it upward.
        offset = _product(reflection, made_down) + is_joined[0] * below[1]
        reflection = _product(reflection, down)
        top = _product(up, reflection), _product(up, offset) + made_up
        return top, (reflection, offset, mirrors[1] * _quotient(top[1], one - mirrors[1] * top[0]))

    def descend(above: Array, element: tuple[Array, ...]) -> tuple[Array, Array]:
        down, made_down, is_joined, reflection, offset, mirrored = element
        downward = is_joined * above + mirrored
        upward = _product(reflection, downward) + offset
        return _product(down, downward) + made_down, jnp.stack([downward, upward])

    zero, one = jnp.zeros_like(made[0, 0]), np.array([1.0, 0.0])[:, None, None, None]
    found = jax.lax.scan(ascend, (zero, zero), (passed, made, is_joined, mirrors))[1]
    items = passed[:, 0], made[:, 0], is_joined[:, 1], *found
    entering = jax.lax.scan(descend, zero, items, reverse=True)[1]
    return materialise(jnp.moveaxis(entering, (0, 1, 2), (4, 1, 2)))


def _times(modes: Modes, real: Any, imaginary: Any) -> Modes:
    """Multiply by real + i imaginary."""
    signs = np.array([-1.0, 1.0]).reshape(2, 1, 1, 1, 1)
    return modes * real + signs * jnp.flip(modes, -5) * imaginary


def _sum_along(modes: Modes) -> Streams:
    """The value at an element's downstream end, where every eigenvector is one."""
    first, *rest = jnp.unstack(modes, axis=4)
    return materialise(sum(rest, first))


def _product(a: Complex, b: Complex) -> Complex:
    return a * b[0] + _signs(a) * jnp.flip(a, 0) * b[1]


def _quotient(a: Complex, b: Complex) -> Complex:
    return _product(a, -_signs(b) * b) / (b[0] ** 2 + b[1] ** 2)


def _signs(like: Complex) -> Float[np.ndarray, "2 1 1 1"]:
    """Those of a product with i, once the two parts are swapped.

    It is made anew, since JAX remembers the precision at which it first met a NumPy array.
    """
    return np.array([-1, 1], like.dtype).reshape(2, 1, 1, 1)


def _take(values: Array, rows: Array) -> Array:
    return values.at[rows].get(mode="promise_in_bounds")
