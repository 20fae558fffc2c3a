"""Meshes that are made around solids, moved and refined, without a solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.shapes.refining import halved, refined
from bifijax.plot.outlines import outline

WALL, GAS = bj.Wall(1.0), bj.Maxwellian(1.0, 0.0, 1.0)
BEAM = bj.Block((0, 10), (1.5, 3.5), WALL)
MESH = bj.Rectangle.around([BEAM], x=(0, 40), y=(0, 40), edges_x=[25])


@pytest.mark.parametrize("seed", range(8))
def test_any_solids_get_a_graded_mesh_of_their_own_area(seed):
    rng = np.random.default_rng(seed)
    scale, x, y = 10 ** rng.uniform(-1, 3), np.sort(rng.random(4)), np.sort(rng.random((2, 2)))
    blocks = [bj.Block(scale * x[2 * i : 2 * i + 2], scale * y[i], WALL) for i in (0, 1)]
    meshes = [bj.Rectangle.around(blocks, (0, scale), (0, scale), fineness=f) for f in (0.5, 1, 2)]
    area = scale**2 * (1 - np.diff(x)[::2] @ np.diff(y).ravel())
    for mesh in meshes:
        assert mesh.weights.sum() == pytest.approx(area)
    assert meshes[0].cells < meshes[1].cells < meshes[2].cells
    widths, corner = meshes[1].x.widths, np.argmin(np.abs(meshes[1].x.edges - blocks[0].x[1]))
    assert widths[corner - 1 : corner + 1].max() < 0.3 * scale * (x[1] - x[0])


def test_a_symmetric_device_gets_a_symmetric_mesh():
    mesh = bj.Rectangle.around([bj.Block((-3, 3), (1, 2), WALL)], (-20, 20), (0, 9))
    np.testing.assert_allclose(mesh.x.edges, -mesh.x.edges[::-1], atol=1e-12)


def test_sides_that_differ_by_round_off_share_a_line():
    blocks = [bj.Block((0.1, 0.1 + 0.2), (0, 0.5), WALL), bj.Block((0.3, 0.6), (0, 0.3), WALL)]
    assert bj.Rectangle.around(blocks).x.widths.min() > 1e-3


def test_named_lines_move_and_the_others_stay():
    mesh = MESH.moved(x={10: 12.0}, y={1.5: 1.0})
    np.testing.assert_array_equal(outline(mesh, 0).max(axis=0), [12, 3.5])
    np.testing.assert_array_equal(outline(mesh, 0).min(axis=0), [0, 1])
    assert mesh.shape == MESH.shape and 25 in mesh.x.edges and mesh.y.right == 40
    assert mesh.weights.sum() == pytest.approx(1600 - 12 * 2.5)
    assert mesh.interpolate(mesh.x.centers[:, None] * mesh.y.centers, 11.0, 0.5) == pytest.approx(
        5.5
    )
    np.testing.assert_array_equal(outline(mesh.moved(y={3.5: 4}), 0).max(axis=0), [12, 4])


def test_the_area_has_its_exact_derivative():
    def area(z):
        return MESH.moved(x={10: z[0], 40: z[1]}, y={3.5: z[2]}).weights.sum()

    np.testing.assert_allclose(jax.grad(area)(jnp.array([11.0, 30.0, 4.0])), [-2.5, 40, -11])


@pytest.mark.parametrize("finer", [halved, lambda mesh: refined(mesh, 3)])
def test_a_finer_mesh_keeps_each_edge_and_the_move(finer):
    mesh = MESH.moved(x={10: 12.0})
    found = finer(mesh)
    assert np.isin(mesh.x.edges, found.x.edges).all() and found.cells >= 4 * mesh.cells
    assert found.weights.sum() == pytest.approx(float(mesh.weights.sum()))


def line(*ends):
    return bj.SteadyProblem(bj.GradedMesh(), GAS, 1.0, ends)


def moving(*speeds):
    return bj.Wall(1.0, translation=speeds)


AIR = bj.RealGas.named("air", pressure=1e4, temperature=293.0, gap=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MESH.moved(x={9: 8.0}), "no line at x = 9"),
        (
            lambda: MESH.moved(y={1.5: 4.0}),
            "1.5 and 3.5 would be at 4 and 3.5, so they meet or cross",
        ),
        (lambda: MESH.moved(x={10: 30.0}), "cross"),
        (lambda: MESH.moved(y={1.5: 1.5e-6, 3.5: 3.5e-6}), "wrong units"),
        (lambda: MESH.moved(x={10: np.nan}), "finite"),
        (lambda: MESH.moved(x=12.0), "must be a dict"),
        (lambda: bj.GradedMesh().moved({1: 2}) + bj.GradedMesh(2, 2, 3), "Join them first"),
        (lambda: bj.Rectangle.around([BEAM], (0, 8), (0, 9)), "x = 10, outside the box"),
        (lambda: bj.Rectangle.around(edges_y=[2]), "edges_y has an edge at y = 2, outside"),
        (lambda: bj.Rectangle.around([BEAM, BEAM], (0, 20), (0, 9)), "overlap"),
        (lambda: bj.Rectangle.around(fineness=100), "fineness"),
        (lambda: jax.jit(lambda a: bj.Block((0, a), (0, 1), WALL))(1.0), "mesh.moved"),
        (lambda: bj.Wall(1.0, translation=0.1), "pair"),
        (lambda: line(moving(0.5, 0), bj.Reservoir(1, 1)), "left side is too fast.*slow"),
        (lambda: line(moving(0.01, 0), WALL), "volume of a sealed gas"),
        (lambda: bj.Problem(bj.Mesh(4), GAS, 1.0, 1.0, boundary=moving(0, 0.1)), "steady"),
        (lambda: bj.Reservoir(-1.0, 293.0), "pressure must be zero or positive"),
        (lambda: AIR.steady(bj.GradedMesh(), bj.Reservoir(2e24, 293.0)), "pressure 2e.24.*in Pa"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_reservoir_is_the_inflow_of_its_ideal_gas():
    density = 3e4 / (1.380649e-23 * 350)
    ends = bj.Reservoir(3e4, 350.0), bj.Inflow(bj.Maxwellian(density, 0.0, 350.0))
    left, right = (end.source() for end in AIR.steady(bj.GradedMesh(), ends).boundary)
    np.testing.assert_allclose(jax.tree.leaves(left), jax.tree.leaves(right))
