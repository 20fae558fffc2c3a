"""Flows into a vacuum and faster than sound, and what a failure says."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.run import steady_solver
from bifijax.velocity.shakhov import ShakhovModel
from experiments.plane import joined
from experiments.reference import vacuum_tables as tables
from experiments.vacuum import answers, setups, survey

GAS, SHAKHOV = bj.Maxwellian(1.0, 0.0, 1.0), bj.Shakhov()
WALL, MIRROR, FULL = bj.Wall(1.0), bj.Wall(1.0, accommodation=0.0), bj.Reservoir(1.0, 1.0)
EFFUSION = 1 / np.sqrt(2 * np.pi)


def evaporation(z):
    knudsen, pressure = z
    return bj.SteadyProblem(bj.GradedMesh(32), GAS, knudsen, (FULL, bj.Reservoir(pressure, 1.0)))


def slit(z):
    """The upper half of one as long as it is high."""
    knudsen, pressure = z
    plate = bj.Block((0, 1), (0.5, 3), bj.Wall(1.0))
    mesh = bj.Rectangle(joined(2, -3, 0, 1, 4), joined(2, 0, 0.5, 3), [plate])
    full, empty = bj.Reservoir(1.0, 1.0), bj.Reservoir(pressure, 1.0)
    sides = full, empty, bj.Wall(1.0, accommodation=0.0), lambda x, y: full if x < 0.5 else empty
    return bj.SteadyProblem(mesh, bj.Maxwellian(1.0, 0.0, 1.0), knudsen, sides)


def through_slit(solution):
    along = solution.mesh.x
    top = along.weights @ (solution.walls[3].mass_flux * (along.centers > 0.5))
    return (solution.sides[1].mass_flow + top) / EFFUSION / 0.5


def channel(knudsen, length):
    mesh = bj.Rectangle(bj.GradedMesh(6, 0, 100).moved({100: length}), bj.GradedMesh(6))
    return bj.SteadyProblem(mesh, GAS, knudsen, (FULL, bj.Reservoir(0.0, 1.0), WALL, WALL))


def stream(knudsen, mach):
    mesh = bj.Rectangle(
        joined(3, -3, 0, 1, 5), joined(3, 0, 0.5, 4), [bj.Block((0, 1), (0, 0.5), WALL)]
    )
    wind = bj.Inflow(bj.Maxwellian(1.0, mach * np.sqrt(5 / 3), 1.0))
    return bj.SteadyProblem(mesh, GAS, knudsen, (wind, wind, MIRROR, wind))


def imbalance(solution):
    flows = np.array([side.mass_flow for side in solution.sides])
    return abs(flows.sum()) / np.abs(flows).max()


def differences(model, z, steps):
    """One-sided and of second order, since a pressure cannot fall below zero."""
    return [(4 * model(z + h) - model(z + 2 * h) - 3 * model(z)) / (2 * h.sum()) for h in steps]


EVAPORATED = bj.Model(evaporation, SHAKHOV, lambda s: s.sides[1].mass_flow / EFFUSION)


def test_evaporation_into_a_vacuum_runs_from_effusion_to_sone_s_sonic_flow():
    assert EVAPORATED(np.array([1e9, 0.0])) == pytest.approx(1, rel=1e-6)
    assert EVAPORATED(np.array([1e-2, 0.0])) == pytest.approx(tables.SONIC_EVAPORATION, rel=0.01)


def test_the_slope_at_a_pressure_of_zero():
    assert jax.grad(EVAPORATED)(jnp.array([1e9, 0.0]))[1] == pytest.approx(-1, rel=1e-6)
    z = jnp.array([3.0, 0.0])
    expected = differences(EVAPORATED, z, 1e-4 * np.eye(2))
    np.testing.assert_allclose(jax.grad(EVAPORATED)(z), expected, rtol=1e-3)


@pytest.mark.parametrize("solver", [SHAKHOV, pytest.param(bj.Boltzmann(), marks=pytest.mark.long)])
def test_a_molecular_gas_evaporates_into_a_vacuum(solver):
    assert answers.evaporated(1e8, solver, "nitrogen") == pytest.approx(1, rel=1e-5)
    dense = answers.evaporated(1e-3, solver, "nitrogen")
    assert 0.75 < dense < tables.SONIC_EVAPORATION


def test_a_slit_without_collisions_has_clausing_s_transmission():
    found = bj.solve(slit([1e9, 0.0]), SHAKHOV)
    assert through_slit(found) == pytest.approx(tables.TRANSMISSION[1], rel=0.01)
    assert found.iterations < 15


@pytest.mark.parametrize("seed", range(4))
def test_any_slit_conserves_mass_and_has_positive_fields(seed):
    generator = np.random.default_rng(seed)
    knudsen, ratio = 10 ** generator.uniform(-0.5, 2), seed % 2 * 10 ** generator.uniform(-6, -2)
    found = bj.solve(slit([knudsen, ratio]), SHAKHOV)
    assert imbalance(found) < 1e-7 and found.iterations < 50
    assert 0.66 < through_slit(found) < 1.2  # an inviscid nozzle would give 1.82
    gas, is_gas = found.moments, np.asarray(found.mesh.is_gas)
    assert gas.density[is_gas].min() > 0 and gas.temperature[is_gas].min() > 0


@pytest.mark.long
def test_float32_does_not_take_a_pause_for_round_off():
    exact = float(through_slit(bj.solve(slit([0.1, 0.0]), SHAKHOV)))
    with jax.enable_x64(False):
        found = bj.solve(slit([0.1, 0.0]), SHAKHOV)
        assert found.residual < 1e-4 and through_slit(found) == pytest.approx(exact, rel=1e-4)


@pytest.mark.long
def test_a_slit_s_gradient_matches_differences():
    model, z = bj.Model(slit, SHAKHOV, through_slit), jnp.array([0.5, 0.0])
    expected = differences(model, z, 1e-5 * np.eye(2))
    np.testing.assert_allclose(jax.grad(model)(z), expected, rtol=1e-3)


def test_a_long_channel_converges_and_a_far_longer_one_warns():
    found = bj.solve(channel(1e9, 30.0), SHAKHOV).sides[1].mass_flow / EFFUSION
    assert found == pytest.approx(tables.TRANSMISSION[30], rel=0.005)
    with pytest.warns(UserWarning, match="graze its walls"):
        bj.solve(channel(1e9, 1000.0), SHAKHOV)
    collisional = bj.solve(channel(1.0, 1000.0), SHAKHOV)
    assert collisional.iterations < 50 and imbalance(collisional) < 1e-5


def test_a_square_at_mach_one_and_a_half_has_bird_s_drag():
    found = bj.solve(stream(1e6, 1.5), SHAKHOV)
    assert 2 * found.solids[0].force[0] == pytest.approx(tables.square_drag(1.5), rel=0.01)


def test_a_shock_thinner_than_the_elements_is_spread_with_a_warning():
    """Rayleigh's pitot pressure at Mach 2 is 6.35 times the stream's, on the front alone."""
    with pytest.warns(UserWarning, match="shock is thinner than the elements"):
        found = bj.solve(stream(0.3, 2.0), SHAKHOV)
    assert imbalance(found) < 1e-7
    assert 0.8 * 6.35 < 2 * found.solids[0].force[0] < tables.square_drag(2.0)


def test_a_stream_off_the_grid_is_refused_with_its_mach_number():
    with pytest.raises(bj.RunError, match=r"more nodes.*Mach 4"):
        bj.solve(stream(1.0, 4.0), SHAKHOV)


@pytest.mark.parametrize("name", ["argon", "nitrogen"])
def test_any_moments_borrow_enough_and_smooth_ones_nothing(name):
    problem = setups.evaporation(setups.gas_at(name, 1.0))

    @jax.jit
    def collided(factors):
        equations = Equations(problem, steady_solver(SHAKHOV, problem))
        f = equations.borrowing.gas * factors
        gas = equations.gas_of(f)
        return gas.borrowed, gas.equilibrium.state, equations.residual(f).round_off

    generator, shape = np.random.default_rng(0), (1, 32, 128)
    assert not collided(generator.uniform(0.7, 1.3, shape))[0].any()
    for factors in generator.normal(0, 1, shape), generator.normal(1, 5, shape), np.zeros(shape):
        _, (gas, internal), lost = collided(factors)
        assert gas.density.min() > 0 and 0 < gas.temperature.min() < gas.temperature.max() + 1 < 7
        assert internal is None or internal.min() > 0
        np.testing.assert_allclose(lost, 0, atol=1e-8)


def test_a_vacuum_in_si_units():
    argon = bj.RealGas.named("argon", pressure=1e5, temperature=293.0, gap=1e-8)

    def flow(low):
        ends = bj.Reservoir(1e5, 293.0), low
        return bj.solve(argon.steady(bj.GradedMesh(32), ends), SHAKHOV).to_si().sides[1].mass_flow

    assert flow(bj.Reservoir(1e-9, 293.0)) == pytest.approx(flow(bj.Reservoir(0, 293.0)))
    with pytest.raises(ValueError, match="wrong units"):
        flow(bj.Inflow(bj.Maxwellian(0.5, 0.0, 293.0)))


def test_bad_pressures_name_their_cause():
    with pytest.raises(ValueError, match="zero or positive and finite, but is -1"):
        bj.Reservoir(-1.0, 293.0)
    with pytest.raises(bj.RunError, match=r"At this z: The reservoir's pressure .* is -0.5"):
        EVAPORATED(np.array([1.0, -0.5]))
    with pytest.raises(bj.RunError, match="Every opening is a vacuum"):
        bj.solve(bj.SteadyProblem(bj.GradedMesh(32), GAS, 1.0, bj.Reservoir(0.0, 1.0)), SHAKHOV)
    with pytest.raises(bj.RunError, match="Only an opening of a steady problem"):
        transient = bj.Problem(bj.Mesh(8), GAS, 1.0, 0.01, boundary=bj.Reservoir(0.0, 1.0))
        bj.solve(transient, bj.Euler())


def between_inflows(knudsen, left, right, solver=SHAKHOV):
    ends = bj.Inflow(bj.Maxwellian(*left)), bj.Inflow(bj.Maxwellian(*right))
    return bj.solve(bj.SteadyProblem(bj.GradedMesh(32), GAS, knudsen, ends), solver, throw=False)


@pytest.mark.parametrize("knudsen", [0.1, 0.01])
def test_a_standing_shock_is_solved_or_nothing_fixes_its_place(knudsen):
    """Between the Rankine-Hugoniot states of Mach 1.5."""
    speed, ratio = 1.5 * np.sqrt(5 / 3), 12 / 7
    found = between_inflows(knudsen, (1.0, speed, 1.0), (ratio, speed / ratio, 287 / 192))
    if found.status == bj.Status.OK:
        np.testing.assert_allclose(found.moments.density[np.array([0, -1])], [1, ratio], rtol=0.05)
    else:
        assert "nothing fixes its place" in found.message


class Unmixing(ShakhovModel):
    """Collisions that run backwards, and so have no steady state to find."""

    def term(self, f, local):
        return -super().term(f, local)


class Hopeless(bj.Shakhov):
    def collisions(self, problem, cells):
        return Unmixing(self.space(problem), problem.kernel, 2 / 3)


def test_a_hopeless_iteration_stops_early_and_names_one_cause():
    found = between_inflows(0.01, (1.0, 0.0, 1.0), (0.5, 0.0, 1.0), Hopeless())
    assert found.status == bj.Status.DIVERGED and found.iterations < 100
    assert f"After {found.iterations} iterations" in found.message
    assert "mean free paths across" in found.message
    assert "float64" not in found.message and "wake" not in found.message


def test_a_short_budget_is_named_with_how_far_it_came():
    found = between_inflows(0.1, (1.0, 0.0, 1.0), (0.1, 0.0, 1.0), bj.Shakhov(max_iterations=3))
    assert f"After 3 iterations a step changed f by {found.residual:.1e}" in found.message


@pytest.mark.long
@pytest.mark.full_size
@pytest.mark.parametrize("length", [1, 30])
def test_slits_on_the_default_mesh(length):
    assert answers.transmission(length) == pytest.approx(tables.TRANSMISSION[length], rel=0.005)


@pytest.mark.long
@pytest.mark.full_size
def test_helium_leaks_through_a_long_channel():
    flow, iterations = answers.helium_leak()
    assert flow == pytest.approx(tables.HELIUM_LEAK, rel=0.03) and iterations <= 100


@pytest.mark.long
@pytest.mark.full_size
def test_a_square_at_mach_three_has_bird_s_drag():
    with warnings.catch_warnings(action="error"):
        found = answers.drag(100.0, 3.0, bj.Shakhov(bj.HalfRangeGrid(32)))
    assert found == pytest.approx(tables.square_drag(3.0), rel=0.03)


def test_the_survey_s_evaporations_converge():
    found = list(survey.runs("evaporation", 20))
    _, count, solved, median, _, worst, warned = survey.summary("evaporation", found)
    assert count == solved == 20 and median <= 40 and worst < 1e-5 and not warned
