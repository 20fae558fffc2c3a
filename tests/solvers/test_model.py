import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.sampling.runner import Runner
from experiments.common import worst
from experiments.reference.converged import Z

MESH, GRID = bj.Mesh(8), bj.VelocityGrid(8, 6.0)


def problem(z):
    wave = jnp.sin(2 * jnp.pi * MESH.centers + 0.3)
    gas = bj.Maxwellian(1 + z[0] * wave, 0.0, 1 + z[1])
    return bj.Problem(MESH, gas, 0.1, 0.1, bj.VHS(1 + z[2]))


def walled(z):
    walls = bj.Wall(1 + z[0], z[1], 0.5 + z[2]), bj.Inflow(bj.Maxwellian(1 + z[2], 0.0, 1.0))
    gas = bj.Maxwellian(1.0, 0.0, 1.0)
    return bj.Problem(MESH, gas, 0.1, 0.1, bj.VHS(1.0, z[0]), walls)


@pytest.mark.parametrize(
    "model",
    [
        bj.Model(problem, bj.Boltzmann(GRID)),
        bj.Model(problem, bj.Euler(GRID)),
        bj.Model(walled, bj.Shakhov(GRID, reconstruction=bj.WENO())),
        bj.Model(walled, bj.NavierStokes(reconstruction=bj.WENO())),
    ],
    ids=lambda model: type(model.solver).__name__,
)
@pytest.mark.filterwarnings("ignore:.*too coarse")  # few cells
def test_gradients_match_differences_and_are_finite_on_constant_states(model):
    def score(z):
        gas = model(z)
        return jnp.sum(gas.temperature**2 * gas.density * jnp.arange(8))

    z = np.array([0.2, 0.1, 0.3])
    found, constant = jax.jit(jax.vmap(jax.grad(score)))(np.stack([z, 0 * z]))
    differences = [(score(z + h) - score(z - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(found, differences, rtol=1e-4, atol=1e-7)
    assert np.isfinite(constant).all()


def test_a_failed_sample_raises_its_cause_or_is_nan_alone():
    model = bj.Model(problem, bj.Euler(GRID))
    zs = np.array([[0.1, 0, 0], [2, 0, 0], [0, -2, 0], [0, 9, 0], [0, 0, -2]])
    for z, cause in zip(zs[1:], ["density", "temperature", "box is too small", "kernel"]):
        with pytest.raises(bj.RunError, match=cause):
            model(z)
    assert np.isnan(jax.vmap(model)(zs).density).all(axis=1).tolist() == [False] + [True] * 4
    with pytest.raises(bj.SweepError, match=r"Row 1: .*density.*Row 2: .*temperature"):
        bj.sweep(model, zs)


def test_a_step_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="stability limit"):
        bj.solve(problem(np.zeros(3)), bj.Boltzmann(GRID, dt=0.05))
    with pytest.raises(ValueError, match="stability limit"):
        bj.cases.double_peak(dt=8e-4, reconstruction=bj.Unlimited())
    found = bj.solve(problem(np.zeros(3)), bj.Euler(dt=0.1), throw=False)
    assert found.status == bj.Status.STEP_TOO_LARGE
    assert np.isnan(found.moments.density).all()


@pytest.mark.filterwarnings("ignore:.*too coarse")  # few cells
def test_a_fast_gas_gets_a_stable_step():
    gas = bj.Maxwellian(1 + 0.1 * jnp.sin(2 * jnp.pi * MESH.centers), 40.0, 1.0)
    found = bj.solve(bj.Problem(MESH, gas, 1.0, 0.1), bj.Euler()).moments
    assert np.abs(found.density - 1).max() < 0.1


def test_a_z_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="length 15"):
        bj.cases.sod().low(np.zeros(3))
    with pytest.raises(ValueError, match="one vector"):
        bj.cases.sod().low(np.zeros((2, 15)))
    with pytest.raises(ValueError, match="too short"):
        bj.Model(problem, bj.Euler())(np.zeros(2))


def test_output_times_lie_on_the_same_solution():
    solver, z = bj.Euler(dt=0.01), np.array([0.2, 0, 0])
    found = bj.solve(problem(z), solver, save_at=[0, 0.03, 0.1]).moments.density
    np.testing.assert_allclose(found[0], problem(z).initial.density)
    np.testing.assert_allclose(found[2], bj.solve(problem(z), solver).moments.density)
    with pytest.raises(ValueError, match="save_at"):
        bj.solve(problem(z), solver, save_at=[0.2])


@pytest.mark.full_size
@pytest.mark.parametrize("make", [bj.cases.double_peak, bj.cases.sod])
def test_float32(make):
    exact = make().high(Z)
    with jax.enable_x64(False):
        found = make().high(Z)
    assert found.density.dtype == np.float32
    assert worst(found, exact) < 1e-4


def test_reverse_mode_memory_grows_as_the_root_of_the_steps():
    def memory(steps):
        model = bj.Model(problem, bj.Euler(dt=0.1 / steps))
        gradient = jax.jit(jax.grad(lambda z: model(z).density.var()))
        return gradient.lower(np.zeros(3)).compile().memory_analysis().temp_size_in_bytes

    assert memory(6400) < 4.4 * memory(400)


def test_a_sweep_sees_a_changed_global_and_reports_noise():
    settings = {"density": 1.0, "unit": 1.0, "noise": 0.0}

    def problem(z):
        density = settings["density"] + settings["noise"] * np.random.default_rng().random()
        return bj.Problem(bj.Mesh(2), bj.Maxwellian(density * z[0], 0.0, 1.0), 1.0, 0.01)

    model = bj.Model(problem, bj.Euler(dt=0.01), lambda s: settings["unit"] * s.moments.density[0])
    for change, expected in ({}, 1), ({"density": 2.0}, 2), ({"unit": 3.0}, 6):
        settings |= change
        np.testing.assert_allclose(bj.sweep(model, np.ones((1, 1))), expected)
    settings["noise"] = 1.0
    with pytest.warns(UserWarning, match="same draw"):
        bj.sweep(model, np.ones((1, 1)))


def test_a_sweep_compiles_a_model_and_its_surrogate(small_case, small_surrogate):
    for model in small_case.matched(bj.Euler), small_surrogate:
        assert Runner(model, (15,), jit=True).is_pure


def test_a_model_does_not_print_a_number_of_nodes_that_depends_on_the_mesh():
    case = bj.cases.cavity()
    assert "grid=HalfRangeGrid()" in repr(case.low)
    assert "grid=HalfRangeGrid(nodes=12)" in repr(bj.cases.cavity(nodes=12).low)
