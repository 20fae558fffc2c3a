"""Warning of inputs far from those that a surrogate or a polynomial was fitted to.

Fresh samples often lie a little beyond the earlier ones, and that does no harm. So the limits are
wide: they catch a change of operating point or of unit, and not a tail.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import is_traced
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.polynomial.orthonormal import Basis

Points = Float[np.ndarray, "n dim"]
Bounds = Float[np.ndarray, "2 dim"]
Flags = Bool[np.ndarray, "n dim"]

_FAR_DEVIATIONS = 5.0  # by Cantelli's inequality, beyond the 5% and 95% points of any distribution
_FAR_QUARTILE_GAPS = 3.5  # about as far, for a normal input


def bulk_of(inputs: Inputs) -> Float[np.ndarray, "2 dim"]:
    """The 5% and the 95% point of each input."""
    return np.array([d.ppf(np.array([0.05, 0.95])) for d in inputs.distributions], float).T


def _beyond_range(zs: Points, bounds: Bounds) -> Flags:
    """Which values lie beyond a range by more than half of its width, if it has any."""
    lower, upper = bounds
    margin = (upper - lower) / 2
    return (margin > 0) & ((zs < lower - margin) | (zs > upper + margin))


def beyond_candidates(zs: Points, bounds: Float[Array, "2 dim"] | None) -> Flags:
    """Which values are far from the range of a surrogate's candidates, if that is known."""
    if bounds is None or is_traced(bounds) or bounds.shape != (2, zs.shape[1]):
        return np.zeros(zs.shape, bool)
    return _beyond_range(zs, np.asarray(bounds))


def beyond_distribution(zs: Points, basis: Basis, support: Bounds) -> Flags:
    """Which values are far out for the distributions that `basis` is orthonormal for.

    In each input's own variable x, that is beyond a finite range by half of it. Without a range it
    is five standard deviations from the mean or, where the tails are squeezed, a like distance in
    gaps between the quartiles. An input that no term uses is never far.
    """
    if not basis.degrees.any():
        return np.zeros(zs.shape, bool)
    with np.errstate(all="ignore"):
        x, ends = basis.unsqueezed(zs), basis.unsqueezed(support)
        deviations = np.abs(x - basis.a[:, 0]) / basis.b[:, 0]
        is_in_tail = np.where(
            basis.squeeze > 0,
            np.abs(basis.squeeze * x) > _FAR_QUARTILE_GAPS,
            deviations > _FAR_DEVIATIONS,
        )
        is_far = np.where(np.isfinite(ends).all(axis=0), _beyond_range(x, ends), is_in_tail)
    has_no_logarithm = np.isnan(x) & ~np.isnan(zs)
    return (is_far | has_no_logarithm) & (basis.degrees > 0)


def warn_if_far(what: str, zs: Points, is_far: Flags, names: Sequence[str] | None = None) -> None:
    """Name the first value that is far out."""
    if not is_far.any():
        return
    row, i = np.argwhere(is_far)[0]
    warnings.warn(
        f"{names[i] if names else f'z[{i}]'} reaches {zs[row, i]:g}, far from the inputs that the "
        f"{what} was fitted to. Its answer there is extrapolated, and its error estimate does not "
        "hold. Fit it to inputs that cover this value.",
        stacklevel=3,
    )
