"""Points, weights and interpolation on the reference element [-1, 1]."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre


def interpolation(nodes: np.ndarray, at: np.ndarray) -> Float[np.ndarray, "at nodes"]:
    """The matrix from a polynomial's values at `nodes` in [-1, 1] to its values `at` others."""
    degree = len(nodes) - 1
    return legendre.legvander(at, degree) @ np.linalg.inv(legendre.legvander(nodes, degree))


def differentiation(nodes: np.ndarray) -> Float[np.ndarray, "nodes nodes"]:
    """The matrix from a polynomial's values at `nodes` to its slope there, for unit length."""
    to_modes = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return 2 * legendre.legval(nodes, legendre.legder(to_modes)).T


def lagrange(nodes: np.ndarray, s: Float[Array, " *at"]) -> Float[Array, "*at nodes"]:
    """`interpolation` at traced places: the products over j of (s - s_j) / (s_i - s_j)."""
    others = ~np.eye(len(nodes), dtype=bool)
    ratios = (s[..., None, None] - nodes) / np.where(others, nodes[:, None] - nodes, 1.0)
    return jnp.prod(jnp.where(others, ratios, 1.0), axis=-1)


def radau_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Radau's points on (-1, 1], which include the right end alone, and weights that sum to one."""
    top, below = (legendre.Legendre.basis(degree) for degree in (points, points - 1))
    s = np.r_[np.sort((top - below).roots().real)[:-1], 1]
    return s, (1 + s) / (2 * points**2 * below(s) ** 2)


def lobatto_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto's points on [-1, 1], which include the ends, and weights that sum to one.

    With `top` for Legendre's polynomial of degree points - 1, the inner points s are the roots of
    its derivative, and a weight is 1 / ((points - 1) points top(s)^2).
    """
    top = legendre.Legendre.basis(points - 1)
    s = np.r_[-1, np.sort(top.deriv().roots().real), 1]
    return s, 1 / ((points - 1) * points * top(s) ** 2)
