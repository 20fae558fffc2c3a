"""`resolve` on real solvers, against exact answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments.reference.steady_tables import COUETTE_BGK

ZS = np.array([[0.0], [1.0]])


def two_streams(z):
    """Maxwell molecules, whose stress decays exactly as exp(-pi t)."""
    speed = 0.5 + 0.2 * z[0]
    streams = bj.Maxwellian(0.5, speed, 0.7) + bj.Maxwellian(0.5, -speed, 0.7)
    return bj.Problem(bj.Mesh(1), streams, 1.0, 0.2)


def stress(solution):
    """Beside a field of far larger numbers, and one that is round-off."""
    gas = solution.moments
    return {"stress": solution.stress[0, 0, 0], "n": 1e22 * gas.density, "q": solution.heat_flux}


def relaxation(output=stress, solver=bj.Shakhov):
    return bj.Model(two_streams, solver(bj.VelocityGrid(12, 8.0), 2e-3, order=2), output)


@pytest.mark.parametrize("solver", [bj.Shakhov, pytest.param(bj.Boltzmann, marks=pytest.mark.long)])
def test_the_stress_of_a_fresh_input_is_within_the_tolerance(solver, capsys):
    model = bj.resolve(relaxation(solver=solver), ZS, relative_tolerance=3e-3, max_nodes=28)
    assert model(jnp.array([0.5]))["stress"] == pytest.approx(0.18 * np.exp(-0.2 * np.pi), rel=3e-3)
    assert model.solver.grid.nodes <= 20
    assert "No tolerance holds q:" in capsys.readouterr().out


def test_an_output_that_follows_the_grid_is_refused():
    with pytest.raises(ValueError, match="Leave f out"):
        bj.resolve(relaxation(lambda solution: solution.distribution), ZS, 1e-3, progress=False)


def test_it_cannot_be_traced():
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda zs: bj.resolve(relaxation(), zs, 1e-3))(ZS)


@pytest.mark.long
@pytest.mark.full_size
def test_a_steady_flow_meets_the_published_shear():
    speed, root = 1e-3, np.sqrt(2)

    def problem(z):
        """The viscosity is the Knudsen number, so that 1 / delta is 1 + 2 z."""
        walls = bj.Wall(1.0, -speed / 2), bj.Wall(1.0, speed / 2)
        gas, kernel = bj.Maxwellian(1.0, 0.0, 1.0), bj.VHS(1 / (2 * np.pi))
        return bj.SteadyProblem(bj.GradedMesh(8), gas, (1 + 2 * z[0]) / root, walls, kernel)

    model = bj.Model(problem, bj.Shakhov(prandtl=1.0), lambda solution: solution.walls[0].shear)
    resolved = bj.resolve(model, ZS, relative_tolerance=1e-3, progress=False)
    assert resolved.solver.grid.nodes < 32
    found = [abs(resolved(z)) / (root * speed) for z in ZS]
    np.testing.assert_allclose(found, [COUETTE_BGK[1.0], COUETTE_BGK[3.0]], rtol=1e-3)


def test_a_mesh_is_refined_to_the_published_shear_and_the_output_stays_on_it(capsys):
    speed, root = 1e-3, np.sqrt(2)

    def problem(z):
        """The gap is z[0], at a viscosity that makes 1 / delta = 0.3 / z[0]."""
        walls = bj.Wall(1.0, -speed / 2), bj.Wall(1.0, speed / 2)
        gas, kernel = bj.Maxwellian(1.0, 0.0, 1.0), bj.VHS(1 / (2 * np.pi))
        mesh = bj.GradedMesh(1, degree=1).moved({1: z[0]})
        return bj.SteadyProblem(mesh, gas, 0.3 / root, walls, kernel)

    def output(solution):
        return {"shear": solution.sides[0].force[1], "u": solution.moments.velocity[:, 1]}

    model, z = bj.Model(problem, bj.Shakhov(bj.HalfRangeGrid(12), prandtl=1.0), output), [0.3]
    with pytest.warns(UserWarning, match="max_nodes"):
        resolved = bj.resolve(model, [z], relative_tolerance=1e-3, max_nodes=12, mesh=True)
    assert resolved.refinement and "Refining the mesh" in capsys.readouterr().out
    assert resolved(z)["u"].shape == (2,)
    assert resolved(z)["shear"] / (root * speed) == pytest.approx(COUETTE_BGK[1.0], rel=1e-3)


def test_a_transient_mesh_is_not_refined():
    with pytest.raises(ValueError, match="steady"):
        bj.resolve(relaxation(), ZS, 1e-3, mesh=True)
