"""How unlike the candidates an input is, by its cheap output."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax.surrogate.projection import Projection

Bounds = Float[Array, "2 dim"]


def novelty(
    basis: Projection,
    reach: Float[Array, ""],
    bounds: Bounds | None,
    z: Float[Array, " dim"],
    flat: Float[Array, " low"],
    sees_z: bool,
) -> Float[Array, ""]:
    """The distance of `flat` from the basis over `reach`, or if it spans all, the overshoot."""
    distance = basis.distance(flat) / jnp.maximum(reach, basis.floor)
    if sees_z:  # its picks are not the farthest along the cheap directions
        return jnp.maximum(distance, _overshoot(jnp.zeros(0), bounds, z))
    # Each pick was the farthest along its direction, so no candidate's ratio exceeds one.
    ratios = jnp.abs(basis.coordinates(flat) / jnp.diag(basis.triangle))
    is_spanned = (reach <= basis.floor) | (basis.directions.any(axis=1).sum() == len(flat))
    return jnp.maximum(distance, jnp.where(is_spanned, _overshoot(ratios, bounds, z), 0.0))


def reach_of(
    basis: Projection, reaches: Float[Array, " rank"] | None, scales: Float[Array, " low"]
) -> Float[Array, ""]:
    """The farthest candidate's distance from the basis. `reaches` has it after each pick."""
    if reaches is not None:
        return reaches[-1] * jnp.max(basis.scales) / jnp.max(scales)
    # Each pick was the farthest in its turn, so the nearest bounds what is left. After a
    # dependent pick, that is round-off.
    return jnp.min(jnp.where(basis.directions.any(axis=1), jnp.diag(basis.triangle), 0))


def covered_range(bounds: Bounds | None, points: Float[Array, "rank dim"] | None) -> Bounds | None:
    """That of the candidates if it is known, and otherwise that of the runs."""
    if bounds is None and points is not None and len(points) > 1:
        return jnp.stack([points.min(axis=0), points.max(axis=0)])
    return bounds


def _overshoot(
    ratios: Float[Array, " directions"], bounds: Bounds | None, z: Float[Array, " dim"]
) -> Float[Array, ""]:
    """How many times farther out `z` is than any candidate, or zero if it is among them."""
    if bounds is not None:
        width = bounds[1] - bounds[0]
        offsets = jnp.abs(2 * z - bounds.sum(axis=0)) / jnp.where(width > 0, width, jnp.inf)
        ratios = jnp.concatenate([ratios, offsets])
    return jnp.where((most := ratios.max(initial=0)) > 1 + 1e-3, most, 0.0)
