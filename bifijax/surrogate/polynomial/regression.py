"""From runs to a polynomial's terms, coefficients, moments and errors, in float64."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import require_memory, whole_number
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.progress import progress_bar
from bifijax.surrogate.polynomial import terms as term_sets
from bifijax.surrogate.polynomial.least_squares import LeastSquares, Outputs
from bifijax.surrogate.polynomial.orthonormal import MOST_DEGREE, Basis, bases
from bifijax.surrogate.polynomial.sparse import Choice, Search
from bifijax.surrogate.polynomial.terms import Degrees, Expectations, Table, Terms

Points = Float[np.ndarray, "n dim"]
Values = Float[np.ndarray, " values"]

_SEARCHED_RUNS = 2000  # that choose the terms; all the runs give the coefficients
# Above so many runs times fields, the search is thrifty, and a few runs choose its variables.
_MUCH_WORK, _SCREENED_RUNS = 2000, 200
_CLOSE_ENOUGH = 1e-8  # of the standard deviation: no term is added to improve on that
_UNRESOLVED = 1e-5  # a polynomial of size one with less that is new at the runs
_COMPONENTS = 24  # of a field, that choose its terms
_FEW_VALUES = 16  # in a field that may be a list of unlike quantities
# For correlated inputs: in the search, and for the moments.
_ROUGH_NODES, _FINE_NODES = 2**11, 2**16


class Regression(NamedTuple):
    """A fit of all the fields, whose values are joined."""

    basis: Basis
    terms: Terms
    coefficients: Float[np.ndarray, "terms values"]
    mean: Values
    std: Values
    errors: Values  # the root mean square of each value's


class _Space(NamedTuple):
    """The polynomials in one choice of variables, at the runs."""

    basis: Basis
    table: Table
    highest: Degrees  # that the runs resolve
    expectations: Expectations


class _Field(NamedTuple):
    """A fit of one field."""

    terms: Terms
    coefficients: Float[np.ndarray, "terms values"]
    errors: Values


def check_count(inputs: Inputs, count: int, degree: int | None, what: str = "points") -> None:
    """Refuse runs that leave none to spare for the error."""
    uncertain = int(np.sum(~inputs.is_fixed))
    if degree is None:
        kind, needed = "any polynomial", uncertain + 2
    elif whole_number("degree", degree, least=0) > MOST_DEGREE:
        raise ValueError(f"degree must be at most {MOST_DEGREE}, not {degree}.")
    else:
        highest = np.array([_most_degree(d, degree) for d in inputs.distributions])
        kind, needed = f"degree={degree}", term_sets.count_up_to(degree, highest) + 1
    if count < needed:
        other = "" if degree is None else " Without a degree, only the terms that matter are used."
        raise ValueError(
            f"{count} {what} are too few for {kind} in {uncertain} uncertain inputs: it takes at "
            f"least {needed}, and better {max(2 * needed, 10)}.{other}"
        )


def _most_degree(distribution: Any, degree: int) -> int:
    """A fixed or discrete input with k values has polynomials up to degree k - 1."""
    if hasattr(distribution, "pdf"):
        return degree
    listed = getattr(getattr(distribution, "dist", None), "xk", None)
    return int(min(degree, np.ptp(distribution.support()) if listed is None else len(listed) - 1))


def regress(
    inputs: Inputs,
    zs: Points,
    fields: Sequence[Outputs],
    eps: float,
    degree: int | None,
    progress: bool | None,
) -> Regression:
    """Fit each field with its own terms. `eps` is the outputs' relative round-off.

    The scatter between runs at one point counts as error.
    """
    zs, means, scatter = _distinct(zs, fields)
    found = _of_distinct(inputs, zs, means, eps, degree, progress)
    return found._replace(errors=np.hypot(found.errors, scatter))


def _of_distinct(
    inputs: Inputs,
    zs: Points,
    fields: Sequence[Outputs],
    eps: float,
    degree: int | None,
    progress: bool | None,
) -> Regression:
    if inputs.is_fixed.all():
        zs, fields = zs[[0, 0]], [field[[0, 0]] for field in fields]
    spaces = [
        space for basis in bases(inputs.distributions) if (space := _space(basis, inputs, zs))
    ]
    if not spaces:
        raise ValueError("A run lies outside the range of an input that has no variance.")
    if degree is not None:
        return _joined(
            inputs, spaces[0].basis, [_whole_degree(degree, spaces[0], np.hstack(fields))]
        )

    is_thrifty = len(fields) > 1 and len(zs) * len(fields) > _MUCH_WORK
    if is_thrifty and len(spaces) > 1:
        few = slice(max(_SCREENED_RUNS, 4 * inputs.dim))
        screened = [_space(space.basis, inputs, zs[few]) or space for space in spaces]
        rough = functools.partial(_sparse, is_thrifty=True, is_rough=True)
        firsts = [field[few] for field in fields]
        spaces = [spaces[_best_space(screened, firsts, eps, rough, progress, "variables")[0]]]

    fit = functools.partial(_sparse, is_thrifty=is_thrifty)
    best, fits = _best_space(spaces, fields, eps, fit, progress, "polynomial")
    return _joined(inputs, spaces[best].basis, fits)


def _space(basis: Basis, inputs: Inputs, zs: Points) -> _Space | None:
    """None if a run lies where a logarithm has no value."""
    with np.errstate(all="ignore"):
        table = term_sets.table_of(basis, zs)
    if not np.isfinite(table[:, 1]).all():
        return None
    highest = np.minimum(basis.degrees, _resolved(table))
    return _Space(basis, table, highest, Expectations(basis, inputs, _ROUGH_NODES))


def _best_space(
    spaces: list[_Space],
    fields: Sequence[Outputs],
    eps: float,
    fit: Callable[[_Space, Outputs, float], _Field],
    progress: bool | None,
    label: str,
) -> tuple[int, list[_Field]]:
    """Which gives the least product of the fields' errors, and its fits."""
    # Errors that are this small count as equal, and the plainer variables then win.
    floors = [
        np.sum((1e3 * eps * field[0]) ** 2 + (10 * _CLOSE_ENOUGH) ** 2 * field.var(axis=0))
        for field in fields
    ]
    trials = []
    with progress_bar(len(spaces) * len(fields), progress, label, "fit") as advance:
        for place, space in enumerate(spaces):
            fits = []
            for field in fields:
                fits.append(fit(space, field, eps))
                advance(1)
            squares = np.array([np.sum(each.errors**2) for each in fits])
            score = sum(math.log(square) for square in np.maximum(squares, floors) if square)
            trials.append((score, place, fits))
            if np.all(squares <= floors):
                break
    return min(trials, key=lambda trial: trial[0])[1:]


