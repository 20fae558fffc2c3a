"""One input's distribution, with the methods of a frozen one of `scipy.stats`.

A continuous distribution has a `pdf`, and a discrete one a `pmf` in its place.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from bifijax._shared.arrays import fixed_number


@dataclasses.dataclass(frozen=True)
class Fixed:
    """An input that has one value, with the few methods of a distribution that are asked of it."""

    value: float

    def ppf(self, levels: Any) -> np.ndarray:
        """Every quantile is the value."""
        return np.full(np.shape(levels), self.value)

    def logpdf(self, z: Any) -> np.ndarray:
        """It adds nothing to the density of the other inputs."""
        return np.zeros(np.shape(z))

    def support(self) -> tuple[float, float]:
        """The value, twice."""
        return self.value, self.value

    def std(self) -> float:
        """Zero."""
        return 0.0

    def __float__(self) -> float:
        return self.value


class _RandomVariable:
    """One of SciPy's newer kind, such as `stats.Normal`, whose methods have other names."""

    def __init__(self, variable: Any) -> None:
        self.ppf, self.isf = variable.icdf, variable.iccdf
        self.cdf, self.sf = variable.cdf, variable.ccdf
        self.support, self.mean = variable.support, variable.mean
        self.std = variable.standard_deviation
        # Both kinds have both methods, and SciPy does not export their classes.
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
            self.pmf = variable.pmf
        else:
            self.pdf, self.logpdf = variable.pdf, variable.logpdf


def marginal(name: Any, given: Any) -> Any:
    """What a user gave for the input `name`, checked."""
    if not isinstance(name, str):
        raise ValueError(f"An input's name must be a string, not {name!r}.")
    if isinstance(given, int | float | np.number | np.ndarray | jax.Array | Fixed):
        return Fixed(fixed_number(f"The fixed input {name!r}", given, positive=False))
    if hasattr(given, "icdf") and not isinstance(given, type):
        given = _RandomVariable(given)
    elif _has_no_parameters(given):
        given = given()
    elif not isinstance(given, _RandomVariable) and not all(
        hasattr(given, needed) for needed in ("ppf", "dist")
    ):
        raise ValueError(
            f"Input {name!r} needs a frozen scipy.stats distribution of one variable, such as "
            "stats.norm(0, 1), a random variable such as stats.Normal(mu=0, sigma=1), or a number "
            f"that fixes it, not {given!r:.60}."
        )
    median = given.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            f"The distribution of input {name!r} needs valid scalar parameters, such as "
            "a positive deviation, or a lower end below the upper."
        )
    return given


def is_discrete(distribution: Any) -> bool:
    """Whether an input takes separate values, and is not fixed."""
    return not isinstance(distribution, Fixed) and not hasattr(distribution, "pdf")


def _has_no_parameters(given: Any) -> bool:
    """Whether it is a histogram, a table of levels or a user's own class, and so is complete.

    A family of SciPy's such as `stats.norm` is not, since its parameters were probably forgotten.
    """
    from scipy import stats

    is_family = isinstance(given, stats.rv_continuous | stats.rv_discrete)
    return is_family and not given.numargs and getattr(stats, given.name or "", None) is not given
