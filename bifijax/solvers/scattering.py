"""The kernel of Cercignani and Lampis (Transport Theory Stat. Phys. 1, 101, 1971), on the grid.

It is a product of one factor for each component of the velocity, as seen from a wall at the
temperature T. With xi for a standard Gaussian, a mirrored molecule leaves with

    v_t = kept v_t + sqrt((1 - kept^2) T) xi,       kept = 1 - tangential,
    v_n = |sqrt(kept) (v_n, 0) + sqrt((1 - kept) T) (xi, xi')|,    kept = 1 - normal.

The eigenfunctions of each are the wall's Maxwellian times its orthogonal polynomials, Hermite's in
v_t and Laguerre's in v_n^2, and that of degree k has the eigenvalue kept^k.

Sampling a factor will not do, since near a mirror it is narrower than the nodes. So the first four
degrees take their eigenvalues exactly, in the polynomials psi_k that are orthogonal on the nodes:

    K = sum over k < 4 of kept^k M psi_k <psi_k, .>  +  (1 - P) sampled (1 - P),

where P projects on those four. That conserves mass, accommodates momentum and energy as it should,
and gives the mirror and the diffuse wall exactly. The whole series would do that too, but it
diverges for a gas that is twice as hot as the wall.

The share `internal` of the molecules leaves with the wall's internal energy (Lord, Phys. Fluids A
3, 706, 1991, in the mean), and the rest keep their own.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import i0e
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.boundary_table import INTERNAL, NORMAL, TANGENTIAL, BoundaryTable
from bifijax.velocity.grids import Axis
from bifijax.velocity.spaces import Field, KineticSpace

Factor = Float[Array, "points to from"]  # on the values of f along one axis
Scalar = Float[Array, ""]

_EXACT = 4  # degrees
_NARROWEST = 1e-12  # a variance, over T, at which a sampled factor is the identity
# A wall that the gas feels lies well within these, in the grid's units. A mirror need not.
_TEMPERATURES = 1e-4, 1e2


class Scattering:
    """K at each point of a table. It is the identity where the three accommodations are zero."""

    def __init__(
        self, space: KineticSpace, table: BoundaryTable, normals: Int[np.ndarray, "axes points"]
    ) -> None:
        wall = table.primitives()
        temperature = jnp.clip(wall.temperature, *_TEMPERATURES)
        normal, along = 1 - table[NORMAL], 1 - table[TANGENTIAL]
        self.space, self.accommodation = space, table[INTERNAL]
        self.internal = space.freedom / 2 * wall.temperature

        def on_axis(index: int, axis: Axis) -> Factor:
            is_normal = normals[index] != 0 if index < len(normals) else np.zeros(1, bool)
            towards = jax.vmap(functools.partial(_normal, axis))
            if is_normal.all():
                return towards(normal, temperature)
            mean = wall.velocity[min(index, 1)]
            beside = jax.vmap(functools.partial(_tangential, axis))(along, temperature, mean)
            if not is_normal.any():
                return beside
            return jnp.where(is_normal[:, None, None], towards(normal, temperature), beside)

        factors = [on_axis(*each) for each in enumerate(space.axes)]
        if len(factors) == 1:
            factors += [_of_moments(space.moving, along, temperature, wall.velocity[1])]
        elif len(factors) == 2:  # the integrals over v_z of f and of v_z^2 f
            one = jnp.ones_like(along)
            factors += [_matrix([[one], [(1 - along**2) * temperature, along**2]])]
        self.factors = [materialise(jnp.moveaxis(factor, 0, -1)) for factor in factors]

    def __call__(self, values: Field) -> Field:
        """K values. Only the molecules that enter the gas mean anything."""
        along_x, along_y, *along_z = self.factors
        values = einsum("uvp,cvp->cup", along_x, values)
        f = self.space.translational(values)
        h, f = values[len(f) :], f.reshape(-1, len(along_y), *f.shape[1:])
        f = einsum("abp,zbvp->zavp", along_y, f)
        if along_z:
            f = einsum("abp,byvp->ayvp", along_z[0], f)
        f = f.reshape(-1, *f.shape[2:])
        if not len(h):
            return f
        own = einsum("abp,bvp->avp", along_y[: len(h), : len(h)], h)
        of_wall = self.internal * self.space.over_z(f)
        return jnp.concatenate([f, own + self.accommodation * (of_wall - own)])


def _normal(axis: Axis, kept: Scalar, temperature: Scalar) -> Float[Array, "to from"]:
    """Rice's distribution, alike on both halves of the axis. It acts on the flux."""
    half = axis.half()
    speeds = half.nodes / jnp.sqrt(temperature)
    # The root has no derivative at a diffuse wall, but there the exact degrees hold all of it.
    centres = jnp.sqrt(jnp.maximum(kept, _NARROWEST)) * speeds
    variance = jnp.maximum(1 - kept, _NARROWEST)
    bessel = jnp.log(i0e(speeds[:, None] * centres / variance))
    sampled = bessel - (speeds[:, None] - centres) ** 2 / (2 * variance)
    factor = _factor(half.weights * half.nodes, speeds**2 / 2, -(speeds**2) / 2, sampled, kept)
    return jax.scipy.linalg.block_diag(jnp.flip(factor), factor)


