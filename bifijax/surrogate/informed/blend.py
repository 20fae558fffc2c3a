"""The informed method: the corrected one, on cheap snapshots that are extended by monomials of z.

With u the cheap output, and x the standardised z, a *hypothesis* has the features

    phi(z) = (u / |u|_max,  lambda rho^|k| x^k / sqrt(k!)  for each monomial k).

Its coefficients c are those for which c @ phi(runs) is nearest to phi(z), and its answer is

    additive:  alpha u + c @ (high - alpha low),    or for a scalar of one sign
    ratio:     u (alpha + c @ (high / low - alpha)).

That is Gaussian process regression with the kernel phi . phi'. At lambda = 0 it is the corrected
method. Each field's answer is a mean over a grid of hypotheses, with weights in proportion to

    prior * likelihood / risk^(n - 1).

The likelihood is the marginal one of the n runs. The risk is the error that the hypothesis predicts
at the candidates. It is needed since the runs were picked as the hardest for the cheap output to
span, so that the likelihood alone favours z even where that does harm. No Gram matrix is formed.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.trees import Layout, safe_sqrt
from bifijax.surrogate.informed.survey import Survey, exponents
from bifijax.surrogate.projection import DEPENDENT, Projection, mean_error

# lambda and rho. A change to these changes the answers of saved surrogates.
_GRID = np.array([(0, 1), *((10.0**k, rho) for k in range(-5, 2) for rho in (0.03, 0.1, 0.3))])
# A hypothesis that misses each run by e^2 times more than the best is ruled out, whatever its risk.
_RULED_OUT = 2.0
_LEAST_RISK = 0.25  # of the error by leave-one-out
_ONE_SIGN = 1e-3  # the least size of a scalar, over its largest, for a ratio to be taken
_PRIOR = np.array([[0.0], [4.0]])  # its logarithm: a model's error is mostly a share of the value
# The logarithm of the prior that a profile needs z. Its cheap snapshots have many directions, and
# where those miss a moving shock, z can fit the runs as well and yet predict far worse.
_PRIOR_OF_Z = -7.0

PerHypothesis = Float[Array, "grid 2 fields"]  # the second axis is for additive and ratio


class Blend(NamedTuple):
    """The hypotheses, and what each counts for."""

    operators: Float[Array, "grid features rank"]  # from the features with lambda = rho = 1, to c
    weights: PerHypothesis
    alphas: PerHypothesis
    low: Float[Array, "2 rank values"]  # the runs, in each form
    high: Float[Array, "2 rank values"]
    errors: Float[Array, " fields"]

    @property
    def alpha(self) -> Float[Array, " fields"]:
        """The mean over the hypotheses."""
        return jnp.sum(self.weights * self.alphas, axis=(0, 1))

    def coefficients(self, features: Float[Array, "*batch features"]) -> Array:
        """c of each hypothesis, with shape (*batch, grid, rank)."""
        return einsum("...f,gfk->...gk", features, self.operators)

    def shares(
        self, layout: Layout, features: Float[Array, " features"], u: Float[Array, " values"]
    ) -> Float[Array, "fields rank"]:
        """The weight of each expensive run in each field's answer."""
        additive, ratio = einsum("gk,gsf->sfk", self.coefficients(features), self.weights)
        growth = u / jnp.where(self.low[1] > 0, self.low[0], jnp.inf)
        return additive + ratio * layout.by_field(jnp.mean, growth).T

    def answer(
        self, layout: Layout, c: Float[Array, "*batch grid rank"], u: Float[Array, "*batch values"]
    ) -> Float[Array, "*batch values"]:
        """The weighted mean of the hypotheses' answers."""
        shares = jnp.stack([self.weights, -self.weights * self.alphas])
        shares = einsum("...gk,tgsf->f...stk", c, shares)
        runs = layout.split(jnp.stack([self.high, self.low], axis=1))
        fields = [einsum("...stk,stkv->s...v", *pair) for pair in zip(shares, runs)]
        additive, ratio = jnp.concatenate(fields, axis=-1)
        return additive + u * (layout.spread(self.alpha) + ratio)


def features_of(
    basis: Projection,
    survey: Survey,
    low: Float[Array, "*batch low"],
    z: Float[Array, "*batch dim"],
) -> Float[Array, "*batch features"]:
    """The cheap output's coordinates in the runs' span, and the monomials."""
    return jnp.concatenate([basis.coordinates(low), survey.monomials(z)], axis=-1)


class _Trial(NamedTuple):
    """One point of the grid, in both forms. Errors are in units of each field's size."""

    operator: Float[Array, "features rank"]
    predictor: Float[Array, "rank rank"]  # row i has the c with which the others predict run i
    alpha: Float[Array, "2 fields"]
    risk: Float[Array, "2 fields"]
    evidence: Float[Array, "2 fields"]  # the logarithm of the likelihood
    without_each: Float[Array, "rank 2 fields"]  # the same, if one run is left out
    alpha_without_each: Float[Array, "rank 2 fields"]


