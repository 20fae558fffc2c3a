"""The error of a load from the mesh and from round-off, and the warnings that it gives."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments.devices import load_errors, setups
from experiments.plane import joined

COARSE = bj.Shakhov(bj.HalfRangeGrid(12))
GAS = bj.Maxwellian(1.0, 0.0, 1.0)


def beam(z):
    """A whole heated beam on one element a stretch, at a Knudsen number and a temperature."""
    block = bj.Block((-1, 1), (0.2, 2.2), bj.Wall(z[1]))
    mesh = bj.Rectangle(joined(1, -6, -1, 1, 6), joined(1, 0, 0.2, 2.2, 8), [block])
    sides = *[bj.Wall(1.0)] * 3, bj.Reservoir(1.0, 1.0)
    return bj.SteadyProblem(mesh, bj.Maxwellian(1.0, 0.0, 1.0), z[0], sides)


def loads(solution):
    solid = solution.solids[0]
    return {"sideways": solid.force[0], "lift": solid.force[1], "flow": solution.sides[3].mass_flow}


def warned(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = call(*arguments)
    return value, [str(warning.message) for warning in caught]


DENSE = np.array([0.003, 1.1])


def test_a_model_warns_of_the_one_field_that_its_mesh_spoils():
    """The sideways force is zero by symmetry, and the flow through the one opening by balance."""
    model = bj.Model(beam, COARSE, loads)
    _, (message,) = warned(model, DENSE)
    assert all(word in message for word in ("lift", "mesh", "Rectangle.around", "mesh=True"))
    with pytest.warns(UserWarning, match="Row 1: The field lift"):
        bj.sweep(model, np.array([[0.003, 1.0], DENSE]))
    assert not warned(bj.Model(beam, COARSE, lambda s: s.moments.temperature), DENSE)[1]


def test_the_error_of_a_symmetric_force_is_zero_and_no_error_has_a_derivative():
    error = bj.solve(beam(DENSE), COARSE).solids[0].force_error
    assert error[0] < 1e-5 * error[1]
    model = bj.Model(plates, bj.Shakhov(), lambda s: s.to_si().sides[0].heat_error)
    assert not jax.grad(model)(jnp.array([20.0, 60.0, 1.0, 1.0, 0.0])).any()


def test_an_output_that_returns_a_result_whole_has_the_released_arrays():
    def whole(solution):
        return solution, solution.solids[0], solution.sides[0]

    z = np.array([0.003, 1.0])
    swept = bj.sweep(lambda z: whole(bj.solve(beam(z), COARSE)), z[None])
    for solution, solid, side in bj.Model(beam, COARSE, whole)(z), swept:
        assert solution.sides is solution.mesh is solution.solids[0].force_error is None
        assert len(jax.tree.leaves(solid)) == 3 and len(jax.tree.leaves(side)) == 6


def test_the_estimate_on_a_line_is_near_the_true_error():
    walls = bj.Wall(1.0, accommodation=0.8), bj.Wall(1.5)
    found, exact = (
        bj.solve(bj.SteadyProblem(bj.GradedMesh(n, degree=degree), GAS, 0.05, walls), COARSE).sides[
            0
        ]
        for n, degree in ((1, 1), (12, 2))
    )
    assert 0.1 < found.force_error[0] / abs(found.force[0] - exact.force[0]) < 10
    assert abs(found.heat - exact.heat) < found.heat_error < 0.01 * exact.heat
    assert exact.force_error[0] < 0.01 * found.force_error[0]


@pytest.mark.long
@pytest.mark.full_size
@pytest.mark.parametrize("number", [2, 6])
def test_estimates_above_a_hundredth_are_within_tenfold(number):
    device, conditions, meshes = load_errors.DEVICES[number]
    found = list(load_errors.compare(device, conditions[-1:], meshes))
    share, _, count, within, *_ = next(load_errors.summary(found))
    assert share == 0.01 and within == count > 0


@pytest.mark.long
@pytest.mark.full_size
def test_the_lift_on_a_mesh_by_hand_warns_and_a_refinement_mends_it():
    def lift(refinement):
        def output(solution):
            return 2e6 * solution.to_si().solids[0].force[1]

        def problem(z):
            return setups.heated_beam(z[0], setups.by_hand(3))

        return warned(bj.Model(problem, bj.Shakhov(), output, None, refinement), np.array([1e5]))

    value, (message,) = lift(0)
    assert value < -500 and "mesh" in message
    assert lift(2)[0] == pytest.approx(0, abs=15)


def plates(z):
    """Argon across a millimetre."""
    pressure, rise, left, right, force = z
    walls = bj.Wall(293.0, accommodation=left), bj.Wall(293.0 + rise, accommodation=right)
    return setups.argon(pressure, 293.0, 1e-3).steady(bj.GradedMesh(), walls, force=force)


def fluxes(solution):
    si = solution.to_si()
    return {"heat": si.walls[0].heat_flux, "shear": si.sides[0].force[1], "q": si.heat_flux}


FOURIER = 17.55  # W/m^2 for each K


@pytest.mark.parametrize(("rise", "is_lost"), [(0.1, True), (1.0, True), (60.0, False)])
def test_float32_gives_a_heat_flux_or_says_that_it_cannot(rise, is_lost):
    z = [1e5, rise, 1.0, 1.0, 0.0]
    with jax.enable_x64(False):
        model = bj.Model(plates, bj.Shakhov(), lambda s: s.to_si().walls[0].heat_flux)
        _, messages = warned(model, jnp.array(z))
        found, of_solve = warned(bj.solve, plates(jnp.array(z)), bj.Shakhov())
        side = found.to_si().sides[0]
    assert len(messages) == len(of_solve) == is_lost
    assert all("float64" in message for message in messages + of_solve)
    exact = bj.solve(plates(jnp.array(z)), bj.Shakhov()).to_si().sides[0].heat
    assert exact / rise == pytest.approx(FOURIER, rel=0.1)
    assert abs(float(side.heat) - exact) < float(side.heat_error)


@pytest.mark.parametrize(
    ("z", "fields"),
    [
        ([20.0, 60.0, 1, 1, 9.81], ["shear"]),  # the weight of the gas
        ([20.0, 60.0, 1, 1, 1e6], []),
        ([1e5, 1.0, 1, 1, 1e3], ["heat", "q"]),
        ([1e5, 0.0, 1, 1, 0.0], []),  # at rest, with nothing to lose
    ],
)
def test_float32_warns_of_just_the_fields_that_it_loses(z, fields):
    with jax.enable_x64(False):
        messages = warned(bj.Model(plates, bj.Shakhov(), fluxes), jnp.array(z))[1]
    assert [message.split()[2] for message in messages] == fields


def test_float32_knows_a_weak_shear_but_not_a_small_rise_of_a_dense_gas():
    def output(solution):
        si = solution.to_si()
        return {"shear": si.walls[0].shear, "rise": si.moments.temperature - 293.0}

    with jax.enable_x64(False):
        model = bj.Model(plates, bj.Shakhov(), output)
        found, (message,) = warned(model, jnp.array([1e5, 0.1, 1, 1, 9.81]))
    weight = 9.81 * 1e-3 * 6.63e-26 * 1e5 / (1.380649e-23 * 293)
    assert "rise" in message and float(found["shear"]) == pytest.approx(weight / 2, rel=0.01)


def test_float32_loses_that_shear_with_boltzmann_and_says_so():
    with jax.enable_x64(False):
        model = bj.Model(plates, bj.Boltzmann(COARSE.grid), lambda s: s.walls[0].shear)
        assert "float64" in warned(model, jnp.array([1e4, 0.1, 1, 1, 9.81]))[1][0]


def test_float32_tells_a_force_that_symmetry_makes_zero_from_one_that_is_lost():
    def problem(z):
        drawn = beam([0.3, 1.1])
        return dataclasses.replace(drawn, mesh=drawn.mesh.moved(x={1: z[0]}))

    with jax.enable_x64(False):
        model = bj.Model(problem, COARSE, lambda solution: solution.solids[0].force[0])
        assert not warned(model, jnp.array([1.0]))[1]
        assert "float64" in warned(model, jnp.array([1.0001]))[1][0]


def test_between_mirrors_a_heat_flux_has_no_slope_in_either_accommodation():
    model = bj.Model(plates, bj.Shakhov(), lambda s: s.to_si().walls[0].heat_flux)
    np.testing.assert_allclose(jax.grad(model)(jnp.array([16.0, 60, 0, 0, 0]))[2:4], 0, atol=1e-6)
