"""The term -df/dv_y, by which a unit acceleration along y changes the distribution."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.gas.moments import Primitives
from bifijax.velocity.equilibrium import DiscreteGaussian, with_hermite_moments
from bifijax.velocity.grids import Axis
from bifijax.velocity.molecules.space import MolecularSpace
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace


class Acceleration(NamedTuple):
    """The term, and a basis of the components in which it is nearly diagonal."""

    apply: Callable[[Field], Field]
    eigenvalues: Inexact[np.ndarray, "_ 1 1"] | float = 0.0
    to_basis: Callable[[Field], Array] = jnp.asarray
    from_basis: Callable[[Array], Field] = jnp.asarray


def acceleration(space: KineticSpace) -> Acceleration:
    """The term on a line, in a space that has motion along y."""
    if len(space.axes) == 1:
        return Acceleration(functools.partial(_along_y, _between_moments(space)))
    axis = space.axes[1]
    # Sinc differentiation is antisymmetric, so its eigenvalues are imaginary: it only moves gas.
    steps = np.subtract.outer(*[np.arange(len(axis.nodes))] * 2)
    sinc = (-1.0) ** steps / np.where(steps == 0, np.inf, steps)
    root = np.sqrt(axis.weights)
    values, vectors = np.linalg.eigh(1j * sinc / np.outer(root, root))
    return Acceleration(
        functools.partial(_along_y, _with_exact_moments(-sinc / axis.weights[:, None], axis)),
        np.resize(1j * values, len(space.across("mass")))[:, None, None],
        functools.partial(_along_y, vectors.conj().T * root),
        lambda modes: _along_y(vectors / root[:, None], modes).real,
    )


def plane_acceleration(space: KineticSpace, f: Field, local: Equilibrium) -> Field:
    """The term where v_y has half-range nodes, across whose middle f jumps."""
    by_node = f.reshape(-1, len(space.axes[1].nodes), *f.shape[1:])
    return by_parts(space.axes[1], local.gaussians[1], local.gas, by_node).reshape(f.shape)


def by_parts(
    axis: Axis, gaussian: DiscreteGaussian, gas: Primitives, by_node: Float[Array, "_ vy _ cells"]
) -> Float[Array, "_ vy _ cells"]:
    """Hermite moment j of the term in c_y is j times moment j - 1 of f.

    That is kept up to the third, at each v_x and v_z. So the term is exact for a Maxwellian and for
    Grad's moments.
    """
    temperature, c = gas.temperature, axis.nodes[:, None] - gas.velocity[1]
    polynomials = jnp.stack([jnp.ones_like(c), c, c * c - temperature]) * axis.weights[:, None]
    gained = np.array([[0.0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]])  # [of the term, of f]
    functions = with_hermite_moments(axis, gaussian, temperature, list(gained[..., None, None]))
    sums = (jnp.sum(p[:, None] * by_node, axis=1, keepdims=True) for p in polynomials)
    return sum_of_products(functions[:, :, None], [*map(materialise, sums)])


def _between_moments(space: KineticSpace) -> np.ndarray:
    """By parts, the moment of a polynomial gains the moment of its derivative in v_y."""
    mass, y, energy, yy, flux = map(space.across, ("mass", "y", "energy", "yy", "y energy"))
    gains = [(mass, 0 * mass), (y, mass), (energy, y), (yy, 2 * y), (flux, energy + yy)]
    if isinstance(space, MolecularSpace):
        internal = space.across("internal")
        gains += [(internal, 0 * internal), (space.across("y internal"), internal)]
    return np.linalg.solve(*np.stack(gains, axis=1))


def _with_exact_moments(matrix: np.ndarray, axis: Axis) -> np.ndarray:
    """Add Gaussians times cubics, so that the moment of v^k gains exactly that of k v^(k-1)."""
    k = np.arange(4)[:, None]
    moments, exact = axis.weights * axis.nodes**k, axis.weights * k * axis.nodes ** (k - 1.0)
    shapes = (axis.nodes**k * np.exp(-(axis.nodes**2))).T
    return matrix + shapes @ np.linalg.solve(moments @ shapes, exact - moments @ matrix)


def _along_y(matrix: np.ndarray, f: Array) -> Array:
    by_node = f.reshape(-1, len(matrix), f[0].size)
    return einsum("ab,zbr->zar", matrix, by_node).reshape(f.shape)