def _tangential(axis: Axis, kept: Scalar, temperature: Scalar, mean: Scalar) -> Float[Array, "_ _"]:
    """A Gaussian. On a mirrored axis it has an image, and only the even polynomials count."""
    c = (axis.nodes - (0.0 if axis.mirrored else mean)) / jnp.sqrt(temperature)
    variance = jnp.maximum(1 - kept**2, _NARROWEST)
    sampled = -((c[:, None] - kept * c) ** 2) / (2 * variance)
    if not axis.mirrored:
        return _factor(axis.weights, c, -(c**2) / 2, sampled, kept)
    sampled += jnp.log1p(jnp.exp(-2 * kept * c[:, None] * c / variance))
    return _factor(axis.weights, c**2 / 2, -(c**2) / 2, sampled, kept**2)


def _factor(
    weights: Float[np.ndarray, " nodes"],
    variable: Float[Array, " nodes"],
    maxwellian: Float[Array, " nodes"],
    sampled: Float[Array, "to from"],
    kept: Scalar,
) -> Float[Array, "to from"]:
    """K on one axis, whose polynomials are in `variable`. The two densities come as logarithms."""
    log_weights, unit = np.log(weights), np.eye(len(weights))
    measure = jax.nn.softmax(maxwellian + log_weights)
    moves = jax.nn.softmax(sampled + log_weights[:, None], axis=0)  # the share that goes to each
    # The rest decays at least as fast as the next degree, also where the nodes show no spreading.
    fastest = kept**_EXACT
    moves -= unit * (fastest * (1 - fastest) * jnp.diagonal(moves) ** 4)
    psi = _orthonormal(variable, measure)
    shapes, decay = (measure * psi).T, jnp.stack([kept**k - 1 for k in range(_EXACT)])
    rest = unit - matmul(shapes, psi)
    change = matmul(shapes * decay, psi) + matmul(rest, matmul(moves - unit, rest))
    return unit + change * (weights / weights[:, None])


def _orthonormal(x: Float[Array, " nodes"], measure: Array) -> Float[Array, "degrees nodes"]:
    """The first polynomials in x, by Gram and Schmidt. One that the nodes cannot show fades out."""
    found = [jnp.ones_like(x)]
    for _ in range(1, _EXACT):
        known, new = jnp.stack(found), x * found[-1]
        for _ in range(2):  # the second pass takes out the round-off of the first
            new -= matmul(matmul(known, measure * new), known)
        found.append(new * jax.lax.rsqrt(matmul(measure, new**2) + 1e-18))
    return jnp.stack(found)


def _of_moments(moving: int, kept: Array, temperature: Array, mean: Array) -> Factor:
    """The two tangential factors on the components of a `ShearedSpace`, where they are exact.

    v_y becomes kept v_y + shift, v_z becomes kept v_z, and each gains the variance `spread`.
    """
    k, shift, spread = kept, (1 - kept) * mean, (1 - kept**2) * temperature
    one, zero = jnp.ones_like(k), jnp.zeros_like(k)
    if not moving:
        return _matrix([[one], [spread, k**2]])
    energy = shift**2 / 2 + spread
    return _matrix(
        [
            [one],  # mass
            [shift, k],  # y
            [energy, k * shift, k**2],  # energy
            [shift**2 + spread, 2 * k * shift, zero, k**2],  # yy
            [shift * (energy + spread), k * (3 * energy - spread), *[k**2 * shift] * 2, k**3],
        ]
    )


def _matrix(rows: list[list[Array]]) -> Factor:
    """From the rows of its lower triangle."""
    zero = jnp.zeros_like(rows[0][0])
    return jnp.moveaxis(jnp.array([row + [zero] * (len(rows) - len(row)) for row in rows]), -1, 0)
