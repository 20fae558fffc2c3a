"""The sweeps and the coarse solve on two axes of space, against dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np

import bifijax as bj
from bifijax.solvers.steady import coarse
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.sweeps import Sweeps

MESHES = bj.GradedMesh(1, 0, 0.3, 1) + bj.GradedMesh(2, 0.3, 1, 1), bj.GradedMesh(2, 0, 2, 1)
AXES = [Elements(mesh) for mesh in MESHES]
NX, NY = (len(axis.volumes) for axis in AXES)
RNG = np.random.default_rng(0)


def slope(axis, speed):
    """The matrix of speed * d/dx, with nothing entering."""
    unit = np.eye(len(axis.volumes))
    fluxes = np.stack([max(speed, 0) * unit, max(-speed, 0) * unit])
    return np.asarray(axis.divergence(fluxes, np.zeros((2, len(unit), 1)))).T


def test_the_derivative_is_exact_for_a_polynomial():
    axis = AXES[0]
    x = axis.from_mesh(MESHES[0].centers)
    np.testing.assert_allclose(slope(axis, 1.0) @ x**2, 2 * x, atol=1e-11)
    np.testing.assert_allclose(slope(axis, -1.0) @ (1 - x) ** 2, 2 * (1 - x), atol=1e-11)


def test_sweeps_invert_the_transport():
    speeds, sweeps = (v := np.array([-1.5, -0.2, 0.2, 1.5])), Sweeps(AXES, v)
    rate, source = RNG.random((1, 1, 1, NX, NY)), RNG.normal(size=(2, 4, 4, NX, NY))
    found = jax.jit(lambda: sweeps.solve(sweeps.invert(rate), jnp.asarray(source)))()
    for i, j in (0, 2), (3, 1), (1, 0):
        matrix = np.kron(slope(AXES[0], speeds[i]), np.eye(NY)) + np.diag(rate.ravel())
        matrix += np.kron(np.eye(NX), slope(AXES[1], speeds[j]))
        exact = np.linalg.solve(matrix, source[1, j, i].ravel())
        np.testing.assert_allclose(found[1, j, i].ravel(), exact, atol=1e-11)


def test_the_coarse_solve_inverts_its_matrix_with_a_pinned_total():
    local = RNG.random((2, 2, NX, NY)) + 3 * np.eye(2)[..., None, None]
    fluxes = RNG.random((2, 2, 2, 2, NX, NY)) + 2 * np.eye(2)[..., None, None]
    returned = RNG.random((2, 2, 2, NY, 1)), RNG.random((2, 2, 2, NX, 1))
    lines = fluxes[0].swapaxes(-1, -2), fluxes[1]
    volumes = np.outer(*(axis.volumes for axis in AXES)).ravel()
    contents, defect = RNG.random((1, 2, NX * NY)), RNG.normal(size=(2, NX * NY))

    @jax.jit
    def residual():
        bands = [a.bands(jnp.asarray(f), jnp.asarray(r)) for a, f, r in zip(AXES, lines, returned)]
        blocks = coarse.assemble(AXES, jnp.asarray(local), bands)
        factors = coarse.factor(blocks, volumes, jnp.asarray(contents), jnp.array([True]))
        amounts = factors.solve(jnp.asarray(defect), jnp.array([0.7])).reshape(2, NX, NY)
        total = jnp.sum(local * amounts, axis=1)
        for a, values in enumerate([amounts.swapaxes(1, 2), amounts]):
            ends = jnp.stack([values[..., :1], values[..., -1:]])[:, None]
            moved = AXES[a].divergence((lines[a] * values).sum(2), (returned[a] * ends).sum(2))
            total += moved if a else moved.swapaxes(1, 2)
        missing = 0.7 - jnp.sum(contents[0] * volumes * amounts.reshape(2, -1))
        source = missing / volumes[-3 * NY :].sum()
        return total.at[0, -3:].add(-source).reshape(2, -1) - defect

    np.testing.assert_allclose(residual(), 0, atol=1e-10)
