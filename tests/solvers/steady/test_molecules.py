"""Gases with internal energy, and Cercignani and Lampis's wall, between plates."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj
from experiments import molecules
from experiments.molecules import KNUDSEN_NUMBERS, MESH, at_knudsen, named, plates
from experiments.reference import molecule_tables as tables

SHAKHOV, BOLTZMANN = molecules.SOLVERS
SMALL = bj.Boltzmann(bj.HalfRangeGrid(12), modes=12, compress=True)
LONG = [pytest.mark.long, pytest.mark.full_size]


@pytest.mark.parametrize(
    "solver", [pytest.param(SHAKHOV, id="Shakhov"), pytest.param(BOLTZMANN, id="Full", marks=LONG)]
)
class TestTheDefaults:
    @pytest.mark.parametrize("run", tables.SPARTA, ids=lambda run: f"{run.gas}-{run.load:g}")
    def test_against_dsmc_and_at_any_knudsen_number(self, solver, run):
        load, kelvins, _ = molecules.against_sparta(solver, run)
        assert abs(load) < (0.02 if run.gas == "nitrogen" and not run.speed else 0.01)
        assert kelvins < 2
        walls = run.temperatures, run.speed, run.accommodations
        for knudsen in KNUDSEN_NUMBERS:
            assert plates(solver, at_knudsen(run.gas, knudsen), *walls).iterations <= 30

    def test_a_dense_gap_has_the_tabulated_transport(self, solver):
        for name, (viscosity, conductivity) in tables.TRANSPORT.items():
            found = molecules.dense_gap(solver, name)
            assert found[0] == pytest.approx(viscosity, rel=0.01)
            assert found[1] == pytest.approx(conductivity or 0.0095, rel=0.01)  # krypton's

    @pytest.mark.parametrize(("name", "freedom"), [("argon", 0.0), ("carbon dioxide", 3.9544)])
    def test_the_closed_forms_without_collisions(self, solver, name, freedom):
        for shares in (1.0, 1.0, 1.0), (0.05, 0.9, 0.4), (0.8, 0.05, 0.05), (0.3, 0.5, 1.0):
            assert molecules.without_collisions(solver, name, freedom, shares) < 1e-5

    @pytest.mark.parametrize("name", ["helium", "air", "hydrogen"])
    def test_energy_balances_and_equilibrium_stays_in_random_flows(self, solver, name):
        for seed in range(8):
            imbalance, unrest, iterations = molecules.random_flow(solver, name, seed)
            assert imbalance < 1e-5 and unrest < 1e-11 and iterations <= 30


@pytest.mark.full_size
def test_a_coarse_boltzmann_grid_follows_dsmc_in_nitrogen():
    for run in tables.SPARTA[1:3]:
        load, kelvins, _ = molecules.against_sparta(SMALL, run)
        assert abs(load) < 0.02 and kelvins < 2


def test_the_temperatures_are_those_of_the_energies():
    found = plates(SHAKHOV, named("nitrogen", 27.0), (300.0, 300.0), 300.0)
    translational, internal = found.translational_temperature, found.internal_temperature
    assert np.all(translational > internal + 10)  # friction heats the motion first
    np.testing.assert_allclose(
        found.moments.temperature, 0.6 * translational + 0.4 * internal, 2e-4
    )
    pressure = tables.BOLTZMANN_CONSTANT * found.moments.density * translational
    np.testing.assert_allclose(pressure + found.stress[:, 0, 0], found.walls[0].pressure, 1e-3)


def test_accommodations_of_one_are_the_diffuse_wall_and_maxwell_s_covers_the_internal_energy():
    def maxwell(gas, share):
        walls = bj.Wall(280.0, -50.0, share), bj.Wall(340.0, 50.0, share)
        return bj.solve(gas.steady(MESH, walls), SHAKHOV).to_si()

    air = named("air", 30.0)
    results = plates(SHAKHOV, air, (280.0, 340.0), 50.0), maxwell(air, 1.0)
    for found, expected in zip(*(jax.tree.leaves((s.walls, s.moments)) for s in results)):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
    full, partial = (maxwell(at_knudsen("air", 1e8), share).walls for share in (1.0, 0.4))
    ratio = np.subtract(*(w.heat_flux for w in partial)) / np.subtract(*(w.heat_flux for w in full))
    assert ratio == pytest.approx(0.4 / 1.6, rel=0.02)


def test_a_wall_may_keep_the_momentum_and_exchange_the_energy():
    found = plates(SHAKHOV, named("air", 30.0), (280.0, 340.0), 50.0, (0.7, 0.0, 0.5))
    left, right = found.walls
    assert abs(left.shear) < 1e-9 and np.abs(found.moments.velocity).max() < 1e-5
    assert left.heat_flux > 100 and left.heat_flux == pytest.approx(
        -float(right.heat_flux), rel=1e-6
    )


@pytest.mark.parametrize("name", ["argon", "air"])
@pytest.mark.parametrize("shares", [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.05, 0.96, 0.1)])
def test_a_wall_that_takes_one_part_of_the_energy_converges_and_balances(name, shares):
    for knudsen in 1e-5, 1e-3, 0.01, 0.03, 0.3:
        found = plates(SHAKHOV, at_knudsen(name, knudsen), (280.0, 330.0), 0.0, shares)
        left, right = (float(wall.heat_flux) for wall in found.walls)
        assert found.iterations <= 20 and left == pytest.approx(-right, rel=1e-7)


def test_a_force_drives_molecules_as_it_does_atoms_of_their_viscosity():
    """In slow flow the two differ only by the heat flux along the walls."""

    def flow(gas):
        found = bj.solve(gas.steady(MESH, bj.Wall(300.0), force=1e3), SHAKHOV).to_si()
        weight = 1e3 * gas.mass * gas.number_density * gas.gap
        assert found.walls[0].shear == pytest.approx(weight / 2, rel=1e-6)
        return float(MESH.weights @ found.moments.velocity[:, 1])

    methane = named("methane", 30.0)
    assert flow(methane) == pytest.approx(flow(dataclasses.replace(methane, handbook=None)), 2e-3)


# The viscosity, conductivity and collision number, the pressure and the temperature of filling,
# and a wall's temperature, speed and three accommodations.
Z = np.array([1.8e-5, 0.026, 3.0, 30.0, 293.0, 350.0, 80.0, 0.4, 0.8, 0.6])


def problem(z):
    changes = dict(zip(("viscosity", "conductivity", "collision_number"), z))
    gas = bj.RealGas.named("nitrogen", z[3], z[4], 1e-3, **changes)
    cold = bj.CercignaniLampis(293.0, jnp.zeros(()))
    return gas.steady(MESH, (cold, bj.CercignaniLampis(*z[5:])))


def score(solution):
    si = solution.to_si()
    return si.walls[0].heat_flux + 100 * si.walls[0].shear + si.internal_temperature[12]


MODEL = bj.Model(problem, SHAKHOV, score)


@pytest.mark.parametrize("solver", [SHAKHOV, pytest.param(SMALL, marks=LONG)], ids=["S", "B"])
def test_the_gradient_matches_differences(solver):
    model = dataclasses.replace(MODEL, solver=dataclasses.replace(solver, tolerance=1e-11))
    differences = [(model(Z + h) - model(Z - h)) / 2e-4 for h in 1e-4 * np.diag(Z)]
    np.testing.assert_allclose(jax.grad(model)(Z) * Z, differences, rtol=1e-5)


def test_a_diffuse_wall_has_its_one_sided_derivatives():
    z = np.r_[Z[:7], 1.0, 1.0, 1.0]
    steps = 1e-3 * np.eye(10)[7:]
    differences = [(3 * MODEL(z) - 4 * MODEL(z - h) + MODEL(z - 2 * h)) / 2e-3 for h in steps]
    np.testing.assert_allclose(jax.grad(MODEL)(z)[7:], differences, rtol=1e-4)


@pytest.mark.parametrize(
    ("index", "value", "cause"),
    [
        (1, 0.015, "conductivity is impossible"),
        (1, 26.0, "conductivity is impossible"),
        (2, 0.2, "collision number is below 1"),
        (7, 1.1, "accommodation"),
    ],
)
def test_a_bad_value_from_z_is_named(index, value, cause):
    with pytest.raises(bj.RunError, match=cause):
        MODEL(np.where(np.arange(10) == index, value, Z))


def test_a_hot_wall_from_z_warns():
    with pytest.warns(UserWarning, match="heat capacity of nitrogen.*above 6"):
        MODEL(np.where(np.arange(10) == 5, 700.0, Z))


def test_a_study_of_an_uncertain_gas_is_stored_saved_and_calibrated(tmp_path):
    def output(solution):
        return {"score": score(solution), "internal": solution.to_si().internal_temperature}

    def uncertain(z):
        return problem(jnp.asarray(Z).at[np.array([1, 2, 7])].set(z))

    def high(z):
        return jax.tree.map(lambda field: 1.01 * field, low(z))

    spreads = stats.norm(0.026, 5e-4), stats.uniform(2, 3), stats.uniform(0.3, 0.4)
    inputs = bj.Inputs(dict(zip(("conductivity", "collisions", "normal"), spreads)))
    low, zs = bj.Model(uncertain, SHAKHOV, output), inputs.sample(12, key=jax.random.key(0))
    stored = bj.sweep(low, zs[:2], store=tmp_path / "runs")
    np.testing.assert_array_equal(
        bj.sweep(low, zs[:3], store=tmp_path / "runs")["score"][:2], stored["score"]
    )
    bj.save(tmp_path / "fit.npz", bj.fit(low, high, zs, rank=4, method="corrected"))
    surrogate, truth = bj.load(tmp_path / "fit.npz", low=low), np.array([0.026, 3.5, 0.6])
    fitted = bj.calibrate(surrogate, high(truth), inputs, {"score": 1e-3, "internal": 1e-4})
    np.testing.assert_allclose(fitted.z, truth, rtol=1e-2)
