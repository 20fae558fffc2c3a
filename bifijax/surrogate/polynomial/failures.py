"""Runs that failed: those that are not finite, and those that hold a code such as -1."""

import warnings

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from bifijax._shared.arrays import short_list
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.polynomial.regression import Points

_BY_CHANCE = 0.01  # that failures which ignore the inputs are said to cluster
_CODES = (-1.0, -9.0, -99.0, -999.0, -9999.0, -99999.0, 999.0, 9999.0, 99999.0)
_HUGE = 1e6  # times the others' range away from them, a value is a code even if it occurs once


def without_failed(inputs: Inputs, zs: Points, outputs: PyTree) -> tuple[Points, PyTree]:
    """The runs that are finite. A warning counts the others, and says whether they cluster."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(outputs)]
    if any(leaf.shape[:1] != zs.shape[:1] for leaf in leaves):
        return zs, outputs  # which the fit refuses
    is_good = np.all([np.isfinite(x).reshape(len(zs), -1).all(axis=1) for x in (zs, *leaves)], 0)
    if not is_good.any():
        raise ValueError(f"All {len(zs)} runs failed: each has a value that is not finite.")
    if not is_good.all():
        warnings.warn(
            f"{np.sum(~is_good)} of {len(zs)} runs failed, and are left out. "
            f"{_clusters(inputs, zs, is_good)}",
            stacklevel=3,
        )
    return zs[is_good], jax.tree.map(lambda leaf: np.asarray(leaf)[is_good], outputs)


def _clusters(inputs: Inputs, zs: Points, is_good: Bool[np.ndarray, " n"]) -> str:
    """By Kolmogorov and Smirnov's test of each input, in the failed runs against the others."""
    from scipy import stats

    free, places = np.flatnonzero(~inputs.is_fixed), []
    failed = zs[~is_good & np.isfinite(zs).all(axis=1)]
    for i in free if len(failed) else ():
        if stats.ks_2samp(failed[:, i], zs[is_good, i]).pvalue < _BY_CHANCE / len(free):
            low, high = np.quantile(failed[:, i], [0.05, 0.95], method="nearest")
            places.append(f"{inputs.names[i]} is from {low:.4g} to {high:.4g}")
    if not places:
        return "They do not cluster in any input, as far as so few can show."
    return (
        f"They cluster where {short_list(places)}. There the polynomial is extrapolated, and its "
        "error estimate may be too low."
    )


def code_doubts(values: Float[np.ndarray, "n values"]) -> list[str]:
    """A sentence, if a minority of the runs hold one number throughout, unlike the others."""
    is_even = np.all(values == values[:, :1], axis=1)
    codes, counts = np.unique(values[is_even, 0], return_counts=True)
    order = np.lexsort((np.abs(codes), np.isin(codes, _CODES), counts))[::-1][:3]
    for code, count in zip(codes[order], counts[order]):
        others = values[np.any(values != code, axis=1)]
        if len(np.unique(others, axis=0)) < max(count, 5):
            continue
        least, most = others.min(axis=0), others.max(axis=0)
        distances, ranges = np.maximum(least - code, code - most), most - least
        is_alone = np.mean(np.all(others == others[:, :1], axis=1)) < 0.5  # in being even
        is_marked = count > 1 or code in _CODES or is_alone
        is_apart = np.any((distances > (1 if is_marked else _HUGE) * ranges) & (distances > 0))
        if is_apart or (code != 0 and is_alone) or (code in _CODES and count > 1):
            return [
                f"{count} of the runs hold {code:g} in every output, which looks like a code for a "
                "failed run. If so, leave them out: make them NaN and pass drop_failed=True, or on "
                f"the command line use --failed-value {code:g}."
            ]
    return []
