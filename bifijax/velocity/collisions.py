"""The fast spectral collision operator."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import precision, real_array, require_memory
from bifijax._shared.fusion import once
from bifijax.gas.kernel import VHS, check_exponent
from bifijax.gas.problem import check_type, check_velocity_dim
from bifijax.velocity.carleman import Parity, Quadrature, default_quadrature, multipliers
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.transforms import Transform, fastest_transform

Values = Float[Array, "*velocity cells"]

_UNROLLED_TERMS = 2


def collision_operator(
    grid: VelocityGrid, kernel: VHS, velocity_dim: int = 2
) -> Callable[[ArrayLike], Float[Array, "..."]]:
    """Return the function f -> Q(f, f) on the full grid.

    The last `velocity_dim` axes of f are v_x, v_y and v_z; any others are mapped over. This is
    the plain spectral operator, without the corrections that `Boltzmann` adds to it.
    """
    check_type("grid", grid, VelocityGrid)
    check_type("kernel", kernel, VHS)
    dim = check_velocity_dim(velocity_dim)
    check_exponent(kernel, dim)
    check_memory(grid, dim, grid.nodes**dim)
    transform = fastest_transform(grid.nodes, (False,) * (dim - 1))
    collide = jax.jit(spectral_operator(grid, kernel, transform))
    shape = (grid.nodes,) * dim

    def operator(f: ArrayLike) -> Float[Array, "..."]:
        f = real_array("f", f)
        if f.shape[-dim:] != shape:
            raise ValueError(f"f has shape {f.shape}, but on this grid it must end in {shape}.")
        return kernel.strength * collide(f.reshape(-1, *shape).T).T.reshape(f.shape)

    return operator


def spectral_operator(
    grid: VelocityGrid,
    kernel: VHS,
    transform: Transform,
    quadrature: Quadrature | None = None,
) -> Callable[..., Values]:
    """f -> Q(f, f), or (f, g) -> Q(f, f) - Q(g, g), at unit strength."""
    parts = gain_and_frequency(grid, kernel, transform, quadrature)

    def collide(f: Values, less: Values | None = None) -> Values:
        gain, frequency = parts(f, less)
        if less is None:
            return gain - f * frequency
        own, other = jnp.split(frequency, 2, axis=-1)
        return gain - (f * own - less * other)

    return collide


def gain_and_frequency(
    grid: VelocityGrid,
    kernel: VHS,
    transform: Transform,
    quadrature: Quadrature | None = None,
    recompute: bool = True,
) -> Callable[..., tuple[Values, Values]]:
    """f -> the two parts of Q(f, f) = gain - f * frequency, at unit strength.

    Given a second gas, it returns the difference of their gains, and their frequencies side by
    side. Distributions are stored as [(v_z,) v_y, v_x, cell]. A gas that is mirrored in both v_y
    and v_z must also be unchanged by exchanging them. With `recompute`, a reverse derivative
    makes the convolutions again, and otherwise it keeps them.
    """
    dim = len(transform.mirrored) + 1
    swap = dim == 3 and all(transform.mirrored)
    quadrature = quadrature or default_quadrature(grid, kernel, dim)
    pairs, loss = multipliers(grid, kernel, dim, quadrature, swap)

    def parts(f: Values, less: Values | None = None) -> tuple[Values, Values]:
        both = f if less is None else jnp.concatenate([f, less], axis=-1)
        modes = transform.forward(both)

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
        gain = gain if less is None else jnp.subtract(*jnp.split(gain, 2, axis=-1))
        gain, frequency = transform.finish(once(gain)), transform.finish(frequency)
        return gain + gain.swapaxes(0, 1) if swap else gain, frequency

    return parts


def check_memory(grid: VelocityGrid, dim: int, values: int) -> None:
    """Refuse a distribution of `values` numbers if its transforms and tables would not fit."""
    tables = math.prod([grid.nodes // 2 + 1] * dim) * (grid.nodes + 40) * 32
    require_memory(
        40 * values * precision().itemsize + tables,
        f"A velocity grid of {grid.nodes}^{dim} nodes",
        "Use fewer nodes or cells, or the Shakhov model.",
    )
