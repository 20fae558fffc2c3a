"""One run of a surrogate's cheap model, which need not be written in JAX."""

import contextlib
from collections.abc import Callable

import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import is_traced, real_array
from bifijax._shared.cautions import muted

Points = Float[Array, "rank dim"] | None  # the inputs of the surrogate's runs, if they are known


def required(low: Callable[..., PyTree] | None) -> Callable[..., PyTree]:
    """Return the cheap model if there is one."""
    if low is None:
        raise ValueError("This surrogate has no cheap model. Call reconstruct(low_output).")
    return low


def checked_input(points: Points, z: ArrayLike) -> Float[Array, "..."]:
    """Return `z` if it is as long as each of the `points`."""
    z = real_array("z", z)
    if points is not None and z.shape != points.shape[-1:]:
        hint = " For many, use sweep(surrogate, zs) or jax.vmap." if z.ndim > 1 else ""
        raise ValueError(f"z must have length {points.shape[-1]}, but has shape {z.shape}.{hint}")
    return z


def cheap_output(low: Callable[..., PyTree] | None, points: Points, z: ArrayLike) -> PyTree:
    """low(z), without warnings of its grids, since it is meant to be rough."""
    low, z = required(low), checked_input(points, z)
    with muted():
        try:
            return low(z)
        except TypeError as error:
            if is_traced(z):
                raise
            # A model that is not JAX was fitted with NumPy rows, and may need them.
            with contextlib.suppress(Exception):
                return low(np.array(z))
            raise error
