"""What the informed method keeps of the candidates, and the monomials through which it sees z."""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax.surrogate.selection import greedy

_PROBES = 32
# The cheap outputs run out of directions if this many picks beyond the length of z span them to
# this share.
_BEYOND_DIM, _SPANNED = 4, 2e-5
# The weight in the picks of the linear monomials once they do, and of any other; and its fall with
# each degree.
_STRONG, _FAINT, _RHO = 1e-2, 1e-5, 0.1
_MOST_TERMS, _MOST_DEGREE = 300, 12
_DECADE = 10.0  # the ratio of its ends, above which a positive input may go by its logarithm


class Survey(NamedTuple):
    """How z is standardised, and a few candidates at which errors are predicted."""

    standard: Float[Array, "3 dim"]  # each input's mean, deviation, and 1 if those are of its log
    probe_points: Float[Array, "probes dim"]
    probe_low: Float[Array, "probes low"]

    def standardised(self, z: Float[Array, "*batch dim"]) -> Float[Array, "*batch dim"]:
        """x, which has mean 0 and deviation 1 over the candidates. A fixed input has x = 0."""
        mean, deviation, is_log = self.standard
        variable = jnp.where(is_log > 0, jnp.log(jnp.where(z > 0, z, jnp.finfo(z.dtype).tiny)), z)
        return (variable - mean) / jnp.where(deviation > 0, deviation, jnp.inf)

    def monomials(self, z: Float[Array, "*batch dim"]) -> Float[Array, "*batch terms"]:
        """x^k / sqrt(k!) for each row k of `exponents`.

        Weighted by rho^|k|, their products add up to the kernel exp(rho^2 x . x').
        """
        x, table = self.standardised(z), exponents(z.shape[-1])
        powers = [jnp.ones_like(x)]
        for degree in range(1, table.max() + 1):
            powers.append(powers[-1] * x / math.sqrt(degree))
        return jnp.stack(powers, axis=-1)[..., np.arange(z.shape[-1]), table].prod(axis=-1)


@functools.partial(jax.jit, static_argnums=2)
def survey_of(zs: Float[Array, "n dim"], low: Float[Array, "n low"], has_probes: bool) -> Survey:
    """From the candidates and their cheap snapshots. Runs made elsewhere are no probes."""
    zs, low = jax.lax.stop_gradient((zs, low))
    least, most = zs.min(axis=0), zs.max(axis=0)
    logs = jnp.log(jnp.where(least > 0, zs, 1.0))
    is_log = (least > 0) & (most > _DECADE * least) & (_skew(logs) < _skew(zs))
    variables = jnp.where(is_log, logs, zs)
    # In units of the range, since the square of a number density overflows float32.
    start, width = variables.min(axis=0), jnp.ptp(variables, axis=0)
    unit = (variables - start) / jnp.where(width > 0, width, 1.0)
    standard = jnp.stack([start + width * unit.mean(axis=0), width * unit.std(axis=0), is_log])
    rows = np.linspace(0, len(zs) - 1, has_probes * min(_PROBES, len(zs))).astype(int)
    return Survey(standard, zs[rows], low[rows])


@jax.jit
def for_picking(
    scaled: Float[Array, "n low"], survey: Survey, zs: Float[Array, "n dim"]
) -> Float[Array, "n features"]:
    """The weighted cheap snapshots, with monomials that count where those run out of directions.

    Any sooner, z would draw the picks away from directions that the surrogate needs.
    """
    (count, dim), eps = zs.shape, jnp.finfo(scaled.dtype).eps
    scaled = jax.lax.stop_gradient(scaled)
    picks = greedy(scaled, max(1, min(dim + _BEYOND_DIM, count // 2)))
    size = jnp.where(picks.distances[0] > 0, picks.distances[0], 1.0)
    is_spanned = picks.remaining[-1, 1] <= max(_SPANNED, 300 * eps) * size
    degrees, faint = exponents(dim).sum(axis=1), max(_FAINT, 300 * eps)
    weights = size * jnp.where(is_spanned & (degrees < 2), _STRONG, faint) * _RHO**degrees
    return jnp.hstack([scaled, survey.monomials(zs) * weights.astype(scaled.dtype)])


def _skew(values: Float[Array, "n dim"]) -> Float[Array, " dim"]:
    """How far the median lies from the middle of the range, over that range."""
    least, most = values.min(axis=0), values.max(axis=0)
    return jnp.abs(jnp.median(values, axis=0) - (least + most) / 2) / (most - least)


def exponents(dim: int) -> Int[np.ndarray, "terms dim"]:
    """Every monomial up to the highest total degree that keeps them few, which is at least 1."""
    degree = 1 + sum(math.comb(dim + k, k) <= _MOST_TERMS for k in range(2, _MOST_DEGREE + 1))
    factors = itertools.combinations_with_replacement(range(dim + 1), degree)
    return np.array([np.bincount(each, minlength=dim + 1)[1:] for each in factors])
