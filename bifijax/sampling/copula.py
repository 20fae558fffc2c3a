"""Correlation between inputs, by a Gaussian copula.

Each input is z_i = F_i^-1(Phi(u_i)), where F_i is its own distribution function, Phi the standard
normal one, and the normal scores u have the correlation matrix R.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from bifijax._shared.arrays import short_list

Matrix = Float[np.ndarray, "dim dim"]
Levels = Float[np.ndarray, "n dim"]  # points of the unit cube

_ROUNDED = 1e-6  # the asymmetry that a matrix computed in float32 may have
_LEAST_EIGENVALUE = 1e-10


def correlation_matrix(
    given: Any, names: Sequence[str], is_fixed: Bool[np.ndarray, " dim"]
) -> Matrix:
    """R for all the inputs, from a matrix, a data frame or a dict by pairs of names."""
    matrix = (
        _of_pairs(given, names) if isinstance(given, Mapping) else _full(given, names, is_fixed)
    )
    if not np.all(np.abs(matrix) <= 1 + _ROUNDED) or np.any(np.diag(matrix) < 1 - _ROUNDED):
        raise ValueError(
            "correlation must have ones on its diagonal and numbers from -1 to 1 elsewhere, and "
            "be positive definite. A covariance must first be divided by the standard deviations."
        )
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDED)):
        i, j = uneven[0]
        raise ValueError(
            f"correlation must be symmetric, but has both {matrix[i, j]:g} and {matrix[j, i]:g} "
            f"for {names[i]} and {names[j]}."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    for members in tied_sets(matrix):
        if fixed := [names[i] for i in members if is_fixed[i]]:
            raise ValueError(f"{short_list(fixed)} is fixed, so its correlations must be zero.")
        least = np.linalg.eigvalsh(matrix[np.ix_(members, members)])[0]
        if least < _LEAST_EIGENVALUE:
            among = short_list(names[i] for i in members)
            raise ValueError(
                f"correlation is not positive definite: among {among}, its least eigenvalue is "
                f"{least:.2g}. Weaken those correlations. An input that follows from others is "
                "best computed inside the model."
            )
    return matrix


def tied_sets(matrix: Matrix) -> list[list[int]]:
    """The sets of two or more inputs that are correlated, directly or through others."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components((matrix != 0).astype(float), directed=False)
    sets = (np.flatnonzero(labels == label).tolist() for label in range(count))
    return [members for members in sets if len(members) > 1]


def correlated(levels: Levels, matrix: Matrix) -> Levels:
    """Give independent levels the copula: u = L Phi^-1(levels), where L L' = R."""
    from scipy import special

    tied = np.count_nonzero(matrix, axis=0) > 1
    factor = np.linalg.cholesky(matrix[np.ix_(tied, tied)])
    levels = levels.copy()
    levels[:, tied] = special.ndtr(special.ndtri(inside(levels[:, tied])) @ factor.T)
    return levels


def normal_scores(distribution: Any, z: np.ndarray) -> np.ndarray:
    """u = Phi^-1(F(z)), with all its digits in both tails."""
    from scipy import special

    below, above = distribution.cdf(z), distribution.sf(z)
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def inside(levels: np.ndarray) -> np.ndarray:
    """Levels without 0 and 1, which may map to infinity."""
    return np.clip(levels, 2.0**-53, 1 - 2.0**-53)


def _of_pairs(pairs: Mapping[Any, Any], names: Sequence[str]) -> Matrix:
    matrix, said = np.eye(len(names)), dict[frozenset[str], float]()
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or len(set(pair) & set(names)) != 2:
            raise ValueError(
                f"Each key of correlation must be a pair of two inputs' names, not {pair!r}. The "
                f"inputs are {short_list(names, 30)}."
            )
        number = _numbers(value)
        if number.ndim or said.setdefault(frozenset(pair), float(number)) != number:
            raise ValueError(f"correlation must have one number for {pair[0]} and {pair[1]}.")
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = number
    return matrix


def _full(given: Any, names: Sequence[str], is_fixed: Bool[np.ndarray, " dim"]) -> Matrix:
    """A matrix may leave out the fixed inputs, and one with names may leave out any."""
    values, labels = _numbers(given), list(getattr(given, "columns", ()))
    if any(isinstance(label, str) for label in labels):
        if not set(labels) <= set(names):
            raise ValueError(
                f"correlation has the columns {short_list(labels)}, but the inputs are "
                f"{short_list(names, 30)}."
            )
        if set(given.index) == set(labels):
            values = _numbers(given.loc[labels])
        places = [names.index(label) for label in labels]
    elif values.shape == (np.sum(~is_fixed),) * 2:
        places = np.flatnonzero(~is_fixed).tolist()
    else:
        places = list(range(len(names)))
    if values.shape != (len(places),) * 2:
        raise ValueError(
            f"correlation must be a {len(places)} by {len(places)} matrix, or a dict such as "
            f"{{('a', 'b'): 0.5}}, but has shape {values.shape}."
        )
    matrix = np.eye(len(names))
    matrix[np.ix_(places, places)] = values
    return matrix


def _numbers(given: Any) -> np.ndarray:
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(f"correlation must hold numbers, not {given!r:.60}.") from None
