"""The inputs' joint density as the prior of a calibration.

With the inputs' own densities f_i, their normal scores u and the copula's matrix R,

    -log p(z) = -sum_i log f_i(z_i) + u'(R^-1 - I) u / 2 + a constant.

Correlated inputs with bounded ranges, such as uniform ones, have a density that is infinite in the
corners of those ranges. Weak data then leave no most probable z. The most probable *scores* always
exist: for them, u_i^2 / 2 takes the place of -log f_i.
"""

import numpy as np
from jaxtyping import Float

from bifijax.analysis.scales import spreads
from bifijax.sampling.copula import normal_scores
from bifijax.sampling.inputs import Inputs

Point = Float[np.ndarray, " dim"]
Matrix = Float[np.ndarray, "dim dim"]

_STEP = 1e-4  # of the differences, in each input's scale
_CORNER = 3.0  # a normal score


class Prior:
    """-log p, with its derivatives. `of_scores` takes the correlated inputs by their scores.

    Attributes:
        bounds: the support. An edge at which the density is zero or infinite is moved just inside.
        root: S, where S S' is about the inputs' covariance.
    """

    def __init__(self, inputs: Inputs, of_scores: bool = False) -> None:
        self._of_scores = of_scores
        self._inputs, self._tied = inputs, [i for members in inputs.tied for i in members]
        identity = np.eye(inputs.dim)
        matrix = identity if inputs.correlation is None else inputs.correlation
        self._coupling = np.linalg.inv(matrix) - identity
        self.root = spreads(inputs)[:, None] * np.linalg.cholesky(matrix)
        edges = inputs.support
        inside = inputs.quantile(np.array([[1e-6], [1 - 1e-6]]) * np.ones(inputs.dim))
        is_finite = np.isfinite(self._own(edges)) & np.isfinite(self._scores(edges))
        self.bounds = np.where(np.isinf(edges) | is_finite, edges, inside)

    def __call__(self, z: Point) -> float:
        scores = self._scores(z)
        if not np.isfinite(scores).all():
            return np.inf
        return float(self._own(z).sum() + scores @ self._coupling @ scores / 2)

    def cornered(self, z: Point) -> list[str]:
        """The correlated inputs that lie at the very end of a bounded range."""
        scores, (lower, upper) = self._scores(z), np.isfinite(self._inputs.support)
        is_cornered = ((scores < -_CORNER) & lower) | ((scores > _CORNER) & upper)
        return [name for name, flag in zip(self._inputs.names, is_cornered) if flag]

    def derivatives(self, z: Point, scale: Point) -> tuple[Point, Matrix, Matrix]:
        """The slope and two curvatures, per unit of `scale`. Neither is negative in any direction.

        SciPy's densities cannot be traced, so these come from differences. The first curvature is
        that at `z`. The second passes over a kink or a jump in a density, which lies within at
        most one of three neighbouring stencils and so not in their median.
        """
        step = _STEP * scale
        center = np.clip(z, self.bounds[0] + 1.01 * step, self.bounds[1] - 1.01 * step)
        zs = center + np.arange(-3, 4)[:, None] * step
        scores, own = self._scores(zs), np.diag(self._coupling)
        with np.errstate(invalid="ignore"):  # beyond an edge, the density is zero
            # Each column is -log p as that input moves alone.
            pull = self._coupling @ scores[3] - own * scores[3]
            values = self._own(zs) + scores * (own * scores / 2 + pull)
            bends = np.diff(values, 2, axis=0)[::2] / _STEP**2
            slope, rates = ((x[4] - x[2]) / (2 * _STEP) for x in (values, scores))
        slope, bends, rates = (np.where(np.isfinite(x), x, 0.0) for x in (slope, bends, rates))
        mixed = (self._coupling - np.diag(own)) * np.outer(rates, rates)
        at_z, smooth = (np.diag(b) + mixed for b in (bends[1], np.median(bends, axis=0)))
        return slope, self._convex(at_z), self._convex(smooth)

    def _convex(self, curvature: Matrix) -> Matrix:
        """Without its negative eigenvalues."""
        block, convex = np.ix_(self._tied, self._tied), np.diag(np.maximum(np.diag(curvature), 0))
        values, vectors = np.linalg.eigh(curvature[block])
        convex[block] = (vectors * np.maximum(values, 0)) @ vectors.T
        return convex

    def _own(self, zs: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logs = [d.logpdf(z) for d, z in zip(self._inputs.distributions, zs.T)]
        own = -np.array(logs).T
        if self._of_scores:
            own[..., self._tied] = self._scores(zs)[..., self._tied] ** 2 / 2
        return own

    def _scores(self, zs: np.ndarray) -> np.ndarray:
        """u, and zero for an input that is correlated with none."""
        scores = np.zeros(zs.shape)
        for i in self._tied:
            scores[..., i] = normal_scores(self._inputs.distributions[i], zs[..., i])
        return scores
