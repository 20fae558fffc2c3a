"""Whether points that were chosen elsewhere can teach a polynomial about the given inputs."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import short_list
from bifijax._shared.labels import matched
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.polynomial.regression import Points, check_count

PRINTED = 1e-4  # how far a value in a table may be off, relative, by rounding alone


def check_points(inputs: Inputs, points: Points, degree: int | None) -> None:
    """Refuse points that contradict the inputs, and warn of poor cover."""
    if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise ValueError(f"zs is not finite in row {short_list(bad)}, counting from 0.")
    check_count(inputs, len(points), degree)
    check_distinct(inputs, points, degree)
    doubts = []
    for name, distribution, is_fixed, z in zip(
        inputs.names, inputs.distributions, inputs.is_fixed, points.T
    ):
        if not is_fixed:
            doubts += _range_doubts(name, distribution, z)
        elif np.allclose(z, distribution.value, rtol=PRINTED, atol=0):
            z[:] = distribution.value
        else:
            raise ValueError(
                f"{name} is fixed at {distribution.value:g}, but the runs have it from "
                f"{z.min():g} to {z.max():g}. Give it a distribution, or check the columns' order."
            )
    if doubts := doubts + _design_doubts(inputs, points):
        warnings.warn(" ".join(doubts[:5]), stacklevel=3)


def check_distinct(inputs: Inputs, points: Points, degree: int | None) -> None:
    """Refuse points that are too few once their repeats are left out."""
    if not inputs.is_fixed.all():
        check_count(inputs, len(np.unique(points, axis=0)), degree, "distinct points")


def as_points(inputs: Inputs, zs: Any) -> Points:
    """A copy of `zs` in float64, with its columns in the inputs' order."""
    zs = matched("zs", zs, inputs.names)
    try:
        points = np.array(zs, float)
    except (TypeError, ValueError):
        raise ValueError(f"zs must be a table of numbers, not {zs!r:.60}.") from None
    points = points[:, None] if points.ndim == inputs.dim == 1 else points
    if points.ndim != 2 or points.shape[1] != inputs.dim:
        raise ValueError(
            f"zs must hold one input a row, with shape (n, {inputs.dim}), not {points.shape}."
        )
    return points


def _range_doubts(name: str, distribution: Any, z: Float[np.ndarray, " n"]) -> list[str]:
    (least, most), (lower, upper) = (z.min(), z.max()), distribution.support()
    runs = f"The runs have {name} from {least:.4g} to {most:.4g}"
    covered = distribution.cdf(most) - distribution.cdf(np.nextafter(least, -np.inf))
    if least == most:
        raise ValueError(
            f"{name} is {least:zg} in every run, so its effect is unknown. Make it a fixed input."
        )
    if covered < 0.01:
        low, high = distribution.ppf([0.01, 0.99])
        raise ValueError(
            f"{runs}, but its distribution lies from about {low:.4g} to {high:.4g}. Check the "
            "units, and the columns' order."
        )
    # A sample of the distribution itself leaves out 2 / (n + 1) of it, and very seldom 12 / n.
    if 1 - covered > max(0.03, 12 / len(z)):
        return [f"{runs}, so over {1 - covered:.0%} of its distribution the fit is extrapolated."]
    margin = PRINTED * max(abs(least), abs(most))
    if least < lower - margin or most > upper + margin:
        return [
            f"{runs}, beyond its distribution's range of {lower:.4g} to {upper:.4g}. All are "
            "fitted, and the statistics are for that range."
        ]
    return []


def _design_doubts(inputs: Inputs, points: Points) -> list[str]:
    """Runs that move two inputs together, or one at a time, hide what the others would show."""
    from scipy import stats

    if len(free := np.flatnonzero(~inputs.is_fixed)) < 2:
        return []
    names, points = np.array(inputs.names)[free], points[:, free]
    stated = np.eye(inputs.dim) if inputs.correlation is None else inputs.correlation
    scores = stats.norm.ppf(stats.rankdata(points, axis=0) / (len(points) + 1))
    found, stated = np.atleast_2d(np.corrcoef(scores.T)), stated[np.ix_(free, free)]
    is_odd = (np.abs(found - stated) > max(0.4, 5 / np.sqrt(len(points)))) | (
        (np.abs(found) > 0.999) & (np.abs(stated) < 0.9) & (len(points) > 7)
    )
    doubts = [
        f"In the runs, {names[i]} and {names[j]} have a correlation of {found[i, j]:.2f}, but in "
        f"the inputs {stated[i, j]:g}, so the fit is extrapolated."
        for i, j in np.argwhere(np.triu(is_odd, 1))
        if abs(found[i, j]) > abs(stated[i, j]) or found[i, j] * stated[i, j] < -0.1
    ]
    if np.count_nonzero(points != stats.mode(points, axis=0).mode, axis=1).max() < 2:
        doubts.append("The runs move one input at a time, so the fit misses all interactions.")
    return doubts
