"""Points, weights and interpolation on the reference element [-1, 1]."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre


def interpolation(nodes: np.ndarray, at: np.ndarray) -> Float[np.ndarray, "at nodes"]:
    """The matrix from a polynomial's values at `nodes` in [-1, 1] to its values `at` others."""
    degree = len(nodes) - 1
    return legendre.legvander(at, degree) @ np.linalg.inv(legendre.legvander(nodes, degree))


def lobatto_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto's points on [-1, 1], which include the ends, and weights that sum to one.

    With `top` for Legendre's polynomial of degree points - 1, the inner points s are the roots of
    its derivative, and a weight is 1 / ((points - 1) points top(s)^2).
    """
    top = legendre.Legendre.basis(points - 1)
    s = np.r_[-1, np.sort(top.deriv().roots().real), 1]
    return s, 1 / ((points - 1) * points * top(s) ** 2)
