"""The linear algebra of the surrogate, on flat snapshots.

The Gram matrix is never formed: it squares the condition number, and the snapshots are nearly
dependent by design.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.trees import Layout, safe_sqrt
from bifijax.surrogate.selection import magnitude

# A snapshot that is nearer than this many round-offs to the span of earlier ones adds nothing.
DEPENDENT = 64
# An error estimate is at least this share of that with an alpha for each run left out.
_LEAST_OF_NESTED = 0.2


class Projection(NamedTuple):
    """The scaled cheap snapshots as `triangle.T @ directions`, and what follows from that."""

    scales: Float[Array, " low"]
    directions: Float[Array, "rank low"]  # orthonormal, and zero for a dependent pick
    triangle: Float[Array, "rank rank"]  # with a column of the identity for a dependent pick
    lifted: Float[Array, "rank high"]  # what each direction adds to the answer
    alpha: Float[Array, " fields"]
    errors: Float[Array, " fields"]  # by leave-one-out
    floor: Float[Array, ""]  # round-off, as a scaled distance

    def coordinates(self, low: Float[Array, "*batch low"]) -> Float[Array, "*batch rank"]:
        """The components along each direction."""
        return matmul(low * self.scales, self.directions.T)

    def coefficients(self, low: Float[Array, " low"]) -> Float[Array, " rank"]:
        """The combination of the snapshots that is nearest to `low`."""
        return solve_triangular(self.triangle, self.coordinates(low))

    def distance(self, low: Float[Array, " low"]) -> Float[Array, ""]:
        """From `low` to the span, in scaled units."""
        residual = low * self.scales - matmul(self.coordinates(low), self.directions)
        return safe_sqrt(jnp.sum(residual**2))


@functools.partial(jax.jit, static_argnames=("layout", "corrected"))
def project(
    low: Float[Array, "rank low"],
    high: Float[Array, "rank high"],
    scales: Float[Array, " low"],
    round_off: float,
    is_recent: Bool[Array, " rank"],
    closeness: float,
    layout: Layout,
    corrected: bool,
) -> Projection:
    """Factorise the pairs of snapshots. A pair that is not finite is left out.

    With the coefficients c for which c @ low is nearest to a cheap output u, the answer is

        c @ high + alpha (u - c @ low) = c @ (high - alpha low) + alpha u.

    alpha is zero in the method of Liu and Zhu. Since c = triangle^-1 coordinates(u), the first term
    is coordinates(u) @ lifted, with lifted = triangle^-T (high - alpha low).

    Two cheap snapshots are twins if they differ by less than `closeness` times the spread of all.
    """
    usable = jnp.all(jnp.isfinite(low), axis=1) & jnp.all(jnp.isfinite(high), axis=1)
    low, high = (jnp.where(usable[:, None], matrix, 0.0) for matrix in (low, high))
    scales = scales / magnitude(low * scales)
    largest = jnp.max(jnp.linalg.norm(jax.lax.stop_gradient(low * scales), axis=1))
    floor = DEPENDENT * round_off * jnp.maximum(largest, 1.0)
    directions, triangle, kept = _orthonormalise(low * scales, floor)

    # A run that is left out must not be predicted by its twin, so only the first of them counts.
    # Yet twins whose expensive runs differ show an error that the others may not.
    distinct = usable & ~_has_earlier_twin(triangle, usable, closeness, floor)
    counted = jnp.stack([distinct, usable])
    leave_out = jax.lax.map(
        lambda rows: rows[:, None] * _leave_one_out(triangle * rows, floor), counted
    )
    missed, alpha = matmul(leave_out, high), jnp.zeros(len(layout.sizes))
    least = jnp.zeros_like(alpha)
    if corrected:
        missed_low = matmul(leave_out, low)
        alpha = _best_weight(missed[0], missed_low[0], low, layout)
        nested = _missed_with_own_alpha(leave_out[0], missed[0], missed_low[0], layout)
        least = _LEAST_OF_NESTED * mean_error(nested, distinct, is_recent)
        high, missed = high - layout.spread(alpha) * low, missed - layout.spread(alpha) * missed_low
    each = jax.vmap(mean_error, (0, 0, None))(layout.norms(missed), counted, is_recent)
    errors = jnp.maximum(each.max(axis=0), least)

    triangle = jnp.where(kept, triangle, jnp.eye(len(kept)))
    lifted = solve_triangular(triangle, jnp.where(kept[:, None], high, 0.0), trans="T")
    return Projection(scales, directions, triangle, lifted, alpha, errors, floor)


def mean_error(
    errors: Float[Array, "rank fields"],
    counted: Bool[Array, " rank"],
    is_recent: Bool[Array, " rank"],
) -> Float[Array, " fields"]:
    """The mean over the `counted` runs, or over the recent ones alone if that is larger.

    A run is recent if it is among the candidates. Those of a start may be from an easier range.
    """
    recent = counted & is_recent
    return jnp.maximum(
        jnp.sum(errors, axis=0, where=counted[:, None]) / jnp.sum(counted),
        jnp.sum(errors, axis=0, where=recent[:, None]) / jnp.maximum(jnp.sum(recent), 1),
    )


def _orthonormalise(
    rows: Float[Array, "rank low"], floor: Array
) -> tuple[Float[Array, "rank low"], Float[Array, "rank rank"], Bool[Array, " rank"]]:
    """Gram-Schmidt in the given order. Taking each row's parts out twice keeps every digit."""

    def add(directions: Array, item: tuple[Array, Array]) -> tuple[Array, Any]:
        (index, row), parts = item, jnp.zeros(len(rows))
        for _ in range(2):
            found = matmul(directions, row)
            row, parts = row - matmul(found, directions), parts + found
        length = safe_sqrt(jnp.sum(row**2))
        kept = length > floor
        direction = jnp.where(kept, row / jnp.where(kept, length, 1.0), 0.0)
        return directions.at[index].set(direction), (parts.at[index].set(kept * length), kept)

    items = jnp.arange(len(rows)), rows
    directions, (columns, kept) = jax.lax.scan(add, jnp.zeros_like(rows), items)
    return directions, columns.T, kept


