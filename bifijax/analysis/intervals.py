"""Confidence limits for a mean of few samples, which may be far from normal."""

import dataclasses

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, " values"]


@dataclasses.dataclass(frozen=True)
class Scatter:
    """How the mean of `count` independent samples scatters."""

    count: int
    error: Values  # the standard error
    skewness: Values  # of the samples
    kurtosis: Values

    def margins(self, level: float) -> Float[np.ndarray, "2 values"]:
        """How far below and above the estimate the truth may lie.

        This is Student's interval with two changes. Heavy tails make the standard error itself
        uncertain, so the degrees of freedom are count / (kurtosis - 1), at most count - 1. A
        sample that missed a long tail looks too precise, so that side is longer by the first term
        of Edgeworth's series (Johnson, 1978): skewness (2 t^2 + 1) / (6 sqrt(count)) standard
        errors, and at most t.
        """
        from scipy import special

        freedom = np.minimum(self.count - 1, self.count / np.maximum(self.kurtosis - 1, 1))
        t = special.stdtrit(freedom, (1 + level) / 2)
        shift = self.skewness * (2 * t**2 + 1) / (6 * np.sqrt(self.count))
        return self.error * (t + np.clip([-shift, shift], 0, t))


def binomial_interval(
    hits: Float[np.ndarray, "*batch"], trials: int, level: float
) -> Float[np.ndarray, "2 *batch"]:
    """Clopper and Pearson's limits for a chance, which hold however few the hits are."""
    from scipy import special

    tail, misses = (1 - level) / 2, trials - hits
    lower = np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0.0)
    upper = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - tail), 1.0)
    return np.array([lower, upper])