@functools.partial(jax.jit, static_argnames="layout")
def blend(
    basis: Projection,
    survey: Survey,
    points: Float[Array, "rank dim"],
    low: Float[Array, "rank values"],
    high: Float[Array, "rank values"],
    is_recent: Bool[Array, " rank"],
    closeness: float,
    layout: Layout,
) -> Blend:
    """Weigh the hypotheses. A run that is not finite, or repeats an earlier z, is left out.

    The error estimate is the geometric mean of two: the risk, and the error with which the other
    runs predict each, under weights and a scalar's alpha that they alone choose. It is at least
    half of the second, and all of it if some runs are not among the candidates, since the risk
    supposes that all are alike.
    """
    x = survey.standardised(points)
    usable = jnp.isfinite(jnp.hstack([low, high])).all(axis=1)
    is_twin = jnp.sum((x[:, None] - x) ** 2, axis=-1) <= closeness**2
    usable &= ~jnp.any(jnp.tril(is_twin & usable, -1), axis=1)
    low, high = (jnp.where(usable[:, None], runs, 0.0) for runs in (low, high))
    count = jnp.sum(usable)

    sizes = jax.lax.stop_gradient(
        layout.by_field(jnp.max, jnp.abs(jnp.vstack([low, high])).max(axis=0))
    )
    size = layout.spread(sizes := jnp.where(sizes > 0, sizes, 1.0))
    has_ratio = _has_one_sign(layout, low / size, usable)
    is_divided = usable[:, None] & layout.spread(has_ratio)
    divisor = jnp.where(is_divided, low, size)
    lows = jnp.stack([low, is_divided.astype(low.dtype)])
    highs = jnp.stack([high, jnp.where(is_divided, high / divisor, 0.0)])
    units = jnp.stack([size, jnp.ones_like(size)])[:, None]
    # The logarithm of the Jacobian of each form, for each run.
    logs = layout.by_field(jnp.mean, jnp.log(jnp.abs(divisor / size)))
    logs = jnp.stack([jnp.zeros_like(logs), logs], axis=1)

    trial = _trial_of(basis, survey, points, low, usable, lows / units, highs / units, logs, layout)
    trials = jax.lax.map(trial, jnp.asarray(_GRID, low.dtype))
    is_allowed = jnp.stack([jnp.ones_like(has_ratio), has_ratio])
    prior = _PRIOR + _PRIOR_OF_Z * (_GRID[:, :1, None] > 0) * np.greater(layout.sizes, 1)
    weigh = functools.partial(_weights, prior, trials.risk, is_allowed, jnp.maximum(count - 1, 1))
    weights = weigh(trials.evidence / jnp.maximum(count - 1, 1))
    found = Blend(trials.operator, weights, trials.alpha, lows, highs, sizes)

    def left_out(row: tuple[Array, ...]) -> Float[Array, " values"]:
        evidence, alphas, c, u = row
        own = found._replace(weights=weigh(evidence / jnp.maximum(count - 2, 1)), alphas=alphas)
        return own.answer(layout, c, u)

    by_run = trials.without_each, trials.alpha_without_each, trials.predictor
    rows = *(part.swapaxes(0, 1) for part in by_run), low
    missed = mean_error(layout.norms(jax.lax.map(left_out, rows) - high), usable, is_recent)
    least = jnp.where(jnp.all(is_recent), _LEAST_RISK, 1.0) * missed / sizes
    risk = jnp.maximum(jnp.sum(weights * trials.risk, axis=(0, 1)), least)
    return found._replace(errors=sizes * safe_sqrt(missed / sizes * risk))


def _has_one_sign(
    layout: Layout, unit: Float[Array, "rank values"], usable: Bool[Array, " rank"]
) -> Bool[Array, " fields"]:
    """Which fields are scalars that stay clear of zero, given them in units of their sizes."""
    is_clear = [jnp.all((sign * unit > _ONE_SIGN) | ~usable[:, None], axis=0) for sign in (1, -1)]
    return layout.by_field(jnp.all, is_clear[0] | is_clear[1]) & np.equal(layout.sizes, 1)


