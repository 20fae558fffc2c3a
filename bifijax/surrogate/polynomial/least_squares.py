"""A polynomial with given terms, fitted by least squares, and its error."""

import numpy as np
from jaxtyping import Float

from bifijax.surrogate.polynomial import terms as term_sets
from bifijax.surrogate.polynomial.terms import Degrees, Expectations, Table, Terms

Outputs = Float[np.ndarray, "n values"]

_SUCCESSORS = 200  # that are tried for the error estimate


class LeastSquares:
    """A fit from which terms can be taken out one at a time.

    It keeps the dual basis D, for which the coefficients are D y. Taking out term j takes from
    every other row of D its part along row j.
    """

    def __init__(self, terms: Terms, table: Table, y: Outputs, expectations: Expectations) -> None:
        from scipy.linalg import solve_triangular

        orthonormal, triangle = np.linalg.qr(term_sets.values_of(terms, table).T)
        self.terms, self._dual = terms, solve_triangular(triangle, orthonormal.T)
        self.coefficients = self._dual @ y
        self.residuals = y - orthonormal @ (orthonormal.T @ y)
        self._leverage = np.sum(orthonormal**2, axis=1)
        self._table, self._expectations, self._products = table, expectations, expectations(terms)

    @property
    def spare(self) -> int:
        """The runs beyond the number of terms."""
        return len(self.residuals) - len(self.terms)

    @property
    def left_out(self) -> Outputs:
        """Each run's error when the others predict it."""
        return self.residuals / np.maximum(1 - self._leverage, 1e-12)[:, None]

    @property
    def inflation(self) -> float:
        """What the residuals' variance becomes over all the inputs' range: 1 + tr(G D D') times it.

        G holds the terms' mean products. The factor is large if terms swing where no run has been,
        as in the tail of a normal input (Chapelle, Vapnik and Bengio, 2002).
        """
        if np.count_nonzero(self._products) == len(self.terms):
            return 1 + float(np.sum(self._dual**2))
        return 1 + float(np.sum(self._products * (self._dual @ self._dual.T)))

    def errors(self, highest: Degrees, optimism: float) -> Float[np.ndarray, " values"]:
        """The root mean square error of each value, over the inputs' distribution.

            error^2 = optimism^2 inflation variance + next_change

        where variance is that of the residuals, and next_change is the most that one more term
        would change. The last shows what lies beyond the outermost runs.
        """
        variance = np.sum(self.residuals**2, axis=0) / self.spare
        return np.sqrt(optimism**2 * self.inflation * variance + self._next_change(highest))

    def losses(self) -> Float[np.ndarray, " terms"]:
        """By how much the sum of the squared residuals would grow without each term."""
        return np.sum(self.coefficients**2, axis=1) / np.sum(self._dual**2, axis=1)

    def remove(self, j: int) -> None:
        """Fit again without term j."""
        row, others = self._dual[j], np.arange(len(self.terms)) != j
        scaled = row / (row @ row)
        shares = self._dual[others] @ scaled
        self.residuals = self.residuals + np.outer(scaled, self.coefficients[j])
        self._leverage = self._leverage - row * scaled
        self.coefficients = self.coefficients[others] - np.outer(shares, self.coefficients[j])
        self.terms, self._dual = self.terms[others], self._dual[others] - np.outer(shares, row)
        self._products = self._products[np.ix_(others, others)]

    def _next_change(self, highest: Degrees) -> Float[np.ndarray, " values"]:
        """The largest mean square change that one of the terms' `successors` would make.

        The fit gains g (t - a . terms), where a . terms is the fit of the new term t itself, and
        g is the regression of the residuals on what that leaves.
        """
        new, count = term_sets.successors(self.terms, highest)[:_SUCCESSORS], len(self.terms)
        values = term_sets.values_of(new, self._table)
        a = values @ self._dual.T
        left = values - a @ term_sets.values_of(self.terms, self._table)
        squares = np.sum(left**2, axis=1)
        is_new = squares > 1e-14 * np.sum(values**2, axis=1)
        g = left @ self.residuals / np.where(is_new, squares, np.inf)[:, None]
        products = self._expectations(np.vstack([self.terms, new]))
        own, mixed = np.diag(products)[count:], products[count:, :count]
        # E[(t - a . terms)^2] = E[t^2] - 2 a . E[t terms] + a' E[terms terms'] a
        sizes = own + np.sum(a * (a @ self._products - 2 * mixed), axis=1)
        return np.max(g**2 * sizes[:, None], axis=0, initial=0)