def _distinct(zs: Points, fields: Sequence[Outputs]) -> tuple[Points, list[Outputs], Values]:
    """Average the runs at one point, which would predict each other, and shuffle the points.

    Last comes the root mean square of the runs about their averages.
    """
    points, places, counts = np.unique(zs, axis=0, return_inverse=True, return_counts=True)
    order = np.random.default_rng(0).permutation(len(points))
    means = [np.zeros((len(points), field.shape[1])) for field in fields]
    for mean, field in zip(means, fields):
        np.add.at(mean, places.ravel(), field / counts[places.ravel(), None])
    scatter = np.sqrt(np.mean((np.hstack(fields) - np.hstack(means)[places.ravel()]) ** 2, axis=0))
    return points[order], [mean[order] for mean in means], scatter


def _resolved(table: Table) -> Degrees:
    """For each input, the highest degree that its values in the runs tell from the lower ones.

    That is below the number of distinct values, and far below it if a tail has few of them.
    """
    triangles = np.linalg.qr(np.nan_to_num(table).swapaxes(1, 2), mode="r")
    new_parts = np.abs(np.diagonal(triangles, axis1=1, axis2=2)) / np.sqrt(table.shape[-1])
    return np.cumprod(new_parts > _UNRESOLVED, axis=1).sum(axis=1) - 1


