"""The distance over which each input counts as having changed."""

import numpy as np
from jaxtyping import Float

from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs

_DECADES = 30.0  # the ratio of the last decile to the first, above which an input spans decades


def spreads(inputs: Inputs) -> Float[np.ndarray, " dim"]:
    """Each input's standard deviation, or that of a normal with its quartiles if it has none."""
    std = np.array([d.std() for d in inputs.distributions])
    quartiles = np.array([d.ppf([0.25, 0.75]) for d in inputs.distributions])
    return np.where(np.isfinite(std), std, np.diff(quartiles)[:, 0] / 1.349)


class LocalScales:
    """zs -> each input's scale at each row.

    It is the spread, except for an input that spans decades, such as a log-uniform one. That
    changes in proportion to its distance from the end of its range at which the decades crowd.
    A fixed input has a tenth of its value.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._spreads, (lower, upper) = spreads(inputs), inputs.support
        if_fixed = np.where(lower == 0, 1.0, np.abs(lower) / 10)
        self._spreads[inputs.is_fixed] = if_fixed[inputs.is_fixed]
        first, last = np.array([d.ppf([0.1, 0.9]) for d in inputs.distributions]).T
        self._origins = np.full(inputs.dim, np.nan)
        with np.errstate(all="ignore"):
            for origin in (upper, lower, np.where(lower * upper >= 0, 0.0, np.nan)):
                spans = np.abs(np.log((last - origin) / (first - origin))) > np.log(_DECADES)
                self._origins = np.where(spans, origin, self._origins)
        self._least = np.fmin(*np.abs(np.array([first, last]) - self._origins)) * 1e-6

    def __call__(self, zs: Rows) -> Rows:
        return np.fmin(self._spreads, np.maximum(np.abs(zs - self._origins), self._least))
