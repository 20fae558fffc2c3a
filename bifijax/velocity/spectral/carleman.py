"""The collision operator as a sum of products of convolutions (Mouhot and Pareschi, 2006).

In Carleman's form a collision moves v by r along a direction e and by s at right angles to
it, with the weight 2^(d-1) B / |g|^(d-2). Quadrature in e, and a short expansion of that
weight in products a_i(r) a_j(s), give

    Q(f, f) = sum_t (left_t * f)(right_t * f) - f (loss * f).

The basis a_i is fixed, so the expansion is linear in B and can be differentiated. Directions
that are mirror images share their work: summed over them, the product splits into one term
for each parity, that is, each way of being odd in an even number of axes.
"""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, is_literal, matmul
from bifijax.gas.kernel import VHS
from bifijax.velocity.grids import VelocityGrid

Parity = tuple[int, ...]  # 1 for each axis in which a multiplier is odd, in the order z, y, x

# In cutoffs: the thermal speeds for which the radial basis is made, and the radius within which
# it varies little.
_WIDTHS, _CORE = (0.15, 0.22, 0.3), 0.15
_NEGLIGIBLE = 1e-4  # as a share of the kernel's mean


class Multipliers(NamedTuple):
    """Fourier multipliers at the wave numbers 0 to nodes/2 of each axis."""

    pairs: dict[Parity, Float[Array, "terms 2 *modes"]]
    loss: Float[Array, "*modes"]


class Quadrature(NamedTuple):
    """How finely the sum is taken."""

    degree: int  # of the polynomials that the directions integrate exactly
    terms: int  # radial basis functions
    rank: int | None = None  # products that the expansion is compressed to


class Detail(NamedTuple):
    """What a user may give up of the operator, for speed."""

    modes: int | None = None  # on each axis; None is the grid's own number
    compress: bool = False


def cutoff(grid: VelocityGrid) -> float:
    """The largest r and s. Any more, and the periodic images of the gas collide with it."""
    return 4 * grid.half_width / (1 + 3 * np.sqrt(2))


def default_quadrature(modes: int, kernel: VHS, dim: int, compress: bool = False) -> Quadrature:
    """A sum whose error stays below that of a velocity grid with so many modes."""
    level = int(np.searchsorted([20, 28, 40], modes))
    terms = 1 if _is_constant(kernel, dim) else (3, 4, 5, 6)[level]
    degree = (7, 9, 11, 15)[level] if dim == 3 else 15 if terms < 6 else 23
    if not compress or kernel.angular is not None:  # whose peaks may need the whole sum
        return Quadrature(degree, terms)
    # Degree 7 is the least that gives the stress and the heat flux of Maxwell molecules exactly.
    degree = degree if dim == 3 else (7, 7, 15, 15)[level]
    if terms == 1:
        return Quadrature(degree, terms)
    return Quadrature(degree, 6, (2, 2, 3, 3)[level])


def multipliers(
    grid: VelocityGrid, kernel: VHS, dim: int, quadrature: Quadrature, swap: bool = False
) -> Multipliers:
    """Expand a kernel of unit strength.

    With `swap`, only one of each two terms that exchange v_y and v_z is kept: for a gas with
    that symmetry the gain is the returned sum plus its transpose.
    """
    radius = cutoff(grid)
    scale = 2 ** (dim - 1) * radius ** (dim + kernel.exponent)
    mixing = _expansion(kernel, dim, quadrature.terms)
    tables, loss = _tables(grid.nodes, dim, quadrature._replace(rank=None), swap)
    left = jnp.eye(len(mixing)) if quadrature.rank is None else _leading(mixing, quadrature.rank)
    right = scale * matmul(left, mixing)  # so that mixing is close to left.T @ right / scale
    pairs = {}
    for parity, (line, plane) in tables.items():
        along = line if quadrature.rank is None else einsum("ij,pj...->pi...", left, line)
        across = einsum("ij,pj...->pi...", right, plane)
        pairs[parity] = jnp.stack([along, across], axis=2).reshape(-1, 2, *line.shape[2:])
    return Multipliers(pairs, einsum("ij,ij...->...", matmul(left.T, right), loss))


def _leading(mixing: Float[Array, "terms terms"], rank: int) -> Float[Array, "rank terms"]:
    """Orthonormal rows close to the leading eigenvectors, by the power method with deflation.

    An eigensolver has no derivative at hard spheres, where all eigenvalues but one are zero. Here a
    row falls back smoothly to a basis function once what is left of `mixing` is negligible.
    """
    remainder, rows = mixing / mixing[0, 0], list[Array]()
    for guess in jnp.eye(len(mixing))[:rank]:
        row = guess
        for _ in range(2):
            row = matmul(remainder, matmul(remainder.T, row)) + _NEGLIGIBLE**2 * row
            row -= sum(matmul(earlier, row) * earlier for earlier in rows)
            row /= jnp.sqrt(matmul(row, row))
        rows.append(row)
        remainder -= jnp.outer(row, matmul(row, remainder))
    return jnp.stack(rows)


def _is_constant(kernel: VHS, dim: int) -> bool:
    """Carleman's weight is constant for Maxwell molecules in 2D and hard spheres in 3D."""
    return kernel.angular is None and is_literal(kernel.exponent, dim - 2)


