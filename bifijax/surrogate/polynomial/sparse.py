"""Choosing the few terms of a polynomial that the runs support.

1. Grow: add the term that most lowers the residuals, and offer its neighbours as candidates.
2. Prune: take the terms out again, the least useful first. That gives one fit of every size.
3. Choose the fit with the least  misfit + strictness * complexity.

Among thousands of candidates some always suit the noise, so the runs that chose the terms cannot
judge them. All three steps are therefore repeated with a tenth of the runs held back. Those runs
choose the strictness, and show by how much the search flatters its own error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bifijax.surrogate.polynomial import terms as term_sets
from bifijax.surrogate.polynomial.least_squares import LeastSquares, Outputs
from bifijax.surrogate.polynomial.terms import Degrees, Expectations, Table, Terms

_FIRST_CANDIDATES, _MOST_CANDIDATES, _MOST_TERMS = 600, 8000, 300
_MOST_FIRST = 60  # terms of a low degree from which a search may start
_MOST_SHARE = 0.6  # of the spare runs that the search may spend on terms
_FOLDS, _ENOUGH_HELD = 10, 200  # no more folds are made once so many runs have been held back
_STRICTNESS = (4.0, 2.0, 1.0, 0.5, 0.0)
_SIMPLER_FIRST = 1.5  # the weight of a term's complexity in the order of growing and pruning
_PATIENCE = 12  # terms that are added past the best, in case later ones pay
# How much more a fit swings without an outermost run, and the most that swings add to its error.
_WITHOUT_EDGE, _MOST_SWING = 3.0, 10.0
_DEPENDENT = 1e-7  # a candidate with less of its square outside the span adds only round-off


class _Fit(NamedTuple):
    """One step of the pruning."""

    terms: Terms
    coefficients: Float[np.ndarray, "terms values"]
    left_out: Float[np.ndarray, " n"]  # the size of each run's error by leave-one-out
    error: float  # as the residuals show it
    misfit: float
    complexity: float


class Choice(NamedTuple):
    """The terms, and how many times too low the search has made their error look."""

    terms: Terms
    optimism: float = 1.0


class Search:
    """The search for terms with at most these degrees. It ends at an error of `floor`.

    One that `is_thrifty` grows from one start, and holds back a fifth of the runs fewer times.
    """

    def __init__(
        self, highest: Degrees, expectations: Expectations, floor: float, is_thrifty: bool
    ) -> None:
        self._highest, self._expectations, self._floor = highest, expectations, floor
        self._is_thrifty = is_thrifty
        self._dim = int(np.count_nonzero(highest))
        degrees = range(2, int(highest.max()) + 1)
        degree = 1 + sum(term_sets.count_up_to(k, highest) <= _FIRST_CANDIDATES for k in degrees)
        # Each input's own even terms are there from the start, whether or not its odd ones count.
        own = [k * np.eye(len(highest), dtype=np.int8)[highest >= k] for k in (2, 3, 4)]
        self._first = np.vstack([term_sets.up_to(degree, highest), *own[degree - 1 :]])

    def __call__(self, table: Table, y: Outputs) -> Choice:
        """Choose the terms for the outputs `y`, whose rows are in random order."""
        trials = np.array([self._trial(table, y, held) for held in self._folds(len(y))])
        log_errors, log_ratios = trials.mean(axis=0).T
        best = int(np.argmin(log_errors))
        fit = _best(self._fits(table, y), _STRICTNESS[best])
        optimism = float(np.exp(max(log_ratios[best], 0)))
        if int(fit.terms.max()) ** 2 > 2 * len(y):
            # From such a degree on, a fit swings between the outermost runs (Runge's phenomenon).
            # Only the few of them that are held back show it, which a mean of logarithms hides.
            held_back = np.sqrt(np.exp(trials[:, best, 0]).mean()) / _WITHOUT_EDGE
            optimism = float(np.clip(held_back / fit.error, optimism, _MOST_SWING * optimism))
        return Choice(fit.terms, optimism)

    def rough(self, table: Table, y: Outputs) -> Choice:
        """Without cross-validation, at a middling strictness."""
        return Choice(_best(self._fits(table, y), 1.0).terms)

    def _folds(self, count: int) -> list[Int[np.ndarray, " held"]]:
        """The runs to hold back each time, which are fewer if the linear terms need the rest."""
        folds, enough = (n // (1 + self._is_thrifty) for n in (_FOLDS, _ENOUGH_HELD))
        size = int(np.clip(count / folds, 1, max(1, (count - self._dim) / 3)))
        parts = np.array_split(np.arange(count), -(-count // size))
        return [held for held in parts if held[0] < enough]

    def _trial(
        self, table: Table, y: Outputs, held: Int[np.ndarray, " held"]
    ) -> list[tuple[float, float]]:
        """For each strictness, the error at the runs held back, and its ratio to leave-one-out's.

        Both are logarithms, so that one run far from the others does not decide.
        """
        fits, found = self._fits(np.delete(table, held, axis=-1), np.delete(y, held, axis=0)), []
        for strictness in _STRICTNESS:
            fit = _best(fits, strictness)
            predicted = term_sets.values_of(fit.terms, table[..., held]).T @ fit.coefficients
            errors = np.linalg.norm(predicted - y[held], axis=1)
            actual, expected = (
                np.log(e + self._floor / 100).mean() for e in (errors, fit.left_out)
            )
            found.append((np.log(np.mean(errors**2) + self._floor**2), actual - expected))
        return found

    def _fits(self, table: Table, y: Outputs) -> list[_Fit]:
        """Grow from all the linear terms, and from one more start.

        Where runs are scarce that is the constant. Otherwise it is all the terms of a low degree,
        since in a skewed input a few high degrees can mimic a low one and keep it out.
        """
        counts = (term_sets.count_up_to(degree, self._highest) for degree in (2, 3))
        whole = [count for count in counts if 1 + self._dim < count <= min(len(y) / 3, _MOST_FIRST)]
        starts = [1 + self._dim, *([1] if len(y) < 8 * self._dim else whole[-1:])]
        if self._is_thrifty:
            starts = [max(starts)]
        grown = (self._grow(table, y, start) for start in starts)
        return [fit for terms in grown for fit in self._prune(terms, table, y)]

    def _grow(self, table: Table, y: Outputs, start: int) -> Terms:
        """Orthogonal least squares, from the `start` simplest terms."""
        count = len(y)
        most = min(count, start + min(int(_MOST_SHARE * (count - start)), _MOST_TERMS))
        pool = _Candidates(table, y, most, self._dim)
        pool.offer(self._first)
        taken = [pool.take(i) for i in range(min(start, most)) if np.isfinite(pool.gains()[i])]
        progress: list[float] = []
        while len(taken) < most and (left := np.sum(pool.residuals**2)) > count * self._floor**2:
            # Twice the gain in the logarithm of the likelihood, for Gaussian residuals.
            evidence = -(count - len(taken)) * np.log1p(-np.minimum(pool.gains() / left, 1 - 1e-16))
            if np.isnan(evidence).all():
                break
            best = int(np.nanargmax(evidence - _SIMPLER_FIRST * pool.costs))
            progress.append(evidence[best] - pool.costs[best])
            taken.append(pool.take(best))
            pool.offer(term_sets.neighbours(taken[-1], self._highest))
            if len(progress) - np.argmax(np.cumsum(progress)) > _PATIENCE:
                break
        return np.array(taken)

    def _prune(self, terms: Terms, table: Table, y: Outputs) -> Iterator[_Fit]:
        """The fits down to the constant.

        With k terms, n runs and residuals of variance s^2, the misfit is
        (n - k) log s^2 + sum_j log(n c_j^2 + s^2): twice the negative logarithm of the evidence, if
        each coefficient c_j has a Gaussian prior of its own size. Unlike the residuals alone, it
        does not reward a fit for passing through every run. The sum leaves out the constant. A last
        part, 2 n log(inflation (n - k) / n), counts against swings between the runs.
        """
        fit, count = LeastSquares(terms, table, y, self._expectations), len(y)
        costs = term_sets.complexity(terms, self._dim)
        while True:
            spare = max(fit.spare, 1)
            variance = max(np.sum(fit.residuals**2) / spare, self._floor**2)
            if fit.spare or len(fit.terms) == 1:
                sizes = count * np.sum(fit.coefficients[1:] ** 2, axis=1) + variance
                swings = 2 * count * np.log(fit.inflation * spare / count)
                misfit = spare * np.log(variance) + np.log(sizes).sum() + swings
                left_out = np.linalg.norm(fit.left_out, axis=1)
                error = np.sqrt(fit.inflation * variance)
                yield _Fit(fit.terms, fit.coefficients, left_out, error, misfit, _of_set(costs[1:]))
            if len(fit.terms) == 1:
                return
            evidence = spare * np.log1p(fit.losses() / (spare * variance))
            least = 1 + int(np.argmin((evidence - _SIMPLER_FIRST * costs)[1:]))
            fit.remove(least)
            costs = np.delete(costs, least)


def _of_set(costs: Float[np.ndarray, " terms"]) -> float:
    """The complexity of terms together: for k out of N like ones, log (N choose k)."""
    from scipy.special import gammaln

    kinds, k = np.unique(costs.round(6), return_counts=True)
    rivals = np.maximum(np.exp(np.minimum(kinds, 25)), k)
    return float(np.sum(gammaln(rivals + 1) - gammaln(k + 1) - gammaln(rivals - k + 1)))


def _best(fits: list[_Fit], strictness: float) -> _Fit:
    return min(fits, key=lambda fit: fit.misfit + strictness * fit.complexity)


class _Candidates:
    """The terms on offer, with what each would add to those that have been taken."""

    def __init__(self, table: Table, y: Outputs, most: int, dim: int) -> None:
        self._table, self._dim, self.residuals = table, dim, y
        self._directions = np.empty((most, len(y)))  # orthonormal, and spanning the terms taken
        self._taken, self._known = 0, set[bytes]()
        self._terms: list[Degrees] = []
        self._values = np.empty((_MOST_CANDIDATES + len(table) * 4, len(y)))  # each of unit length
        self._outside = np.empty(0)  # the square of each one's part outside the span
        self._along = np.empty((0, y.shape[1]))  # each one's product with the residuals
        self.costs = np.empty(0)

    def offer(self, terms: Terms) -> None:
        """Add those that are new, while there is room."""
        new = [term for term in terms if term.tobytes() not in self._known]
        start, end = len(self._terms), len(self._terms) + len(new)
        if not new or end > len(self._values):
            return
        self._known.update(term.tobytes() for term in new)
        self._terms += new
        values = term_sets.values_of(np.array(new), self._table)
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), np.finfo(float).tiny)
        self._values[start:end] = values
        inside = np.sum((values @ self._directions[: self._taken].T) ** 2, axis=1)
        self._outside = np.append(self._outside, np.sum(values**2, axis=1) - inside)
        self._along = np.vstack([self._along, values @ self.residuals])
        self.costs = np.append(self.costs, term_sets.complexity(np.array(new), self._dim))

    def gains(self) -> Float[np.ndarray, " candidates"]:
        """What each would take from the sum of the squared residuals; NaN if it is in the span."""
        outside = np.where(self._outside > _DEPENDENT, self._outside, np.nan)
        return np.sum(self._along**2, axis=1) / outside

    def take(self, index: int) -> Degrees:
        """Add a candidate to the span, by Gram-Schmidt done twice."""
        direction, known = self._values[index], self._directions[: self._taken]
        for _ in range(2):
            direction = direction - (known @ direction) @ known
        direction = self._directions[self._taken] = direction / np.linalg.norm(direction)
        self._taken += 1
        shares, explained = self._values[: len(self._terms)] @ direction, direction @ self.residuals
        self.residuals = self.residuals - np.outer(direction, explained)
        self._outside = self._outside - shares**2
        self._along = self._along - np.outer(shares, explained)
        return self._terms[index]