def _trial_of(
    basis: Projection,
    survey: Survey,
    points: Float[Array, "rank dim"],
    cheap: Float[Array, "rank values"],
    usable: Bool[Array, " rank"],
    low: Float[Array, "2 rank values"],
    high: Float[Array, "2 rank values"],
    logs: Float[Array, "rank 2 fields"],
    layout: Layout,
) -> Callable[[Float[Array, " 2"]], _Trial]:
    """Return (lambda, rho) -> the hypothesis's `_Trial`. `low` and `high` are of size one."""
    rank, count, eps = len(points), jnp.sum(usable), jnp.finfo(low.dtype).eps
    features = usable[:, None] * features_of(basis, survey, cheap, points)
    largest = jnp.maximum(
        jnp.linalg.norm(jax.lax.stop_gradient(features[:, :rank]), axis=1).max(), 1
    )
    # A ridge at the level of round-off keeps the triangle regular.
    floor, degrees = basis.floor / largest, exponents(points.shape[1]).sum(axis=1)
    ridge = jnp.diag(jnp.where(usable, floor, 1.0))
    is_probe = jnp.isfinite(survey.probe_low).all(axis=1)
    probe_low = jnp.where(is_probe[:, None], survey.probe_low, 0.0)
    probes = features_of(basis, survey, probe_low, survey.probe_points)
    beyond = (jax.vmap(basis.distance)(probe_low) / largest) ** 2 + floor**2

    def product(first: Array, second: Array) -> Float[Array, "2 fields"]:
        return layout.by_field(jnp.mean, jnp.sum(first * second, axis=1))

    def slope(matrix: Float[Array, "rank rank"]) -> Float[Array, "2 fields"]:
        """The alpha for which matrix @ (high - alpha low) is least."""
        a, b = matmul(matrix, low), matmul(matrix, high)
        return product(a, b) / (product(a, a) + (DEPENDENT * eps) ** 2)

    def slopes_without_each(inverse: Float[Array, "rank rank"]) -> Float[Array, "rank 2 fields"]:
        """The most likely alpha of each field's first value, if one run is left out."""
        own = inverse / jnp.linalg.norm(inverse, axis=1, keepdims=True)
        others = jnp.eye(rank) - own[:, :, None] * own[:, None]
        a, b = (
            einsum("ijk,skf->jisf", others, matmul(inverse.T, runs[..., layout.starts]))
            for runs in (low, high)
        )
        return jnp.sum(a * b, axis=0) / (jnp.sum(a * a, axis=0) + (DEPENDENT * eps) ** 2)

    def trial(settings: Float[Array, " 2"]) -> _Trial:
        scales = jnp.append(jnp.full(rank, 1 / largest), settings[0] * settings[1] ** degrees)
        q, triangle = jnp.linalg.qr(jnp.vstack([(features * scales).T, ridge]))
        inverse = solve_triangular(triangle, jnp.eye(rank, dtype=low.dtype))
        precisions = jnp.sum(inverse**2, axis=1)  # the diagonal of the inverse kernel matrix
        leave_out = matmul(inverse, inverse.T) / precisions[:, None]

        # A scalar's alpha is the most likely, and a profile's the best by leave-one-out.
        likely, validated = (slope(matrix) for matrix in (inverse.T, leave_out))
        alpha = jnp.where(np.equal(layout.sizes, 1) & (settings[0] > 0), likely, validated)
        discrepancy = high - layout.spread(alpha)[:, None] * low
        white, missed = matmul(inverse.T, discrepancy), matmul(leave_out, discrepancy)

        noise = eps**2 * jnp.sum(precisions)
        squares = product(white, white) + noise
        own = precisions[:, None, None] * layout.by_field(jnp.mean, missed**2).swapaxes(0, 1)
        volume = jnp.log(jnp.abs(jnp.diag(triangle))).sum() + logs.sum(axis=0)
        evidence = -(count - 1) / 2 * jnp.log(squares) - volume
        others = jnp.maximum(squares - own, noise + DEPENDENT * eps * squares)
        volumes = volume - logs + jnp.log(precisions)[:, None, None] / 2
        without_each = -(count - 2) / 2 * jnp.log(others) - volumes

        # The risk is the posterior's deviation, scaled to the errors by leave-one-out.
        if len(probes):
            whole = jnp.pad(probes * scales, ((0, 0), (0, rank)))
            outside = jnp.sum((whole - matmul(matmul(whole, q), q.T)) ** 2, axis=1)
            deviation = jnp.mean(jnp.sqrt(outside + beyond), where=is_probe)
        else:
            deviation = jnp.mean(precisions**-0.5, where=usable)
        # If the runs are nearly dependent, one number holds all of a scalar's errors by
        # leave-one-out. An alpha from all the runs would cancel it, and claim no error at all.
        alphas = jnp.where(np.equal(layout.sizes, 1), slopes_without_each(inverse), alpha)
        unseen = missed + layout.spread(alpha - alphas).swapaxes(0, 1) * matmul(leave_out, low)
        scale = einsum("k,skf->sf", jnp.sqrt(precisions), layout.norms(unseen)) / count
        operator = scales[:, None] * matmul(q[:-rank], inverse.T)
        risk = deviation * (scale + jnp.sqrt(noise))
        predictor = jnp.eye(rank) - leave_out
        return _Trial(operator, predictor, alpha, risk, evidence, without_each, alphas)

    return trial


def _weights(
    prior: Float[np.ndarray, "grid 2 fields"],
    risk: PerHypothesis,
    is_allowed: Bool[Array, "2 fields"],
    count: Array,
    evidence: PerHypothesis,
) -> PerHypothesis:
    """From the evidence for each of `count` runs."""
    deficit = jnp.max(evidence, axis=(0, 1), where=is_allowed, initial=-jnp.inf) - evidence
    is_kept = is_allowed & (deficit <= _RULED_OUT)
    scores = prior.astype(risk.dtype) - count * (deficit + jnp.log(risk))
    return jax.nn.softmax(scores, axis=(0, 1), where=is_kept)