def _has_earlier_twin(
    triangle: Float[Array, "rank rank"],
    usable: Bool[Array, " rank"],
    closeness: float,
    floor: Array,
) -> Bool[Array, " rank"]:
    """Each column of `triangle` is a snapshot in orthonormal coordinates."""
    points = jax.lax.stop_gradient(triangle.T)
    offsets = usable[:, None] * (points - jnp.sum(points, axis=0) / jnp.sum(usable))
    radius = jnp.maximum(closeness * jnp.linalg.norm(offsets) / jnp.sqrt(jnp.sum(usable)), floor)
    gaps = jax.lax.map(lambda point: jnp.linalg.norm(points - point, axis=1), points)
    return jnp.any(jnp.tril((gaps <= radius) & usable, -1), axis=1)


def _leave_one_out(triangle: Float[Array, "rank rank"], floor: Array) -> Float[Array, "rank rank"]:
    """Row i takes from snapshot i what the other snapshots predict for it.

    That is row i of the inverse Gram matrix over its diagonal entry. A ridge at the level of
    round-off lets a dependent pick stand in for the one that is left out.
    """
    identity = jnp.eye(len(triangle))
    ridged = jnp.linalg.qr(jnp.concatenate([triangle, floor * identity]))[1]
    inverse = solve_triangular(ridged, floor * identity)
    return matmul(inverse, inverse.T) / jnp.sum(inverse**2, axis=1, keepdims=True)


def _missed_with_own_alpha(
    leave_out: Float[Array, "rank rank"], missed_high: Array, missed_low: Array, layout: Layout
) -> Float[Array, "rank fields"]:
    """Each run's error by leave-one-out, if the others alone choose alpha. Zero but for scalars.

    If the runs are nearly dependent, one number holds all of a scalar's errors by leave-one-out. An
    alpha from all the runs would cancel it. Without run i, the error m_j is in proportion to
    m_j - leave_out[j, i] m_i.
    """
    high, low = missed_high[:, layout.starts], missed_low[:, layout.starts]
    size = jax.lax.stop_gradient(jnp.maximum(jnp.abs(high), jnp.abs(low)).max(axis=0))
    size = jnp.where(size > 0, size, 1.0)
    a, b = ((m[:, None] - leave_out[..., None] * m) / size for m in (low, high))
    alphas = jnp.sum(a * b, axis=0) / (jnp.sum(a * a, axis=0) + jnp.finfo(a.dtype).eps ** 2)
    return jnp.abs(high - alphas * low) * np.equal(layout.sizes, 1)


def _best_weight(
    missed_high: Array, missed_low: Array, low: Array, layout: Layout
) -> Float[Array, " fields"]:
    """For each field, the alpha for which |missed_high - alpha missed_low| is least.

    That is cross / square: the mean of missed_high * missed_low, over that of missed_low^2.
    """
    size = jax.lax.stop_gradient(layout.by_field(jnp.max, jnp.max(jnp.abs(low), axis=0)))
    size = layout.spread(jnp.where(size > 0, size, 1.0))
    missed_high, missed_low = missed_high / size, missed_low / size
    cross = layout.by_field(jnp.mean, jnp.mean(missed_high * missed_low, axis=0))
    square = layout.by_field(jnp.mean, jnp.mean(missed_low**2, axis=0))
    # Where the basis misses only round-off, there is nothing to add back.
    return cross / (square + (DEPENDENT * jnp.finfo(low.dtype).eps) ** 2)
