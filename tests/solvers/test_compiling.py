"""Each solver is compiled once for each structure of problem, whatever is done with it."""

import os
import pathlib
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj
from bifijax._shared.compiling.call import staging

ROOT = pathlib.Path(__file__).parents[2]
INPUTS = bj.Inputs({"knudsen": stats.uniform(0.3, 0.2), "hot": stats.uniform(1.1, 0.2)})
Z, KEY = jnp.array([0.4, 1.2]), jax.random.key(0)
ZS = INPUTS.sample(5, key=KEY)


@pytest.fixture
def solvers_compiled(tmp_path):
    """Count, since the last count, the programs given to XLA that have a solver's loop."""
    seen = set()

    def count():
        new = set(tmp_path.glob("*compile.mlir")) - seen
        seen.update(new)
        texts = [path.read_text() for path in new]
        return sum("anderson.py" in text or "stepping.py" in text for text in texts)

    jax.config.update("jax_dump_ir_to", str(tmp_path))
    yield count
    jax.config.update("jax_dump_ir_to", "")


def heat(solution):
    return solution.walls[0].heat_flux


def warmth(solution):
    return solution.moments.temperature.mean()


def plates(cold=1.0, output=heat, **options):
    """On a mesh that no other test has."""

    def problem(z):
        walls = bj.Wall(cold), bj.Wall(z[1], accommodation=0.9)
        mesh, gas = bj.GradedMesh(2, right=1.25), bj.Maxwellian(1.0, 0.0, 1.0)
        return bj.SteadyProblem(mesh, gas, z[0], walls)

    return bj.Model(problem, bj.Shakhov(bj.HalfRangeGrid(12), **options), output)


def differences(function, z, step=1e-4):
    moves = step * np.eye(len(z))
    return np.array([function(z + move) - function(z - move) for move in moves]) / (2 * step)


def test_calls_sweeps_fits_and_analyses_share_one_steady_solver(solvers_compiled):
    first = plates()(Z)
    assert solvers_compiled() == 1
    assert plates(cold=1.05)(Z) < first < plates(cold=0.95, tolerance=1e-5)(Z)
    assert 1 < plates(output=warmth, max_iterations=50)(Z) < 1.2
    with pytest.raises(bj.RunError, match="max_iterations"):
        plates(max_iterations=2)(Z)
    assert heat(bj.solve(plates().problem_fn(Z), plates().solver)) == pytest.approx(float(first))
    each = [plates(0.9)(z) for z in ZS]
    np.testing.assert_allclose(bj.sweep(plates(0.9), ZS), each, rtol=1e-12)
    np.testing.assert_allclose(jax.vmap(plates(0.9))(ZS), each, rtol=1e-12)
    profile = plates(0.8, lambda solution: solution.moments.temperature)
    surrogate = bj.fit(profile, plates(0.81, lambda solution: solution.heat_flux), ZS, rank=3)
    assert np.isfinite(bj.statistics(surrogate, INPUTS, 20, key=KEY).mean).all()
    assert np.isfinite(surrogate(Z)).all()
    assert solvers_compiled() == 0


def test_derivatives_share_one_program_for_each_mode(solvers_compiled):
    model, other = plates(tolerance=1e-12), plates(1.05, warmth, tolerance=1e-11)
    expected = differences(model, Z)
    solvers_compiled()
    np.testing.assert_allclose(jax.grad(model)(Z), expected, rtol=1e-6)
    np.testing.assert_allclose(jax.jacfwd(model)(Z), expected, rtol=1e-6)
    assert solvers_compiled() == 2

    np.testing.assert_allclose(jax.grad(other)(Z), differences(other, Z), rtol=1e-6)
    each = np.array([differences(other, z) for z in ZS])
    np.testing.assert_allclose(jax.vmap(jax.grad(other))(ZS), each, rtol=1e-6)
    np.testing.assert_allclose(jax.grad(lambda zs: jax.vmap(other)(zs).sum())(ZS), each, rtol=1e-6)
    np.testing.assert_allclose(bj.sweep(jax.jacfwd(other), ZS), each, rtol=1e-6)
    of_the_cold_wall = jax.grad(lambda cold: plates(cold, tolerance=1e-12)(Z))(1.0)
    (slope,) = differences(lambda cold: plates(cold[0], tolerance=1e-12)(Z), np.ones(1))
    assert of_the_cold_wall == pytest.approx(slope, rel=1e-6)
    assert "knudsen" in str(bj.sensitivity(other, INPUTS))
    assert solvers_compiled() == 0


def test_under_jit_a_model_is_one_program_that_can_be_exported():
    model = plates()
    assert "call_routine" not in str(jax.make_jaxpr(model)(Z))
    restored = jax.export.deserialize(jax.export.export(jax.jit(model))(Z).serialize())
    assert restored.call(Z) == pytest.approx(float(model(Z)), rel=1e-9)


def test_the_output_may_read_what_the_problem_left_for_it():
    kept, plain = {}, plates()

    def problem(z):
        kept["rise"] = z[1] - 1
        return plain.problem_fn(z)

    model = bj.Model(problem, plain.solver, lambda solution: heat(solution) / kept["rise"])
    np.testing.assert_allclose(bj.sweep(model, ZS), bj.sweep(plain, ZS) / (ZS[:, 1] - 1))


def wave(size=0.1, output=warmth, skew=0.5):
    """With both kinds of function that a problem can hold."""

    def problem(z):
        def f(x, v):
            return size * jnp.exp(-(v @ v) / (2 * z[1])) * (1 + jnp.sin(2 * jnp.pi * x))

        kernel = bj.VHS(angular=lambda cosine: 1 + skew * z[0] * cosine**2)
        initial = bj.Maxwellian(1.0, 0.0, 1.0) + bj.Distribution(f)
        return bj.Problem(bj.Mesh(11), initial, z[0], 0.05, kernel)

    return bj.Model(problem, bj.Shakhov(bj.VelocityGrid(24, 8.0)), output)


