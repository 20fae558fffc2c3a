"""For each input, the polynomials that are orthonormal under its distribution.

They follow from p_0 = 1 by the recurrence

    b_k p_(k+1)(x) = (x - a_k) p_k(x) - b_(k-1) p_(k-1)(x),

whose coefficients come from Stieltjes's procedure on a quadrature of the distribution. A normal
input so gets Hermite's polynomials and a uniform one Legendre's, and any other gets its own.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bifijax.sampling.marginals import Fixed

MOST_DEGREE = 30

# Of a quadrature, in normal scores: enough for Hermite's polynomial of degree 30.
_LAST_SCORE = 16.0
_SAFE_SCORE = 7.0  # for a distribution whose far quantiles cannot be computed
_STEPS = (0.04, 0.01, 0.0025)  # in normal scores; only a density with kinks or gaps needs the last
_IN_THE_TAIL = 1e-6  # the share of a polynomial's square that may lie at a quadrature's ends


class Basis(NamedTuple):
    """The polynomials of every input, in NumPy or JAX arrays.

    An input's variable x is (z - origin) / width. Its logarithm is then taken if `is_logarithmic`,
    and last arcsinh(squeeze x) if `squeeze` is not zero.
    """

    origin: Float[np.ndarray, " dim"]
    width: Float[np.ndarray, " dim"]
    is_logarithmic: Bool[np.ndarray, " dim"]
    squeeze: Float[np.ndarray, " dim"]
    a: Float[np.ndarray, "dim degree"]
    b: Float[np.ndarray, "dim degree"]  # zero where an input has no polynomial of the next degree

    @property
    def degrees(self) -> Int[np.ndarray, " dim"]:
        """The highest of each input."""
        return np.count_nonzero(self.b, axis=1)

    def up_to(self, degrees: Int[np.ndarray, " dim"]) -> "Basis":
        """Without the polynomials above these degrees."""
        most = int(degrees.max())
        is_kept = np.arange(most) < degrees[:, None]
        return self._replace(
            is_logarithmic=self.is_logarithmic & (degrees > 0),
            a=self.a[:, :most] * is_kept,
            b=self.b[:, :most] * is_kept,
        )

    def unsqueezed(self, z: Float[np.ndarray, "*batch dim"]) -> Float[np.ndarray, "*batch dim"]:
        """Each input's variable, before any arcsinh."""
        return _variable(z, self.origin, self.width, self.is_logarithmic, 0.0)

    def values(self, z: Any, xp: Any = np) -> Float[np.ndarray, "*batch dim degree+1"]:
        """p_k of each input at `z`. `xp` is NumPy or `jax.numpy`."""
        x = _variable(z, *self[:4], xp)
        inverse = (self.b > 0) / xp.where(self.b > 0, self.b, 1)
        found = [xp.ones_like(x)]
        for k in range(self.a.shape[1]):
            earlier = self.b[:, k - 1] * found[k - 1] if k else 0
            found.append(((x - self.a[:, k]) * found[k] - earlier) * inverse[:, k])
        return xp.stack(found, axis=-1)


def bases(distributions: Sequence[Any]) -> list[Basis]:
    """Up to three choices of variables, among which the data decide.

    1. The inputs themselves.
    2. The logarithms of the skewed ones. A response over decades is often far smoother in them.
    3. The same with unbounded tails squeezed, which keeps a polynomial from swinging there.
    """
    choices = {id(d): d for d in distributions}  # many inputs may share one
    choices = {place: _of_one_input(d) for place, d in choices.items()}
    found: list[Basis] = []
    for rows in zip(*(choices[id(d)] for d in distributions)):
        basis = Basis(*map(np.array, zip(*rows)))
        if not any(np.array_equal(basis.b, other.b) for other in found):
            found.append(basis)
    return found


def _variable(
    z: Any, origin: Any, width: Any, is_logarithmic: Any, squeeze: Any, xp: Any = np
) -> Any:
    x = (z - origin) / width
    x = xp.where(is_logarithmic, xp.log(xp.where(is_logarithmic, x, 1)), x)
    return xp.where(squeeze > 0, xp.arcsinh(squeeze * x), x)


class _Rule(NamedTuple):
    """A quadrature for the mean under a distribution."""

    nodes: Float[np.ndarray, " nodes"]
    weights: Float[np.ndarray, " nodes"]
    is_far: np.ndarray  # the nodes at its two ends, where it has been cut off