def _whole_degree(degree: int, space: _Space, y: Outputs) -> _Field:
    """Every term up to `degree`. With no search, the error needs no allowance for optimism."""
    count = term_sets.count_up_to(degree, space.highest)
    require_memory(40 * count * len(y), f"A fit of {count} terms", "Give no degree.")
    terms = term_sets.up_to(degree, space.highest)
    values = term_sets.values_of(terms, space.table)
    if np.linalg.matrix_rank(values / np.linalg.norm(values, axis=1, keepdims=True)) < count:
        raise ValueError(
            f"These points cannot tell the {count} terms of degree {degree} apart. Use a lower "
            "degree or none, or points that vary all the inputs together."
        )
    return _solved(Choice(terms), space, y)


def _sparse(
    space: _Space, y: Outputs, eps: float, is_thrifty: bool, is_rough: bool = False
) -> _Field:
    """The terms that cross-validation supports."""
    components, floor = _components(y[:_SEARCHED_RUNS], eps)
    choice = Choice(term_sets.up_to(0, space.highest))
    if components.size and space.highest.any():
        search = Search(space.highest, space.expectations, floor, is_thrifty)
        choice = (search.rough if is_rough else search)(
            space.table[..., :_SEARCHED_RUNS], components
        )
    return _solved(choice, space, y)


def _solved(choice: Choice, space: _Space, y: Outputs) -> _Field:
    # Less its first value, a constant is fitted exactly.
    fit = LeastSquares(choice.terms, space.table, y - y[0], space.expectations)
    coefficients = fit.coefficients.copy()
    coefficients[0] += y[0]
    return _Field(choice.terms, coefficients, fit.errors(space.highest, choice.optimism))


def _components(y: Outputs, eps: float) -> tuple[Outputs, float]:
    """A field's leading principal components, of variance one in all, and their round-off."""
    centred, noise = (y - y[0]) - (y - y[0]).mean(axis=0), eps * np.abs(y).max(axis=0)
    spread = centred.std(axis=0)
    varies = spread > 4 * noise
    if not varies.any():
        return centred[:, :0], 0.0
    # A few values may be in different units, and each counts alike. A profile has one scale.
    scales = spread[varies] if y.shape[1] <= _FEW_VALUES else np.full(varies.sum(), spread.max())
    scales = scales * np.linalg.norm(spread[varies] / scales)
    vectors, values, _ = np.linalg.svd(centred[:, varies] / scales, full_matrices=False)
    floor = max(float(np.linalg.norm(noise[varies] / scales)), _CLOSE_ENOUGH)
    return (vectors * values)[:, :_COMPONENTS], floor


def _joined(inputs: Inputs, basis: Basis, fits: list[_Field]) -> Regression:
    """One set of terms for all fields, with zeros where a field does not use a term.

    With G the terms' mean products and m their means, the variance is c'(G - m m')c. For
    orthonormal terms that is the sum of the squared coefficients, without the constant's.
    """
    terms, places = np.unique(np.vstack([fit.terms for fit in fits]), axis=0, return_inverse=True)
    rows = np.split(places.ravel(), np.cumsum([len(fit.terms) for fit in fits])[:-1])
    blocks = [np.zeros((len(terms), len(fit.errors))) for fit in fits]
    for block, own, fit in zip(blocks, rows, fits):
        block[own] = fit.coefficients
    coefficients, basis = np.hstack(blocks), basis.up_to(terms.max(axis=0))
    products = Expectations(basis, inputs, _FINE_NODES)(terms)
    means, varying = products[0, 1:], coefficients[1:]
    variance = np.sum(varying * ((products[1:, 1:] - np.outer(means, means)) @ varying), axis=0)
    mean, std = coefficients[0] + means @ varying, np.sqrt(np.maximum(variance, 0))
    return Regression(basis, terms, coefficients, mean, std, np.hstack([f.errors for f in fits]))
