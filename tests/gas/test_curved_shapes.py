"""Round and warped meshes, without a solve: their true shapes, and what they refuse."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import bifijax as bj
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.rectangle import warp_of
from bifijax.gas.shapes.held import HeldMesh
from bifijax.gas.shapes.refining import refined
from bifijax.gas.shapes.warping import warp_flags

GAS, WALL = bj.Maxwellian(1.0, 0.0, 1.0), bj.Wall(1.0)
SQUARE = bj.Rectangle(bj.GradedMesh(3), bj.GradedMesh(3))
CAN = bj.Rectangle(bj.GradedMesh(3), bj.GradedMesh(3), axisymmetric=True)
OVAL = bj.Ellipse((-2, 2), (-1, 1), WALL)


def sector(x, y):
    """A quarter of the ring between the radii 1 and 2."""
    return (1 + x) * jnp.cos(jnp.pi / 2 * y), (1 + x) * jnp.sin(jnp.pi / 2 * y)


def steady(mesh, boundary, **options):
    return bj.SteadyProblem(mesh, GAS, 1.0, boundary, **options)


@pytest.mark.parametrize("inner", [0, 1e-3, 0.5])
def test_a_radial_integrates_over_its_cross_section(inner):
    mesh = bj.Radial(inner, 2)
    assert float(mesh.weights @ mesh.centers**2) == pytest.approx(np.pi * (16 - inner**4) / 2)
    assert float(mesh.interpolate(mesh.centers**2, 1.5)) == pytest.approx(2.25)


def test_a_moved_wire_has_the_mesh_that_it_would_be_drawn_with():
    moved = jax.jit(lambda radius: bj.Radial(0.01, 1).moved({0.01: radius}).edges)(2e-4)
    np.testing.assert_allclose(moved, bj.Radial(2e-4, 1).edges)


@pytest.mark.parametrize(
    ("x", "y", "share"), [((-3, 3), (-2, 2), 1), ((-3, 3), (0, 2), 0.5), ((-3, 0), (-2, 0), 0.25)]
)
def test_an_ellipse_has_its_area_and_its_perimeter_when_whole_or_cut(x, y, share):
    mesh = bj.Rectangle.around([OVAL], x, y)
    nodes = BoundaryNodes(mesh)
    assert np.ptp(x) * np.ptp(y) - float(mesh.weights.sum()) == pytest.approx(
        share * 2 * np.pi, 5e-4
    )
    assert nodes.areas[nodes.owner == 4].sum() == pytest.approx(
        share * 8 * special.ellipe(0.75), 1e-4
    )
    normals, tangents = nodes.directions[..., nodes.owner == 4]
    np.testing.assert_allclose(tangents, [normals[1], -normals[0]])  # anticlockwise


def test_a_spheroid_s_volume_has_derivatives_in_its_half_axes():
    drawn = bj.Rectangle.around([OVAL], (-4, 4), (0, 3), axisymmetric=True)

    def volume(z):
        return 72 * np.pi - drawn.moved(x={-2: -z[0], 2: z[0]}, y={1: z[1]}).weights.sum()

    z = jnp.array([1.5, 1.2])
    exact = jax.value_and_grad(lambda z: 4 * np.pi / 3 * z[0] * z[1] ** 2)(z)
    found = jax.jit(jax.value_and_grad(volume))(z)
    np.testing.assert_allclose(np.hstack(found), np.hstack(exact), rtol=5e-4)


def test_a_side_s_function_sees_the_ellipse_itself():
    oval = bj.Ellipse((-2, 2), (-1, 1), lambda x, y: bj.Wall(x**2 / 4 + y**2))
    table = steady(bj.Rectangle.around([oval], (-3, 3), (0, 2)), WALL).mesh.solids[0].wall
    np.testing.assert_allclose(table.gas.temperature, 1)


def test_a_warp_is_written_for_one_point_and_follows_earlier_changes():
    heights = jnp.array([0.5, 0.25])
    mesh = SQUARE.moved(x={1: 2}).warped(lambda x, y: (x, y * jnp.sum(heights * x) + y))
    assert float(mesh.weights.sum()) == pytest.approx(3.5)
    assert float(mesh.warped(lambda x, y: (3 * x, y)).weights.sum()) == pytest.approx(10.5)
    again = pickle.loads(pickle.dumps(mesh))
    np.testing.assert_array_equal(again.points, HeldMesh.of(mesh).mesh.points)


def test_a_warped_mesh_interpolates_at_true_points():
    mesh = bj.Rectangle(bj.GradedMesh(3), bj.GradedMesh(12)).warped(sector)
    radii, angles = np.random.default_rng(0).uniform([1, 0], [2, np.pi / 2], (50, 2)).T
    radii[:2] = 1, 2
    field, (x, y) = mesh.points[0] * 2 + mesh.points[1], radii * [np.cos(angles), np.sin(angles)]
    np.testing.assert_allclose(mesh.interpolate(field, x, y), 2 * x + y, atol=2e-3)
    assert float(jax.grad(lambda x: mesh.interpolate(field, x, 1.0))(1.0)) == pytest.approx(2, 0.02)
    with pytest.raises(ValueError, match="outside the mesh"):
        mesh.interpolate(field, 0.5, 0.5)


def test_a_field_is_zero_in_an_ellipse_and_the_gas_s_on_it_and_in_the_corners_of_its_box():
    mesh = bj.Rectangle.around([OVAL], (-3, 3), (-2, 2))
    x, y = np.array([[0, 0], [1.3, 0.7], [1.9, 0.9], [2 * np.cos(0.7), np.sin(0.7)]]).T
    np.testing.assert_allclose(mesh.interpolate(1.0 * mesh.is_gas, x, y), [0, 0, 1, 1], atol=1e-9)


def test_a_finer_mesh_follows_the_warp_or_else_its_polynomials():
    mesh = SQUARE.warped(sector)
    assert float(refined(mesh, 2).weights.sum()) == pytest.approx(0.75 * np.pi, 1e-8)
    plain = refined(jax.tree.map(jnp.asarray, mesh), 1)
    assert float(plain.weights.sum()) == pytest.approx(float(mesh.weights.sum()), 1e-12)


@pytest.mark.parametrize(("waves", "is_rough"), [(0.25, False), (3, True)])
def test_a_warp_that_the_elements_miss_is_flagged(waves, is_rough):
    mesh = SQUARE.warped(lambda x, y: (x, y + 0.05 * jnp.sin(2 * np.pi * waves * x)))
    assert [*warp_flags(warp_of(mesh)).values()] == [is_rough]


SLIDING, ACROSS = bj.Wall(1.0, 0.1), bj.Wall(1.0, translation=(0.01, 0.01))
CROSS_WIND = bj.Inflow(bj.Maxwellian(1.0, 0.0, 1.0, 0.1))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bj.Radial(-1, 1), "cannot be negative"),
        (lambda: bj.Radial(2, 1), "outer must exceed inner"),
        (lambda: jax.jit(lambda r: bj.Radial(r, 1))(0.1), "mesh.moved"),
        (lambda: bj.Radial(0.1, 1).moved({0.1: -0.1}), "must stay positive"),
        (lambda: bj.Radial(0, 1).moved({0: 0.1}), "axis cannot move"),
        (lambda: bj.Radial(0, 1) + bj.GradedMesh(2, 1, 2), "one kind"),
        (lambda: bj.Rectangle(bj.GradedMesh(), bj.Radial(0, 1)), "axisymmetric=True"),
        (lambda: bj.Rectangle.around(y=(-1, 1), axisymmetric=True), "radius is negative"),
        (lambda: CAN.moved(y={0: 0.1}), "axis cannot move"),
        (lambda: CAN.warped(lambda x, y: (x, y + 0.1 * x)), "moves the axis"),
        (
            lambda: bj.Rectangle.around(y=(1, 2), axisymmetric=True).warped(
                lambda x, y: (x, y - 1.5)
            ),
            "negative radius",
        ),
        (lambda: SQUARE.warped(lambda x, y: (x, y * (1 - 2 * x))), "turns an element over"),
        (lambda: SQUARE.warped(lambda x, y: (-x, y)), "is a reflection"),
        (lambda: bj.plot.profiles({"a": np.ones(32)}, bj.Radial(0, 1)), "mesh.centers"),
        (lambda: SQUARE.warped(lambda x, y: (1e-6 * x, 1e-6 * y)), "wrong units"),
        (lambda: SQUARE.warped(lambda x, y: (x, jnp.sqrt(y - 0.5))), "not finite"),
        (lambda: SQUARE.warped(lambda x, y: x), "pair of numbers"),
        (lambda: SQUARE.warped(lambda x, y: (x, y if x < 0.5 else 2 * y)), "jnp.where"),
        (lambda: SQUARE.warped(lambda x, y: (x, np.exp(y))), "jax.numpy"),
        (lambda: SQUARE.warped(sector).moved(x={1: 2}), "Move first"),
        (lambda: bj.Rectangle.around([OVAL], (-3, 3), (-1, 2)), "through its centre"),
        (lambda: bj.Rectangle.around([OVAL], (-3, 3), (0.5, 2)), "through its centre"),
        (
            lambda: bj.Rectangle.around([OVAL, bj.Block((2, 3), (0, 1), WALL)], (-3, 3), (0, 2)),
            "touches",
        ),
        (lambda: steady(bj.Radial(0, 1), (WALL, WALL)), r"\(None, outer\)"),
        (lambda: steady(CAN, WALL), r"\(left, right, None, top\)"),
        (lambda: steady(bj.Radial(0.5, 1), (None, WALL)), "has no axis"),
        (lambda: steady(bj.Radial(0.5, 1), (ACROSS, WALL)), "breaks the symmetry"),
        (lambda: steady(CAN, (WALL, WALL, None, ACROSS)), "breaks the symmetry"),
        (lambda: steady(CAN, (lambda x, y: ACROSS, WALL, None, WALL)), "breaks the symmetry"),
        (lambda: steady(CAN, (SLIDING, WALL, None, WALL)), "no swirl"),
        (lambda: steady(CAN, (CROSS_WIND, WALL, None, WALL)), "break the symmetry"),
        (lambda: steady(CAN, (WALL, WALL, None, WALL), force=0.1), "break the symmetry"),
        (lambda: steady(bj.Radial(0.5, 1), bj.CercignaniLampis(1.0)), "not supported"),
        (
            lambda: steady(SQUARE.warped(sector), lambda x, y: bj.CercignaniLampis(1.0)),
            "not supported",
        ),
        (lambda: bj.Problem(bj.Radial(0, 1), GAS, 1.0, 1.0), "for a SteadyProblem"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
