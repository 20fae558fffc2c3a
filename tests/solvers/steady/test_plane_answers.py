"""Flow in a rectangle, against published and exact answers. Coarse meshes suffice."""

import jax
import numpy as np
import pytest

import bifijax as bj
from experiments import plane
from experiments.reference import plane_tables as tables

MESH = plane.square(5)


def cavity(*values, **named):
    return bj.solve(plane.cavity(*values, mesh=MESH, **named), plane.SHAKHOV)


@pytest.mark.long
@pytest.mark.full_size
class TestCavities:
    def test_the_centre_lines_match_dsmc(self):
        velocity = cavity(0.2 * np.sqrt(2 / np.pi), 0.40019).moments.velocity / 0.40019
        s, along_x, along_y = np.transpose(tables.LID_DSMC)
        np.testing.assert_allclose(MESH.interpolate(velocity, 0.5, s)[:, 0], along_x, atol=0.015)
        np.testing.assert_allclose(MESH.interpolate(velocity, s, 0.5)[:, 1], along_y, atol=0.015)

    @pytest.mark.parametrize("delta", list(tables.COARSE_CAVITY))
    def test_the_drag_of_a_slow_lid(self, delta):
        # Shakhov's model has the viscosity of BGK, and the drag hardly feels the conductivity.
        drag, _, _ = plane.slow_lid(delta, plane.SHAKHOV, MESH)
        exact, _ = (tables.COARSE_CAVITY | tables.FINER_CAVITY)[delta]
        assert drag == pytest.approx(exact, rel=0.02)

    @pytest.mark.parametrize("kn", list(tables.THERMAL_CAVITY))
    def test_the_heat_flux_between_walls_tenfold_apart(self, kn):
        assert abs(plane.thermal_cavity(kn, mesh=MESH)[0]) < 0.03

    @pytest.mark.parametrize("kn", [0.01, 0.1, 1, 10])
    @pytest.mark.parametrize("accommodation", [(1.0, 1.0), (0.0, 1.0), (0.1, 0.1)])
    def test_it_takes_few_iterations_and_keeps_its_gas(self, kn, accommodation):
        found = cavity(np.sqrt(2 / np.pi) * kn, 0.4, accommodation=accommodation)
        assert found.iterations <= 30
        assert np.sum(MESH.weights * found.moments.density) == pytest.approx(1, abs=1e-9)

    def test_without_collisions_each_wall_counts_by_its_angle(self):
        error = cavity(np.inf, top=2.0).moments.temperature - tables.free_cavity_temperature(
            *np.meshgrid(MESH.x.centers, MESH.y.centers, indexing="ij"), 2.0
        )
        assert np.sqrt(np.sum(MESH.weights * error**2)) < 0.01

    def test_a_box_of_mirrors_keeps_its_energy(self):
        found = cavity(0.3, 0.5, top=3.0, accommodation=(0.0, 0.0)).moments
        np.testing.assert_allclose(found.temperature, 1.0, atol=1e-8)
        np.testing.assert_allclose(found.velocity, 0.0, atol=1e-8)

    def test_a_wall_too_cold_for_the_grid_is_refused(self):
        with pytest.raises(bj.RunError, match="too cold"):
            cavity(1.0, top=0.02)


def test_gas_creeps_through_a_channel_between_reservoirs():
    kelvins, share, _ = plane.creep_channel(plane.SHAKHOV, elements=2)
    assert kelvins < 3 and share < 0.15


def test_the_loads_on_a_block_without_collisions():
    for stream, hot in ((0.1, 0.05), 2.0), ((-0.02, 0.01), 1.2), ((0.1, -0.1), 4.0):
        assert plane.free_block(plane.SHAKHOV, stream, hot, elements=1)[0] < 2e-3


@pytest.mark.parametrize("axis", [0, 1])
def test_a_flow_that_is_uniform_along_one_axis_is_that_between_plates(axis):
    line, across = bj.GradedMesh(3), bj.GradedMesh(2, 0.0, 0.3)
    solver, mirror = bj.Shakhov(bj.HalfRangeGrid(12), tolerance=1e-10), bj.Wall(1.0, 0.0, 0.0)
    mesh = bj.Rectangle(*(line, across)[:: 1 - 2 * axis])
    for knudsen in 0.01, 1.0, np.inf:
        ends = bj.Wall(1.0, accommodation=0.7), bj.Wall(1.5)
        plates = bj.solve(bj.SteadyProblem(line, plane.GAS, knudsen, ends), solver)
        sides = (mirror, mirror, *ends) if axis else (*ends, mirror, mirror)
        found = bj.solve(bj.SteadyProblem(mesh, plane.GAS, knudsen, sides), solver)
        gas = jax.tree.map(lambda field: np.moveaxis(field, 1 - axis, 0), found.moments)
        np.testing.assert_allclose(gas.temperature - plates.moments.temperature, 0, atol=1e-8)
        np.testing.assert_allclose(gas.density - plates.moments.density, 0, atol=1e-8)
        for wall, end in zip(found.walls[2 * axis :], plates.walls):
            np.testing.assert_allclose(wall.heat_flux, end.heat_flux, rtol=1e-7)
            np.testing.assert_allclose(wall.pressure, end.pressure, rtol=1e-7)


def test_under_gravity_the_density_is_barometric():
    mesh = bj.Rectangle(bj.GradedMesh(1), bj.GradedMesh(3))

    def box(knudsen, lid, force):
        sides = [bj.Wall(1.0)] * 3 + [bj.Wall(lid)]
        return bj.solve(
            bj.SteadyProblem(mesh, plane.GAS, knudsen, sides, force=force), plane.SHAKHOV
        )

    for knudsen in 0.05, 5.0:
        exact = 0.5 * np.exp(-0.5 * mesh.y.centers) / (1 - np.exp(-0.5))
        np.testing.assert_allclose(box(knudsen, 1.0, -0.5).moments.density / exact, 1, atol=2e-4)
    with pytest.raises(bj.RunError, match="force is too strong"):
        box(5.0, 2.0, -1.0)
