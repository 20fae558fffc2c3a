"""The sweeps and the coarse solve of a rectangle with a block, against dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.outline import OUTWARD
from bifijax.solvers.steady.dense import inverse_by_blocks
from bifijax.solvers.steady.plane.coarse import Coarse
from bifijax.solvers.steady.plane.sweeps import Sweeps
from bifijax.solvers.steady.plane.tiles import Tiles

X = bj.GradedMesh(1, 0, 0.3, 1) + bj.GradedMesh(1, 0.3, 1, 1)
Y = bj.GradedMesh(1, 0, 0.5, 1) + bj.GradedMesh(2, 0.5, 2.5, 1)
MESH = bj.Rectangle(X, Y, [bj.Block((0.3, 1), (0.5, 1.5), bj.Wall(1.0))])
TILES = Tiles(MESH)
CELLS, EDGE = len(TILES.volumes), len(TILES.edge)
RNG = np.random.default_rng(0)


@jax.jit
def transport(velocity):
    """The matrix of v . grad, with nothing entering."""
    fluxes = jnp.maximum(OUTWARD @ velocity, 0)[:, None, None] * np.eye(CELLS)
    return TILES.divergence(fluxes, jnp.zeros((CELLS, EDGE))).T


def test_the_derivative_is_exact_for_a_polynomial():
    x, y = (TILES.from_mesh(p) for p in np.meshgrid(X.centers, Y.centers, indexing="ij"))
    f, velocity = x**2 * y + y**2, np.array([0.7, -1.3])
    entering = np.maximum(-OUTWARD[TILES.outline.side] @ velocity, 0) * f[TILES.edge]
    fluxes = np.maximum(OUTWARD @ velocity, 0)[:, None, None] * f
    exact = velocity[0] * 2 * x * y + velocity[1] * (x**2 + 2 * y)
    np.testing.assert_allclose(TILES.divergence(fluxes, entering[None])[0], exact, atol=1e-11)


@pytest.mark.parametrize("across", [0, 1])
def test_a_sweep_inverts_the_transport_with_the_mirrors_of_its_columns(across):
    speeds = np.array([-1.5, -0.2, 0.2, 1.5])
    rate, source = RNG.random((8, 4, TILES.count)), RNG.normal(size=(8, 4, CELLS))
    mirrors = RNG.random((4, TILES.count)) * (TILES.neighbours < 0)
    found = jax.jit(Sweeps(TILES, speeds, 2, across).solve)(rate, mirrors, source)
    side = TILES.outline.side
    share = (side // 2 != across) * mirrors[side, TILES.edge_tile]
    for j, i in np.ndindex(8, 4):
        velocity = np.array([speeds[i], speeds[j % 4]])
        opposite = found[j, 3 - i] if across else found[j ^ 3, i]
        entering = np.maximum(-OUTWARD[side] @ velocity, 0) * share * opposite[TILES.edge]
        left = transport(velocity) @ found[j, i] + np.repeat(rate[j, i], 9) * found[j, i]
        left -= np.bincount(TILES.edge, TILES.entry * entering, CELLS)
        np.testing.assert_allclose(left, source[j, i], atol=1e-11)


def test_the_coarse_solve_inverts_its_matrix():
    unit = np.eye(4)[..., None]
    pointwise, fluxes = (
        RNG.random((4, 4, CELLS)) + 3 * unit,
        RNG.random((4, 4, 4, CELLS)) + 4 * unit,
    )
    defect, coarse = RNG.normal(size=(4, CELLS)), Coarse(TILES)

    @jax.jit
    def residual(pointwise, fluxes):
        factors = coarse.factor(pointwise, fluxes, pointwise, jnp.array([False, False]))
        amounts = coarse.solve(factors, jnp.asarray(defect), jnp.ones(4))
        carried = TILES.divergence(jnp.sum(fluxes * amounts, axis=2), jnp.zeros((4, EDGE)))
        return carried + jnp.sum(pointwise * amounts, axis=1) - defect

    np.testing.assert_allclose(residual(pointwise, fluxes), 0, atol=1e-10)


def test_elimination_by_blocks_pivots_within_them():
    matrices = RNG.normal(size=(2, 12, 12)) + 6 * np.kron(np.eye(3), np.eye(4)[::-1])
    matrices[:, 0, 0] = 0
    found = inverse_by_blocks(jnp.asarray(matrices), 4)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), atol=1e-12)
