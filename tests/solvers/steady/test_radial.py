"""Wires and endless tubes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.scales import BOLTZMANN_CONSTANT
from experiments.reference import shape_tables as tables
from experiments.shapes import answers, setups

SHAKHOV, BOLTZMANN = bj.Shakhov(), bj.Boltzmann()
VISCOSITY = 1 / np.sqrt(2)  # times delta
PIRANI = bj.cases.pirani()


def test_poiseuille_flow_is_sharipov_s_and_knudsen_s_without_collisions():
    rates = tables.POISEUILLE | {0: 8 / 3 / np.sqrt(np.pi)}
    np.testing.assert_allclose([*map(answers.flow_rate, rates)], [*rates.values()], rtol=0.005)
    smooth = answers.flow_rate(0, accommodation=0.5)  # Smoluchowski's factor is (2 - a) / a
    assert smooth == pytest.approx(3 * rates[0], rel=0.005)


def test_a_tube_s_wall_holds_the_whole_force_and_its_axis_nothing():
    found = bj.solve(setups.endless_tube(3, 0.05, 0.6), SHAKHOV)
    np.testing.assert_allclose(found.sides[1].force, [0, 0.05 * np.pi], atol=1e-8)
    work = 0.05 * found.mesh.weights @ (found.moments.density * found.moments.velocity[:, 1])
    assert float(found.sides[1].heat) == pytest.approx(float(work), rel=1e-4)
    assert not np.hstack(jax.tree.leaves([found.sides[0], found.walls[0]])).any()


def test_a_thin_wire_s_heat_is_that_of_an_independent_solver():
    found = [*map(answers.wire_heat, tables.WIRE)]
    np.testing.assert_allclose(found, [*tables.WIRE.values()], rtol=0.005)


@pytest.mark.parametrize(("ratio", "accommodation"), [(1 / 400, 1.0), (0.5, 1.0), (0.5, 0.3)])
def test_a_hot_wire_without_collisions(ratio, accommodation):
    found = bj.solve(setups.wire(0, 2.0, ratio, accommodation), SHAKHOV)
    exact = tables.wire_without_collisions(ratio, 2.0, accommodation, 0)
    assert float(-found.walls[0].heat_flux) == pytest.approx(exact, rel=0.002)
    assert float(found.sides[0].heat / found.walls[0].heat_flux) == pytest.approx(2 * np.pi * ratio)


@pytest.mark.parametrize("solver", [SHAKHOV, pytest.param(BOLTZMANN, marks=pytest.mark.long)])
def test_a_dense_gas_between_cylinders_follows_fourier_and_newton(solver):
    """Maxwell molecules have a viscosity in proportion to T, and 15 / 4 of it as conductivity."""
    delta, shape = 1e4, 2 * np.pi / np.log(5)
    hot = bj.solve(setups.wire(delta, 1.5, 0.2), solver)
    conducted = shape * 3.75 * VISCOSITY / delta * (1.5**2 - 1) / 2
    assert float(hot.sides[1].heat) == pytest.approx(conducted, rel=0.005)
    drawn = bj.solve(setups.wire(delta, 1.0, 0.2, speed=0.01), solver)
    assert float(drawn.sides[1].force[1]) == pytest.approx(
        shape * VISCOSITY / delta * 0.01, rel=0.005
    )
    profile = 0.01 * np.log(drawn.mesh.centers) / np.log(0.2)
    np.testing.assert_allclose(drawn.moments.velocity[:, 1], profile, atol=3e-5)


def test_random_wires_converge_balance_and_stay_at_rest_when_nothing_drives_them():
    draws = np.random.default_rng(0).uniform([-3, -3, 0.1], [4, -0.1, 1], (24, 3))
    for delta, ratio, accommodation in np.c_[10 ** draws[:, :2], draws[:, 2]]:
        found = bj.solve(setups.wire(delta, 1.3, ratio, accommodation), SHAKHOV)
        assert found.iterations <= 30
        assert float(found.sides[0].heat / found.sides[1].heat) == pytest.approx(-1, abs=1e-5)
        assert float(
            found.mesh.weights @ found.moments.density / found.mesh.weights.sum()
        ) == pytest.approx(1)
        rest = bj.solve(setups.wire(delta, 1.0, ratio, accommodation), SHAKHOV)
        np.testing.assert_allclose([rest.moments.density, rest.moments.temperature], 1, atol=1e-11)


def test_a_gas_flows_out_from_a_cylinder_into_a_vacuum():
    ends = setups.FULL, setups.EMPTY
    found = bj.solve(bj.SteadyProblem(bj.Radial(1, 3), setups.GAS, jnp.inf, ends), SHAKHOV)
    radii, gas = found.mesh.centers, found.moments
    np.testing.assert_allclose(
        radii * gas.density * gas.velocity[:, 0], tables.EFFUSION, rtol=0.002
    )
    np.testing.assert_allclose(gas.density, np.arcsin(1 / radii) / np.pi, atol=0.02)


def test_the_pirani_gauge_runs_from_free_flight_to_conduction_in_si():
    mass, hot = 28.0134e-3 / 6.02214076e23, 400 / 293
    nitrogen = bj.RealGas.named("nitrogen", pressure=0.01, temperature=293.0, gap=1e-6)
    flux = (
        tables.wire_without_collisions(0.003, hot, 0.7, 2)
        * 0.01
        * np.sqrt(BOLTZMANN_CONSTANT * 293 / mass)
    )
    assert float(PIRANI.low([0.01, 12, 400, 0.7])["heat"]) == pytest.approx(
        np.pi * 12e-6 * flux, rel=0.003
    )
    conducted = 2 * np.pi * float(nitrogen.conductivity) * 14 / np.log(4000 / 100)  # about 300 K
    assert float(PIRANI.low([2e6, 100, 307, 0.9])["heat"]) == pytest.approx(conducted, rel=0.005)


def test_the_gauge_s_derivatives_match_differences():
    z = jnp.array([3000.0, 10.3, 400.0, 0.7])
    slopes = jax.grad(lambda z: PIRANI.low(z)["heat"])(z)
    steps = 1e-4 * jnp.diag(z)
    above, below = (bj.sweep(PIRANI.low, z + s, progress=False)["heat"] for s in (steps, -steps))
    np.testing.assert_allclose(slopes, (above - below) / (2e-4 * z), rtol=1e-4)


def test_boltzmann_s_molecules_round_a_wire_are_near_shakhov_s():
    case, z = bj.cases.pirani(elements=5, nodes=16), [1e4, 10.0, 400.0, 0.8]
    assert float(case.high(z)["heat"]) == pytest.approx(float(case.low(z)["heat"]), rel=0.01)


@pytest.mark.long
def test_boltzmann_s_flow_along_a_tube():
    assert answers.flow_rate(1000, BOLTZMANN) == pytest.approx(1000 / 4 + 1.018, rel=0.01)
    found = [answers.flow_rate(delta, BOLTZMANN) for delta in tables.POISEUILLE]
    np.testing.assert_allclose(found, [*tables.POISEUILLE.values()], rtol=0.03)


def test_a_radius_or_a_translation_from_z_that_is_impossible_fails_the_run():
    def status(z):
        wire = bj.Wall(1.0, translation=(z[1], 0.01))
        problem = bj.SteadyProblem(bj.Radial(0.2, 1, 2).moved({0.2: z[0]}), setups.GAS, 1.0, wire)
        return bj.solve(problem, bj.Shakhov(bj.HalfRangeGrid(16))).status

    found = jax.vmap(status)(jnp.array([[0.3, 0.0], [-0.1, 0.0], [0.3, 0.01]]))
    assert found.tolist() == [bj.Status.OK, bj.Status.BAD_MESH, bj.Status.BREAKS_SYMMETRY]