def _of_one_input(distribution: Any) -> list[tuple[Any, ...]]:
    """Its row of each of the three bases."""
    if isinstance(distribution, Fixed):
        size = abs(distribution.value) or 1.0
        return [(distribution.value, size, False, 0.0, *np.zeros((2, MOST_DEGREE)))] * 3
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy's, of far quantiles, which are judged here
        rule, (low, median, high) = _rule(distribution), distribution.ppf([0.01, 0.5, 0.99])
        plain = skewed = squeezed = (median, (high - low) / 4 or 1.0, False, 0.0)
        if hasattr(distribution, "pdf"):
            if (origin := _origin_of_logarithm(distribution, low, median, high)) is not None:
                skewed = squeezed = (origin, median - origin, True, 0.0)
            if not np.isfinite(_variable(np.array(distribution.support()), *skewed)).all():
                quartiles = _variable(distribution.ppf([0.25, 0.75]), *skewed)
                squeezed = (*skewed[:3], 1 / np.ptp(quartiles))
        rows: list[tuple[Any, ...]] = [
            (*variable, *_recurrence(rule._replace(nodes=_variable(rule.nodes, *variable))))
            for variable in (plain, skewed, squeezed)
        ]
        a, b = rows[0][-2:]
        if not b.any() and 0 < (std := distribution.std()) < np.inf:
            # The tail is too long for the quadrature, but the line needs only these two.
            a[0], b[0] = (distribution.mean() - median) / plain[1], std / plain[1]
    # An input without a variance has polynomials only once its tails are squeezed.
    return [row if np.any(row[-1]) else rows[-1] for row in rows]


def _origin_of_logarithm(distribution: Any, *quantiles: float) -> float | None:
    """The c for which log(z - c) is much less skewed than z, if there is one."""

    def skew(low: float, median: float, high: float) -> float:
        return abs(high + low - 2 * median) / (high - low)

    lower = float(distribution.support()[0])
    for origin in (0.0, lower):
        is_below = np.isfinite(origin) and origin <= lower
        if is_below and skew(*np.log(np.array(quantiles) - origin)) < skew(*quantiles) / 2 - 0.02:
            return origin
    return None


def _rule(distribution: Any) -> _Rule:
    """The trapezoidal rule in the normal score, refined until the mean settles."""
    if not hasattr(distribution, "pdf"):
        return _discrete_rule(distribution)
    for step in _STEPS:
        try:
            rule = _trapezoidal(distribution, step, _LAST_SCORE)
        except (ArithmeticError, RuntimeError, ValueError):
            rule = _trapezoidal(distribution, step, _SAFE_SCORE)
        # Every other node gives the rule of twice the step.
        size = np.sqrt(np.cov(rule.nodes, aweights=rule.weights))
        before = np.average(rule.nodes[::2], weights=rule.weights[::2])
        if not abs(rule.weights @ rule.nodes - before) > 1e-9 * size:
            break
    return rule


def _trapezoidal(distribution: Any, step: float, last_score: float) -> _Rule:
    from scipy import special

    scores, sides = np.arange(step / 2, last_score, step), []
    for sign, quantile in (-1, distribution.ppf), (1, distribution.isf):
        z = np.asarray(quantile(special.ndtr(-scores)), float)
        # Far out, SciPy's quantiles may overflow, or turn back by more than round-off.
        outwards = sign * (z - z[0])
        is_sound = np.isfinite(z) & (outwards >= 0.999 * np.fmax.accumulate(outwards))
        count = int(np.cumprod(is_sound).sum())
        is_far = scores[:count] > scores[count - 1] - 0.5
        sides.append(np.stack([z[:count], np.exp(-(scores[:count] ** 2) / 2), is_far])[:, ::sign])
    nodes, weights, is_far = np.hstack(sides)
    return _Rule(nodes, weights / weights.sum(), is_far > 0)


def _discrete_rule(distribution: Any) -> _Rule:
    """Each value with its own probability, unless there are too many to find them all."""
    rule = _trapezoidal(distribution, _STEPS[-1], _SAFE_SCORE)
    values = np.unique(rule.nodes)
    masses = distribution.pmf(values)
    if masses.sum() < 1 - 1e-9:
        return rule
    return _Rule(values, masses / masses.sum(), masses < 1e-10)


def _recurrence(rule: _Rule) -> Float[np.ndarray, "2 degree"]:
    """a_k and b_k, for as long as the quadrature holds the polynomials.

    With each p_k as a vector of its values times the roots of the weights, a mean is a dot product.
    """
    (a, b), known = np.zeros((2, MOST_DEGREE)), [np.sqrt(rule.weights)]
    for k in range(min(MOST_DEGREE, len(rule.nodes) - 1)):
        center = rule.nodes @ known[k] ** 2
        following = (rule.nodes - center) * known[k] - (b[k - 1] * known[k - 1] if k else 0)
        length = np.linalg.norm(following)
        following = following / length
        is_held = np.sum(following[rule.is_far] ** 2) < _IN_THE_TAIL
        if not (0 < length < np.inf and is_held and np.abs(known @ following).max() < 1e-8):
            break
        a[k], b[k] = center, length
        known.append(following)
    return np.array([a, b])
