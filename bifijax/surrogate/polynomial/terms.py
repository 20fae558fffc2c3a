"""The terms of a polynomial chaos. Each is a product of one polynomial for each input.

A term is known by the degrees of its factors, so a set of terms is a matrix with one term a row.
"""

import functools
import math

import numpy as np
from jaxtyping import Float, Int

from bifijax.sampling.copula import inside
from bifijax.sampling.inputs import Inputs, unit_design
from bifijax.surrogate.polynomial.orthonormal import Basis

Terms = Int[np.ndarray, "terms dim"]
Degrees = Int[np.ndarray, " dim"]
Table = Float[np.ndarray, "dim degree+1 n"]  # each input's polynomials at n points

_MOST_GAUSS_NODES = 48  # along one axis


def table_of(basis: Basis, zs: Float[np.ndarray, "n dim"]) -> Table:
    """The factors of every term at each row of `zs`."""
    return np.ascontiguousarray(np.moveaxis(basis.values(zs), 0, -1))


def values_of(terms: Terms, table: Table) -> Float[np.ndarray, "terms n"]:
    """Each term at each point."""
    values = np.ones((len(terms), table.shape[-1]))
    for i in np.flatnonzero(terms.any(axis=0)):
        rows = np.flatnonzero(terms[:, i])
        values[rows] *= table[i, terms[rows, i]]
    return values


def count_up_to(degree: int, highest: Degrees) -> int:
    """How many terms `up_to` gives."""
    counts = [1] + [0] * degree  # by total degree, of the terms in the inputs so far
    for most in highest.tolist():
        counts = [sum(counts[max(0, total - most) : total + 1]) for total in range(degree + 1)]
    return sum(counts)


def up_to(degree: int, highest: Degrees) -> Terms:
    """Every term whose degrees add up to at most `degree`, the lower ones first."""
    layers = [np.zeros((1, len(highest)), np.int8)]
    for _ in range(degree):
        raised = _moved(layers[-1], np.eye(len(highest), dtype=np.int8), highest)
        layers.append(np.unique(raised, axis=0)[::-1])
    return np.vstack(layers)


def neighbours(term: Degrees, highest: Degrees) -> Terms:
    """Those with one degree lower, or higher by one or two. An even function skips every other."""
    one = np.eye(len(term), dtype=np.int8)
    return _moved(term[None], np.vstack([one, 2 * one, -one]), highest)


def successors(terms: Terms, highest: Degrees) -> Terms:
    """The `neighbours` of these terms that are not among them, the steepest first.

    A term moves only in the inputs that it already has, and the constant in any.
    """
    known = {term.tobytes() for term in terms}
    offered = (
        new
        for term in terms
        for new in neighbours(term, highest * (term > 0) if term.any() else highest)
    )
    found = {new.tobytes(): new for new in offered if new.tobytes() not in known}
    ordered = sorted(found.values(), key=lambda term: -int(term.max()))
    return np.array(ordered, np.int8).reshape(-1, len(highest))


def complexity(terms: Terms, dim: int) -> Float[np.ndarray, " terms"]:
    """About the logarithm of the number of terms in `dim` inputs that are no less simple.

    For k active inputs of degrees d_i, it is log (dim choose k) + k / 2 + 1.5 sum log d_i.
    The best of so many rivals explains 2 log(their number) runs' worth of variance by chance alone.
    """
    active = np.count_nonzero(terms, axis=1)
    choices = np.array([math.log(math.comb(dim, k)) + k / 2 for k in range(dim + 1)])
    return choices[active] + 1.5 * np.log(np.maximum(terms, 1), dtype=float).sum(axis=1)


def _moved(terms: Terms, steps: Terms, highest: Degrees) -> Terms:
    moved = (terms[:, None] + steps).reshape(-1, len(highest))
    return moved[np.all((moved >= 0) & (moved <= highest), axis=1)]


class Expectations:
    """Means of products of terms, under the inputs' joint distribution.

    With independent inputs the terms are orthonormal. Otherwise each mean is a product over the
    sets of correlated inputs, and each set's factor is a quadrature on about `nodes` points.
    """

    def __init__(self, basis: Basis, inputs: Inputs, nodes: int) -> None:
        self._basis, self._inputs, self._nodes = basis, inputs, nodes

    def __call__(self, terms: Terms) -> Float[np.ndarray, "terms terms"]:
        """E[term_j term_k]. If the first term is the constant, the first row holds the means."""
        alone = terms.copy()
        for members in self._inputs.tied:
            alone[:, members] = 0
        kinds = np.unique(alone, axis=0, return_inverse=True)[1].ravel()
        products = (kinds[:, None] == kinds).astype(float)
        for members, (table, weights) in zip(self._inputs.tied, self._rules):
            distinct, places = np.unique(terms[:, members], axis=0, return_inverse=True)
            values = values_of(distinct, table)
            products *= ((values * weights) @ values.T)[np.ix_(places.ravel(), places.ravel())]
        return products

    @functools.cached_property
    def _rules(self) -> list[tuple[Table, Float[np.ndarray, " n"]]]:
        return [self._rule(members) for members in self._inputs.tied]

    def _rule(self, members: list[int]) -> tuple[Table, Float[np.ndarray, " n"]]:
        """Gauss's rule in the normal scores of up to three continuous inputs, or Sobol's points."""
        from scipy import special

        distributions, count = [self._inputs.distributions[i] for i in members], len(members)
        if count <= 3 and all(hasattr(d, "pdf") for d in distributions):
            along = min(_MOST_GAUSS_NODES, int(self._nodes ** (1 / count)))
            nodes, weights = special.roots_hermitenorm(along)
            grid = np.indices((along,) * count).reshape(count, -1).T
            scores, weights = nodes[grid], np.prod(weights[grid] / weights.sum(), axis=1)
        else:
            scores = special.ndtri(
                unit_design("sobol", count, np.random.default_rng(0))(self._nodes)
            )
            weights = np.full(self._nodes, 1 / self._nodes)
        matrix = np.asarray(self._inputs.correlation)[np.ix_(members, members)]
        levels = inside(special.ndtr(scores @ np.linalg.cholesky(matrix).T))
        zs = np.transpose([d.ppf(column) for d, column in zip(distributions, levels.T)])
        return table_of(Basis(*(part[members] for part in self._basis)), zs), weights
