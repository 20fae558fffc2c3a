"""The fast spectral collision operator."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import precision, real_array, require_memory, whole_number
from bifijax._shared.cautions import Flags, caution
from bifijax._shared.fusion import materialise
from bifijax.gas.kernel import VHS, check_exponent
from bifijax.gas.problem import check_type, check_velocity_dim
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid
from bifijax.velocity.spectral.carleman import Parity, Quadrature, default_quadrature, multipliers
from bifijax.velocity.spectral.transforms import (
    CellTransform,
    SplitTransform,
    Transform,
    fastest_transform,
)

Values = Float[Array, "*velocity cells"]

_UNROLLED_TERMS = 2
# Cells collide one at a time if they are few, or if one alone fills a CPU core's cache.
_FEW_CELLS, _ALONE_FROM = 8, 16**3
LEAST_STEADY_MODES = 12  # fewer cannot hold a Maxwellian
_SOFTEST_COMPRESSED = -0.25
_TOO_SOFT = (
    f"The kernel is too soft for compress=True: below an exponent of {_SOFTEST_COMPRESSED}, the "
    "viscosity may be off by several percent or more. Use compress=False."
)


def collision_operator(
    grid: VelocityGrid,
    kernel: VHS,
    velocity_dim: int = 2,
    *,
    modes: int | None = None,
    compress: bool = False,
) -> Callable[[ArrayLike], Float[Array, "..."]]:
    """Return the function f -> Q(f, f) on the full grid, in the solver's units.

    This is the plain spectral operator of Mouhot and Pareschi (2006), without the corrections that
    `Boltzmann` adds to it.

    Args:
        grid: the velocities.
        kernel: the collision kernel.
        velocity_dim: 2 or 3.
        modes, compress: as for `Boltzmann`.

    Returns:
        A function that keeps the shape of f. The last `velocity_dim` axes of f are v_x, v_y and
            v_z, each with `grid.nodes` values; any others are mapped over.

    Raises:
        ValueError: if the grid does not fit in memory, or f has another shape.
    """
    check_type("grid", grid, VelocityGrid)
    check_type("kernel", kernel, VHS)
    dim = check_velocity_dim(velocity_dim)
    check_exponent(kernel, dim)
    check_memory(grid, dim, grid.nodes**dim)
    modes = even_modes(modes) or grid.nodes
    check_modes(modes, grid)
    quadrature = default_quadrature(modes, kernel, dim, checked_compress(compress))
    caution(compression_flags(kernel, compress))
    transform = fastest_transform(grid.nodes, (False,) * (dim - 1), modes)
    shape = (grid.nodes,) * dim

    def one_by_one(cells: Array) -> Array:
        alone = spectral_operator(grid, kernel, CellTransform(*transform), quadrature)
        return jax.lax.map(lambda f: alone(f.T[..., None])[..., 0].T, cells)

    def together(cells: Array) -> Array:
        return spectral_operator(grid, kernel, transform, quadrature)(cells.T).T

    @jax.jit
    def collide(cells: Float[Array, "cells *velocity"]) -> Float[Array, "cells *velocity"]:
        if isinstance(transform, SplitTransform) and len(cells) < _FEW_CELLS:
            return one_by_one(cells)
        if isinstance(transform, SplitTransform) and math.prod(shape) >= _ALONE_FROM:
            return jax.lax.platform_dependent(cells, cpu=one_by_one, default=together)
        return together(cells)

    def operator(f: ArrayLike) -> Float[Array, "..."]:
        f = real_array("f", f)
        if f.shape[-dim:] != shape:
            raise ValueError(f"f has shape {f.shape}, but on this grid it must end in {shape}.")
        return kernel.strength * collide(f.reshape(-1, *shape)).reshape(f.shape)

    return operator


def even_modes(modes: int | None) -> int | None:
    """Return `modes` if it is None or an even count."""
    if modes is not None and (modes := whole_number("modes", modes, 4)) % 2:
        raise ValueError(f"modes must be even, as nodes is. Use {modes + 1}.")
    return modes


def check_modes(modes: int | None, grid: VelocityGrid | HalfRangeGrid) -> None:
    """Refuse a number of modes that an operator on this grid cannot have."""
    if modes is not None and isinstance(grid, HalfRangeGrid):
        whole_number("In a steady flow, modes", modes, LEAST_STEADY_MODES)
    elif modes is not None and modes > grid.nodes:
        raise ValueError(
            f"A grid of {grid.nodes} nodes holds at most {grid.nodes} modes, not {modes}. Use "
            "fewer modes, or modes=None for all."
        )


def checked_compress(compress: bool) -> bool:
    """Return `compress` if it is true or false."""
    if not isinstance(compress, bool | np.bool_):
        raise ValueError(f"compress must be True or False, not {compress!r:.40}.")
    return bool(compress)


def compression_flags(kernel: VHS, compress: bool) -> Flags:
    """The warning for a kernel whose expansion is too long to be compressed."""
    if not compress or kernel.angular is not None:
        return {}
    return {_TOO_SOFT: jnp.asarray(kernel.exponent < _SOFTEST_COMPRESSED)}


def spectral_operator(
    grid: VelocityGrid,
    kernel: VHS,
    transform: Transform,
    quadrature: Quadrature | None = None,
) -> Callable[[Any], Values]:
    """f -> Q(f, f), at unit strength."""
    parts = gain_and_frequency(grid, kernel, transform, quadrature)

    def collide(f: Any) -> Values:
        gain, frequency = parts(f)
        return transform.finish(materialise(gain - transform.arrange(f) * frequency))

    return collide


def gain_and_frequency(
    grid: VelocityGrid,
    kernel: VHS,
    transform: Transform,
    quadrature: Quadrature | None = None,
    recompute: bool = True,
) -> Callable[[Any], tuple[Array, Array]]:
    """f -> the two parts of Q(f, f) = gain - f * frequency, in the transform's layout.

    Distributions are stored as [(v_z,) v_y, v_x, cell]. A gas that is mirrored in both v_y and v_z
    must also be unchanged by exchanging them. With `recompute`, a reverse derivative makes the
    convolutions again, and otherwise it keeps them.
    """
    dim = len(transform.mirrored) + 1
    swap = dim == 3 and all(transform.mirrored)
    waves = VelocityGrid(transform.modes, grid.half_width)
    quadrature = quadrature or default_quadrature(waves.nodes, kernel, dim)
    pairs, loss = multipliers(waves, kernel, dim, quadrature, swap)

    def parts(f: Any) -> tuple[Array, Array]:
        modes = transform.forward(f)

        def add(parity: Parity, total: Array, pair: Array) -> tuple[Array, None]:
            return total + transform.product(modes, pair, parity), None

        frequency = transform.convolve(modes, loss)
        gain = jnp.zeros_like(frequency)
        for parity, terms in pairs.items():
            if len(terms) <= _UNROLLED_TERMS:
                gain += sum(transform.product(modes, pair, parity) for pair in terms)
            else:
                body: Callable = functools.partial(add, parity)
                body = jax.checkpoint(body, prevent_cse=False) if recompute else body
                gain = jax.lax.scan(body, gain, terms)[0]
        if swap:
            gain = (half := materialise(gain)) + half.swapaxes(1, 2)
        return gain, frequency

    return parts


def check_memory(grid: VelocityGrid, dim: int, values: int) -> None:
    """Refuse a distribution of `values` numbers if its transforms and tables would not fit."""
    tables = math.prod([grid.nodes // 2 + 1] * dim) * (grid.nodes + 40) * 32
    require_memory(
        40 * values * precision().itemsize + tables,
        f"A velocity grid of {grid.nodes}^{dim} nodes",
        "Use fewer nodes or cells, or the Shakhov model.",
    )