def peak(solution):
    return solution.moments.density.max()


def test_a_transient_solver_is_compiled_once_alone_and_once_for_a_batch(solvers_compiled):
    first = wave()(Z)
    bj.sweep(wave(), ZS)
    assert solvers_compiled() == 2
    assert wave(size=0.2)(Z) > first
    other = wave(0.05, peak, skew=0.7)
    np.testing.assert_allclose(bj.sweep(other, ZS), [other(z) for z in ZS], rtol=1e-12)
    assert solvers_compiled() == 0


def test_transient_gradients_share_their_two_passes(solvers_compiled):
    model, other = wave(), wave(0.05, peak, skew=0.7)
    np.testing.assert_allclose(jax.grad(model)(Z), differences(model, Z), rtol=1e-5)
    solvers_compiled()
    np.testing.assert_allclose(jax.grad(other)(Z), differences(other, Z), rtol=1e-5)
    assert solvers_compiled() == 0
    each = [jax.grad(other)(z) for z in ZS]
    np.testing.assert_allclose(jax.vmap(jax.grad(other))(ZS), each, rtol=1e-9)
    np.testing.assert_allclose(jax.jvp(other, (Z,), (Z,))[1], jax.grad(other)(Z) @ Z, rtol=1e-9)


def test_functions_of_another_formula_or_callback_are_not_mistaken():
    def mass(f):
        problem = bj.Problem(bj.Mesh(4), bj.Distribution(f), 1.0, 0.01)
        return float(bj.solve(problem, bj.Euler()).moments.density.mean())

    def calling(height):
        def f(x, v):
            scale = jax.pure_callback(lambda: np.float64(height), jax.ShapeDtypeStruct((), float))
            return scale * jnp.exp(-(v @ v) / 2)

        return f

    assert mass(lambda x, v: 2.0 * jnp.exp(-(v @ v) / 2)) == pytest.approx(4 * np.pi)
    assert mass(lambda x, v: jnp.exp(-(v @ v) / 2) / 2.0) == pytest.approx(np.pi)
    assert [mass(calling(1)), mass(calling(3))] == pytest.approx([2 * np.pi, 6 * np.pi])


def test_a_sliding_gas_evolves_its_second_distribution_only_if_that_is_read(equations_in):
    def problem(z):
        walls = bj.Wall(1.0, -z[0]), bj.Wall(z[1], z[0])
        gas = bj.Maxwellian(1.0, 0.0, 1.0)
        return bj.Problem(bj.Mesh(8), gas, 1.0, 0.05, boundary=walls)

    def stress(solution):
        return solution.stress[:, 0, 1]

    solver = bj.Shakhov(bj.VelocityGrid(16, 7.0))
    short, whole = (bj.Model(problem, solver, output) for output in (warmth, stress))
    with staging():
        lengths = [equations_in(jax.make_jaxpr(model)(Z)) for model in (short, whole)]
    assert lengths[0] < 0.9 * lengths[1]
    solution = bj.solve(problem(Z), solver)
    assert short(Z) == pytest.approx(float(warmth(solution)))
    np.testing.assert_allclose(whole(Z), stress(solution), atol=1e-14)


def test_a_second_derivative_matches_differences_of_the_first():
    model = plates(tolerance=1e-12)
    expected = differences(jax.grad(model), Z)
    np.testing.assert_allclose(jax.hessian(model)(Z), expected, rtol=1e-5, atol=1e-8)


def test_both_steady_solvers_meet_dsmc_with_the_compiler_settings_that_users_get():
    code = """
import jax
jax.config.update("jax_enable_x64", True)
from experiments import steady
from experiments.reference.steady_tables import SPARTA
walls, figures = next(iter(SPARTA.items()))
for solver in steady.SHAKHOV, steady.BOLTZMANN:
    assert all(abs(steady.sparta(solver, name, walls)[0]) < 0.006 for name in figures)
"""
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_FLAGS", "JAX_COMP"))}
    subprocess.run([sys.executable, "-c", code], check=True, env=plain, cwd=ROOT)


def test_functions_that_differ_only_in_a_custom_derivative_are_not_mistaken():
    def slope(factor):
        height = jax.custom_jvp(lambda a: a)
        height.defjvp(lambda values, changes: (values[0], factor * changes[0]))

        def mass(a):
            gas = bj.Distribution(lambda x, v: height(a) * jnp.exp(-(v @ v) / 2))
            problem = bj.Problem(bj.Mesh(4), gas, 1.0, 0.01)
            return bj.solve(problem, bj.Euler()).moments.density.mean()

        return float(jax.jvp(mass, (1.0,), (1.0,))[1])

    assert [slope(1), slope(3)] == pytest.approx([2 * np.pi, 6 * np.pi])


def test_a_call_passes_a_guard_against_transfers():
    model = plates()
    expected = model(Z)
    with jax.transfer_guard("disallow"):
        found = model(Z)
    assert found == expected


def test_an_input_that_the_solver_ignores_has_a_derivative_of_zero():
    def problem(z):
        return bj.Problem(bj.Mesh(4), bj.Maxwellian(1.0, 0.0, 1.0), z[0], 0.01)

    model = bj.Model(problem, bj.Euler(), warmth)
    for slopes in jax.grad(model)(Z), jax.jacfwd(model)(Z), jax.vmap(jax.grad(model))(ZS):
        np.testing.assert_array_equal(slopes, 0)
