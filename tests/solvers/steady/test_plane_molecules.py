"""Gases with internal energy, and Cercignani and Lampis's wall, in a rectangle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments import plane
from experiments.molecules import GAP, named
from experiments.reference.plane_tables import CREEP_DSMC

GRID, SIDE = bj.HalfRangeGrid(12), plane.joined(1, 0.0, 0.5, 1.0)
SHAKHOV = bj.Shakhov(GRID, tolerance=1e-10)
LONG = [pytest.mark.long, pytest.mark.full_size]
SOLVERS = [
    pytest.param(SHAKHOV, id="Shakhov"),
    pytest.param(bj.Boltzmann(GRID, modes=12, tolerance=1e-10), id="Boltzmann", marks=LONG),
]
# The pressure, the conductivity and the collision number; then a block's temperature and three
# accommodations; then a lid's speed, and the accommodation of Maxwell's walls.
Z = np.array([20.0, 0.026, 3.0, 360.0, 0.3, 0.7, 0.5, 60.0, 0.8])


def corner(z, is_turned=False):
    """A block in a corner, under a lid. Turned, x and y change places."""
    gas = named("air", z[0], conductivity=z[1], collision_number=z[2])
    spans = ((0.5, 1), (0, 0.5))[:: -1 if is_turned else 1]
    block = bj.Block(*spans, bj.CercignaniLampis(z[3], 0.0, *z[4:7]))
    maxwell, lid = bj.Wall(300.0, 0.0, z[8]), bj.CercignaniLampis(300.0, z[7], z[5], z[6], z[4])
    sides = (maxwell, lambda x, y: maxwell), (bj.Wall(300.0, 0.0, 0.0), lid)
    sides = (*sides[is_turned], *sides[not is_turned])
    return gas.steady(bj.Rectangle(SIDE, SIDE, [block]), sides)


def in_si(solver, is_turned=False):
    return bj.Model(lambda z: corner(z, is_turned), solver, lambda solution: solution.to_si())


@pytest.mark.parametrize("solver", SOLVERS)
def test_energy_balances_and_equilibrium_stays_in_random_flows(solver):
    model, rng = in_si(solver), np.random.default_rng(0)
    for _ in range(5):
        z = Z.copy()
        z[0], z[[4, 5, 6, 8]] = 10 ** rng.uniform(-1, 3), 0.05 ** rng.uniform(0, 1, 4)
        si = model(z)
        heat = sum(wall.heat_flux for wall in si.walls) + z[7] * si.walls[3].shear
        assert GAP * SIDE.weights @ heat == pytest.approx(-float(si.solids[0].heat), rel=1e-6)
        z[[3, 7]] = 300.0, 0.0
        still, is_gas = model(z), corner(z).mesh.is_gas
        np.testing.assert_allclose(still.internal_temperature, 300 * is_gas, atol=1e-9)
        np.testing.assert_allclose(still.moments.velocity, 0, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gradient_matches_differences(solver):
    def score(z):
        si = model(z)
        return (
            si.solids[0].heat + 300 * si.solids[0].force[0] + 1e-3 * si.internal_temperature[1, 4]
        )

    model = in_si(solver)
    differences = [(score(Z + h) - score(Z - h)) / 2e-4 for h in 1e-4 * np.diag(Z)]
    np.testing.assert_allclose(jax.grad(score)(Z) * Z, differences, rtol=1e-4)


@pytest.mark.long
def test_a_level_wall_scatters_as_an_upright_one_does():
    plain, turned = in_si(SHAKHOV)(Z), in_si(SHAKHOV, True)(Z)
    np.testing.assert_allclose(turned.internal_temperature, plain.internal_temperature.T, 1e-8)
    np.testing.assert_allclose(turned.solids[0].force, plain.solids[0].force[::-1], 1e-8)


def test_a_flow_that_is_uniform_along_x_is_that_between_plates():
    line, gas = bj.GradedMesh(3), named("carbon dioxide", 20.0)
    ends = bj.CercignaniLampis(285.0, 0.0, 0.3, 0.6, 0.8), bj.Wall(325.0, accommodation=0.7)
    mirror = bj.CercignaniLampis(300.0, 0.0, 0.0, 0.0, 0.0)
    mesh = bj.Rectangle(bj.GradedMesh(1), line)
    found = bj.solve(gas.steady(mesh, (mirror, mirror, *ends)), bj.Shakhov())
    expected = bj.solve(gas.steady(line, ends), bj.Shakhov(bj.HalfRangeGrid(16)))
    np.testing.assert_allclose(found.walls[2].heat_flux, expected.walls[0].heat_flux, rtol=1e-4)
    np.testing.assert_allclose(found.internal_temperature[1], expected.internal_temperature, 1e-5)


def test_the_two_temperatures_can_be_drawn():
    si, mesh = in_si(SHAKHOV)(jnp.asarray(Z)), corner(Z).mesh
    for name in "translational_temperature", "internal_temperature":
        bar = bj.plot.field(si, mesh, name).collections[0].colorbar.ax
        assert "(K)" in bar.get_ylabel() + bar.get_xlabel()


@pytest.mark.long
@pytest.mark.full_size
def test_nitrogen_creeps_as_it_does_in_dsmc():
    kelvins, shares, _ = plane.creep_errors(plane.SHAKHOV, 6, CREEP_DSMC, has_rotation=True)
    assert np.abs(kelvins).max() < 1 and abs(shares.mean()) < 0.05  # the run's own doubt