def _expansion(kernel: VHS, dim: int, terms: int) -> Float[Array, "terms terms"]:
    """The coefficients of Carleman's weight in the products of basis functions.

    With r and s in cutoffs, the weight is angular(cosine) square^((exponent + 2 - dim) / 2), where
    square = r^2 + s^2 and cosine = (r^2 - s^2) / square. It is projected under `_importance`.
    """
    if _is_constant(kernel, dim):
        return jnp.zeros((terms, terms)).at[0, 0].set(1.0)
    r, weights = _radial_rule(48)
    square = r[:, None] ** 2 + r**2
    cosine = (r[:, None] ** 2 - r**2) / square
    angular = kernel.angular_values(cosine.ravel()).reshape(cosine.shape)
    # Q sees only the part of the kernel that is even in cos(theta).
    values = (angular + angular.T) / 2 * square ** ((kernel.exponent + 2 - dim) / 2)
    dual = _basis(r, dim, terms) * weights * _importance(r, dim)
    return einsum("ir,rs,js->ij", dual, values, dual)


def _radial_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def _importance(r: np.ndarray, dim: int) -> np.ndarray:
    """How much each radius adds to the viscosity, for gases that fill more or less of the box.

    Gain and loss cancel as r goes to zero, so the singularity of a soft kernel gets no weight.
    """

    def density(r: np.ndarray) -> np.ndarray:
        return np.sum([r**dim * np.exp(-((r / w) ** 2) / 2) / w ** (dim + 1) for w in _WIDTHS], 0)

    nodes, weights = _radial_rule(48)
    return density(r) / (weights @ density(nodes))


def _basis(r: np.ndarray, dim: int, terms: int) -> np.ndarray:
    """Polynomials in a logarithm of r, orthonormal under `_importance`. The first is 1."""

    def powers(r: np.ndarray) -> np.ndarray:
        variable = np.log1p((r / _CORE) ** 2) / np.log1p(1 / _CORE**2)
        return np.polynomial.legendre.legvander(2 * variable - 1, terms - 1)

    nodes, weights = _radial_rule(48)
    triangle = np.linalg.qr(powers(nodes) * np.sqrt(weights * _importance(nodes, dim))[:, None])[1]
    return np.linalg.solve((triangle * np.sign(np.diag(triangle))[:, None]).T, powers(r).T)


def _directions(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """One direction from each set of mirror images, and the set's weight on the half sphere."""
    if dim == 2:
        # A direction and its perpendicular give the same term, so an eighth of a turn serves.
        count = (degree + 1) // 8
        angles = (np.arange(count) + 0.5) * np.pi / (4 * count)
        return np.stack([np.sin(angles), np.cos(angles)], axis=1), np.full(count, np.pi / count)
    from scipy.integrate import lebedev_rule

    points, weights = lebedev_rule(degree)
    first = np.all(points >= 0, axis=0)
    points = points.T[first]
    return points, weights[first] * 2.0 ** np.count_nonzero(points, axis=1) / 2


def _transforms(
    k: np.ndarray, direction: np.ndarray, terms: int, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Fourier transform of each basis function along `direction`, and across it.

    Each is the integral of basis(r) r^(dim - 2) over r, times 2 cos(r along) for the line. For the
    ring the factor is 2 cos(r across) in two dimensions, and 2 pi J0(r across) in three.
    """
    from scipy.special import j0

    dim = len(direction)
    r, weights = _radial_rule(points)
    weighted = _basis(r, dim, terms) * weights * r ** (dim - 2)
    along = k @ direction
    across = np.sqrt(np.maximum(np.sum(k * k, axis=-1) - along**2, 0))
    ring = 2 * np.cos(across[..., None] * r) if dim == 2 else 2 * np.pi * j0(across[..., None] * r)
    line = 2 * np.cos(along[..., None] * r)
    return np.moveaxis(line @ weighted.T, -1, 0), np.moveaxis(ring @ weighted.T, -1, 0)


@functools.lru_cache(maxsize=8)
def _tables(
    nodes: int, dim: int, quadrature: Quadrature, swap: bool
) -> tuple[dict[Parity, tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """The parts of the multipliers that do not depend on the kernel, with radii in cutoffs."""
    axis = np.arange(nodes // 2 + 1) * np.pi * cutoff(VelocityGrid(nodes, 1.0))
    k = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1)
    flips = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=dim - 1)])
    parities = [p for p in itertools.product((0, 1), repeat=dim) if sum(p) % 2 == 0]
    found: dict[Parity, list[tuple[np.ndarray, np.ndarray]]] = {}
    loss = np.zeros(())
    for direction, weight in zip(*_directions(dim, quadrature.degree)):
        images = [_transforms(k, direction * s, quadrature.terms, nodes + 40) for s in flips]
        for parity in parities:
            if np.any((direction == 0) & (np.array(parity) == 1)):
                continue
            signs = np.prod(flips ** np.array(parity), axis=1) / len(flips)
            line, plane = np.tensordot(signs, np.array(images), axes=1)
            for index in np.flatnonzero(parity):
                # The highest mode has no odd partner on the grid.
                np.moveaxis(line, index + 1, 0)[-1] = np.moveaxis(plane, index + 1, 0)[-1] = 0
            loss = loss + weight * line[:, None] * plane
            z, y = ((parity[i], round(direction[i], 12)) for i in (0, 1))
            share = 1.0 if not swap or y > z else 0.5 if y == z else 0.0
            if share:
                found.setdefault(parity, []).append((share * weight * line, plane))
    tables = {
        p: (np.array([a for a, _ in t]), np.array([b for _, b in t])) for p, t in found.items()
    }
    return tables, loss
