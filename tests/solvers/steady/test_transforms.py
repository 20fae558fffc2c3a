"""Derivatives, batches, precision and limits, on small grids."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments import steady
from experiments.reference.steady_tables import ARGON

MESH, GRID = bj.GradedMesh(2), bj.HalfRangeGrid(16)
Z = np.array([4.17e-10, 0.81, 4e21, 1e-3, 293.0, -100.0, 0.8, 5e21, 1e7])


def problem(z):
    changes = {"diameter": z[0], "viscosity_index": z[1], "gap": z[3]}
    ends = bj.Wall(*z[4:7]), bj.Inflow(bj.Maxwellian(z[7], 0.0, 320.0))
    return bj.RealGas(**ARGON | changes, number_density=z[2]).steady(MESH, ends, z[8])


def score(solution):
    si = solution.to_si()
    return si.walls[0].heat_flux + 100 * si.walls[0].shear + si.moments.temperature[2]


MODEL = bj.Model(problem, bj.Shakhov(GRID), score)


def test_derivatives_match_differences_in_both_modes_and_a_failure_stays_alone():
    differences = np.array([(MODEL(Z + h) - MODEL(Z - h)) / 2e-5 for h in 1e-5 * np.diag(Z)])
    zs = np.stack([Z, Z * np.where(np.arange(9) == 6, 2, 1)])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(MODEL)))(zs)
    assert values[0] == pytest.approx(float(MODEL(Z)), rel=1e-10)
    np.testing.assert_allclose(slopes[0] * Z, differences, rtol=1e-5, atol=1e-5)
    assert np.isnan(values[1])
    assert np.isnan(slopes[1]).any()
    assert jax.jvp(MODEL, (Z,), (Z,))[1] == pytest.approx(differences.sum(), rel=1e-5)


def test_a_traced_value_in_the_wrong_units_is_named():
    for index, value in (0, 4.17), (2, 1.6), (4, 1.0), (7, 1.0):
        with pytest.raises(bj.RunError, match="wrong units"):
            MODEL(np.where(np.arange(9) == index, value, Z))


def test_float32_reaches_its_own_precision():
    with jax.enable_x64(False):
        found, slope = jax.device_get(jax.value_and_grad(MODEL)(Z.copy()))
    assert found.dtype == np.float32
    step = 1e-5 * Z * (np.arange(9) == 4)
    assert slope[4] * Z[4] == pytest.approx(float(MODEL(Z + step) - MODEL(Z - step)) / 2e-5, 2e-3)
    assert float(found) == pytest.approx(float(MODEL(Z)), rel=1e-4)


def test_a_store_resumes_and_the_program_exports(tmp_path):
    zs = Z * np.array([[1.0], [1.01]])
    first = bj.sweep(MODEL, zs[:1], store=tmp_path)
    assert bj.sweep(MODEL, zs, store=tmp_path)[0] == first[0]
    assert sum(len(np.load(path)["z"]) for path in tmp_path.glob("runs-*")) == 2
    exported = jax.export.export(jax.jit(MODEL), platforms=["cuda", "tpu"])(Z)
    assert exported.out_avals[0].shape == ()


def test_too_few_iterations_fail_in_a_solve_and_in_its_derivative():
    def heat_flux(z):
        walls = bj.Wall(1.0), bj.Wall(z[0])
        return bj.SteadyProblem(MESH, steady.GAS, 1.0, walls)

    solver = bj.Shakhov(GRID, max_iterations=4, tolerance=1e-9)
    model = bj.Model(heat_flux, solver, lambda solution: solution.walls[0].heat_flux)
    with pytest.raises(bj.RunError, match="did not converge within max_iterations"):
        model([1.5])
    # Equilibrium is found at once, but its derivative is a flow like any other.
    assert model([1.0]) == pytest.approx(0, abs=1e-14)
    with pytest.raises(bj.RunError, match="linear solve did not converge"):
        jax.grad(model)(jnp.ones(1))


def test_boltzmann_with_an_angular_kernel_and_a_force_is_near_shakhov():
    """For Maxwell molecules the two models share the rates of stress and of heat flux."""
    kernel = bj.VHS(0.1, 0.0, lambda c: 1 + 0.5 * c * c)
    channel = dataclasses.replace(steady.plates(0.1, 1.3, force=0.5, mesh=MESH), kernel=kernel)
    found, near = (bj.solve(channel, kind(GRID)) for kind in (bj.Boltzmann, bj.Shakhov))
    assert found.walls[0].shear + found.walls[1].shear == pytest.approx(0.5, rel=1e-6)
    np.testing.assert_allclose(found.moments.velocity, near.moments.velocity, atol=0.03)
    assert found.walls[0].heat_flux == pytest.approx(float(near.walls[0].heat_flux), rel=0.03)
    assert found.distribution.shape == (6, *map(len, found.velocities))
