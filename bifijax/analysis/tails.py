"""Warnings for a standard error that a sample cannot support: rare events and long tails."""

import warnings

import numpy as np
from jaxtyping import Bool, Float

from bifijax._shared.arrays import precision, short_list
from bifijax._shared.trees import Layout
from bifijax.analysis.power_sums import PowerSums

Values = Float[np.ndarray, " values"]

# The kurtosis over n is the sum of the squares of each sample's share of the variance. It is above
# this if about three samples hold all of it. Fewer samples than the least are often so by chance.
_DOMINATED, _LEAST = 0.3, 50


def warn_of_tails(layout: Layout, sums: PowerSums) -> None:
    """Of scalars that may be unseen events, and of fields whose variance a few samples hold."""
    warn_of_rare_events(layout, sums.mean, sums.std == 0, sums.count, stacklevel=4)
    varies = sums.std > 1e3 * np.finfo(precision()).eps * np.abs(sums.mean)
    widest = layout.starts + [np.argmax(part) for part in layout.split(sums.std)]
    is_dominated = (varies & (sums.scatter.kurtosis > _DOMINATED * sums.count))[widest]
    if sums.count >= _LEAST and is_dominated.any():
        warnings.warn(
            f"A few of the {sums.count} samples hold most of the variance of "
            f"{short_list(np.array(layout.names)[is_dominated])}, which has a long tail or is a "
            "rare event. Its standard errors may be far too low. Use more samples, or quantiles.",
            stacklevel=3,
        )


def warn_of_rare_events(
    layout: Layout, mean: Values, is_constant: Bool[np.ndarray, " values"], n: int, stacklevel: int
) -> None:
    """A scalar that was always 0, or 1, may be an indicator. The bound is the rule of three."""
    is_idle = layout.split(is_constant & np.isin(mean, (0, 1)))
    if names := [name for name, own in zip(layout.names, is_idle) if own.size == 1 and own[0]]:
        warnings.warn(
            f"{short_list(names)} never changed in {n} runs. If it marks a rare event, the chance "
            f"may still be as high as {min(1, 3 / n):.2g}, which the error of zero leaves out. "
            "exceedance gives an interval for a chance.",
            stacklevel=stacklevel,
        )
