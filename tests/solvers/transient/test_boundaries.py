import numpy as np
import pytest

import bifijax as bj

GAS, GRID = bj.Maxwellian(1.0, 0.0, 1.0), bj.VelocityGrid(16, 6.0)
KINDS = [bj.Boltzmann(GRID), bj.Shakhov(GRID), bj.Euler(), bj.NavierStokes()]


def between(walls, solver, knudsen, cells, t):
    return bj.solve(bj.Problem(bj.Mesh(cells), GAS, knudsen, t, boundary=walls), solver)


@pytest.mark.parametrize("solver", KINDS, ids=lambda s: type(s).__name__)
@pytest.mark.filterwarnings("ignore:.*too coarse")  # few cells
def test_walls_conserve_mass_and_a_specular_one_does_nothing(solver):
    for left, right in [*np.random.default_rng(0).random((3, 2)), (0.0, 0.0)]:
        walls = bj.Wall(0.7, -0.3, left), bj.Wall(1.3, 0.4, right)
        gas = between(walls, solver, 0.1, 10, 0.5).moments
        assert gas.density.mean() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(gas.temperature, 1, atol=1e-12)


@pytest.mark.parametrize("kind", [bj.Shakhov, bj.Boltzmann])
def test_collisionless_heat_transfer_and_couette_flow(kind):
    solver = kind(bj.VelocityGrid(32, 5.6))
    heated = between((bj.Wall(0.7, 1e-9), bj.Wall(1.3, 1e-9)), solver, 1e9, 2, 60)
    np.testing.assert_allclose(heated.moments.temperature, np.sqrt(0.7 * 1.3), rtol=3e-3)
    flux = np.sqrt(2 / np.pi) / (0.7**-0.5 + 1.3**-0.5)
    np.testing.assert_allclose(heated.heat_flux[:, 0], -1.5 * flux * 0.6, rtol=1e-2)
    sheared = between((bj.Wall(1.0, -0.2, 0.8), bj.Wall(1.0, 0.2, 0.8)), solver, 1e9, 2, 60)
    exact = -0.4 / np.sqrt(2 * np.pi) * 0.8 / (2 - 0.8)
    np.testing.assert_allclose(sheared.stress[:, 0, 1], exact, rtol=1e-2)
    np.testing.assert_allclose([wall.shear for wall in sheared.walls], [-exact, exact], rtol=1e-2)
    assert heated.walls[0].heat_flux == pytest.approx(1.5 * flux * 0.6, rel=1e-2)


@pytest.mark.full_size
@pytest.mark.parametrize("solver", [KINDS[0], KINDS[1], KINDS[3]], ids=lambda s: type(s).__name__)
def test_continuum_heat_transfer_and_couette_flow(solver):
    mu, walls = 0.02, (bj.Wall(0.98, -0.02), bj.Wall(1.02, 0.02))
    found = between(walls, solver, np.pi * mu, 40, 25)
    slip = mu * np.sqrt(np.pi / 2)  # Maxwell's slip length; the jump's is 8/3 of it
    shear, gradient = 0.04 / (1 + 2 * slip), 0.04 / (1 + 2 * 8 / 3 * slip)
    gas = found.moments
    assert 5 * (gas.velocity[24, 1] - gas.velocity[16, 1]) == pytest.approx(shear, rel=0.02)
    assert 5 * (gas.temperature[24] - gas.temperature[16]) == pytest.approx(gradient, rel=0.03)
    if found.stress is not None:
        assert found.stress[20, 0, 1] == pytest.approx(-mu * shear, rel=0.03)
        assert found.heat_flux[20, 0] == pytest.approx(-4 * mu * gradient, rel=0.04)


@pytest.mark.full_size
@pytest.mark.parametrize("kind", [bj.Boltzmann, bj.Shakhov, bj.Euler, bj.NavierStokes])
def test_a_standing_shock_keeps_the_rankine_hugoniot_states(kind):
    mesh, speed = bj.Mesh(60), 2 * np.sqrt(2)  # Mach 2 at adiabatic index 2
    before, after = np.array([1, speed, 1]), np.array([2, speed / 2, 2.5])
    gas = bj.Maxwellian(*np.where(mesh.centers < 0.5, before[:, None], after[:, None]))
    ends = bj.Inflow(bj.Maxwellian(*before)), bj.Inflow(bj.Maxwellian(*after))
    solver = kind(bj.VelocityGrid(24, 12.0)) if kind in (bj.Boltzmann, bj.Shakhov) else kind()
    found = bj.solve(bj.Problem(mesh, gas, 0.02, 2.0, boundary=ends), solver).moments
    fields = np.array([found.density, found.velocity[:, 0], found.temperature])
    np.testing.assert_allclose(fields[:, 8], before, rtol=2e-3)
    np.testing.assert_allclose(fields[:, -8], after, rtol=2e-3)
    assert found.density.mean() == pytest.approx(1.5, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*too coarse")  # few cells
def test_the_fluxes_on_the_ends_are_what_the_gas_loses_in_a_step():
    ends, dt = (bj.Wall(0.7, -0.3, 0.8), bj.Inflow(bj.Maxwellian(1.5, 0.0, 1.2))), 0.005
    model = bj.Model(
        lambda z: bj.Problem(bj.Mesh(6), GAS, z[0], 0.1, boundary=ends),
        bj.Shakhov(GRID, dt),
        output=lambda solution: (solution.moments, solution.walls),
        save_at=[0.1 - dt, 0.1],
    )
    gas, (left, right) = model([0.1])
    energy = gas.density * (gas.temperature + np.sum(gas.velocity**2, axis=-1) / 2)
    totals = np.mean([gas.density, *(gas.density.T * gas.velocity.T).swapaxes(1, 2), energy], -1)
    leaving = [
        left.mass_flux + right.mass_flux,
        right.pressure - left.pressure,
        left.shear + right.shear,
        left.heat_flux - 0.3 * left.shear + right.heat_flux,
    ]
    np.testing.assert_allclose(-np.diff(totals)[:, 0] / dt, np.array(leaving)[:, 0], atol=1e-11)
