"""The sweeps and the coarse solve of a rectangle with a block, against dense matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.boundary_nodes import outward_normals
from bifijax.solvers.steady.dense import inverse_by_blocks
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.plane.coarse import Coarse, blocks
from bifijax.solvers.steady.plane.sweeps import Sweeps
from bifijax.solvers.steady.transport import CoarseSystem

X = bj.GradedMesh(1, 0, 0.3, 1) + bj.GradedMesh(1, 0.3, 1, 1)
Y = bj.GradedMesh(1, 0, 0.5, 1) + bj.GradedMesh(2, 0.5, 2.5, 1)
MESH = bj.Rectangle(X, Y, [bj.Block((0.3, 1), (0.5, 1.5), bj.Wall(1.0))])
ELEMENTS = Elements(MESH)
CELLS, EDGE = len(ELEMENTS.volumes), len(ELEMENTS.edge)
OUTWARD = outward_normals(2)
RNG = np.random.default_rng(0)


def transport(velocity):
    """The matrix of v . grad, with nothing entering."""
    return np.asarray(ELEMENTS.advection(velocity, jnp.eye(CELLS), jnp.zeros((CELLS, EDGE)))).T


def test_the_derivative_is_exact_for_a_polynomial():
    x, y = (ELEMENTS.from_mesh(p) for p in np.meshgrid(X.centers, Y.centers, indexing="ij"))
    f, velocity = x**2 * y + y**2, np.array([0.7, -1.3])
    exact = velocity[0] * 2 * x * y + velocity[1] * (x**2 + 2 * y)
    np.testing.assert_allclose(ELEMENTS.advection(velocity, f, f[ELEMENTS.edge]), exact, atol=1e-11)


@pytest.mark.parametrize("across", [0, 1])
def test_a_sweep_inverts_the_transport_with_the_mirrors_of_its_columns(across):
    speeds = np.array([-1.5, -0.2, 0.2, 1.5])
    nu, source = RNG.random((8, 4, ELEMENTS.count)), RNG.normal(size=(8, 4, CELLS))
    mirrors = RNG.random((4, ELEMENTS.count)) * (ELEMENTS.neighbours < 0)
    found = jax.jit(Sweeps(ELEMENTS, speeds, 2, across).solve)(nu, mirrors, source)
    side = ELEMENTS.nodes.side
    share = (side // 2 != across) * mirrors[side, ELEMENTS.edge_element]
    for j, i in np.ndindex(8, 4):
        velocity = np.array([speeds[i], speeds[j % 4]])
        opposite = found[j, 3 - i] if across else found[j ^ 3, i]
        entering = np.maximum(-OUTWARD[side] @ velocity, 0) * share * opposite[ELEMENTS.edge]
        left = transport(velocity) @ found[j, i] + np.repeat(nu[j, i], 9) * found[j, i]
        left -= np.bincount(ELEMENTS.edge, ELEMENTS.entry * entering, CELLS)
        np.testing.assert_allclose(left, source[j, i], atol=1e-11)


def test_the_coarse_solve_inverts_its_matrix():
    unit = np.eye(4)[..., None]
    pointwise, fluxes = (
        RNG.random((4, 4, CELLS)) + 3 * unit,
        RNG.random((4, 4, 4, CELLS)) + 4 * unit,
    )
    entry = (ELEMENTS.lift / ELEMENTS.widths.repeat(2, axis=0)).T[..., None]
    defect, coarse = RNG.normal(size=(4, CELLS)), Coarse(ELEMENTS, entry)

    @jax.jit
    def solve(pointwise, fluxes):
        system = CoarseSystem(pointwise, fluxes, np.arange(2), pointwise[:2], jnp.zeros(2, bool))
        factors = coarse.factor(system, *blocks(ELEMENTS, system))
        return coarse.solve(factors, jnp.asarray(defect), jnp.ones(2))

    amounts = np.asarray(solve(pointwise, fluxes))
    carried = sum(np.sum(f * amounts, axis=1) @ transport(n).T for f, n in zip(fluxes, OUTWARD))
    np.testing.assert_allclose(carried + np.sum(pointwise * amounts, axis=1), defect, atol=1e-10)


def test_elimination_by_blocks_pivots_within_them():
    matrices = RNG.normal(size=(2, 12, 12)) + 6 * np.kron(np.eye(3), np.eye(4)[::-1])
    matrices[:, 0, 0] = 0
    found = inverse_by_blocks(jnp.asarray(matrices), 4)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), atol=1e-12)
