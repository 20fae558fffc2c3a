"""The moments of a sample that arrives in parts."""

from typing import Any

import numpy as np
from jaxtyping import Float

from bifijax.analysis.intervals import Scatter
from bifijax.analysis.study import Flat, ratio


class PowerSums:
    """Running sums of the first four powers, about a point near the mean so that none cancel."""

    def __init__(self) -> None:
        self.count = 0
        self._origin: Any = None
        self._sums: Any = 0.0

    def add(self, flat: Flat) -> None:
        """Take in more rows."""
        if self._origin is None:
            self._origin = flat[0] + (flat - flat[0]).mean(axis=0)
        offsets = flat - self._origin
        squares = offsets * offsets
        powers = offsets, squares, squares * offsets, squares * squares
        self._sums += np.array([power.sum(axis=0) for power in powers])
        self.count += len(flat)

    @property
    def mean(self) -> Float[np.ndarray, " values"]:
        """The sample mean."""
        return self._origin + self._sums[0] / self.count

    def about(self, center: np.ndarray) -> Float[np.ndarray, " values"]:
        """The mean square distance from `center`."""
        first, second = self._sums[:2] / self.count
        return np.maximum(second - first**2, 0) + (self.mean - center) ** 2

    @property
    def std(self) -> Float[np.ndarray, " values"]:
        """The sample standard deviation."""
        return np.sqrt(self.about(self.mean) * self.count / (self.count - 1))

    @property
    def mean_error(self) -> Float[np.ndarray, " values"]:
        """The standard error of the mean of independent rows."""
        return self.std / np.sqrt(self.count)

    @property
    def variance_error(self) -> Float[np.ndarray, " values"]:
        """The standard error of the variance: sqrt((fourth - (n - 3) / (n - 1) std^4) / n)."""
        n, fourth = self.count, self._central[1]
        return np.sqrt(np.maximum(fourth - (n - 3) / (n - 1) * self.std**4, 0) / n)

    @property
    def scatter(self) -> Scatter:
        """That of the mean of independent rows."""
        (third, fourth), variance = self._central, self.about(self.mean)
        skewness, kurtosis = ratio(third, variance**1.5), ratio(fourth, variance**2)
        return Scatter(self.count, self.mean_error, skewness, kurtosis)

    @property
    def _central(self) -> tuple[np.ndarray, np.ndarray]:
        """The third and the fourth moment about the mean."""
        m1, m2, m3, m4 = self._sums / self.count
        return m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
