"""Derivatives of models that are awkward to differentiate."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

KEY, TWO = jax.random.key(0), bj.Inputs.uniform(["heat", "slip"])


def smooth(z):
    return 300 + 0.5 * z[0] + 2 * np.sin(z[1])


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        (lambda z: float(f"{smooth(z):.7g}"), 3e-3),
        (lambda z: float(f"{smooth(z):.6g}") * 1.0001 / 1.0001, 5e-2),
        (lambda z: np.float32(smooth(z)), 3e-3),
        (lambda z: smooth([float(f"{v + 1:.5g}") - 1 for v in z]), 1e-2),
        (lambda z: smooth(z) + 1e-5 * np.sin(1e12 * (z[0] + 0.7 * z[1])), 1e-2),
    ],
)
def test_differences_see_through_few_digits_and_noise(solver, error):
    for z in np.random.default_rng(0).uniform(-0.9, 0.9, (5, 2)):
        found = bj.sensitivity(solver, TWO, z, jit=False).derivative
        np.testing.assert_allclose(found, [0.5, 2 * np.cos(z[1])], rtol=error)


def test_each_field_gets_the_step_that_suits_its_digits():
    def solver(z):
        return {"printed": float(f"{smooth(z):.7g}"), "quick": np.sin(200 * z[0]) + z[1]}

    found = bj.derivative_measures(solver, TWO, 32, key=KEY, jit=False).mean_square
    assert found["printed"][0] == pytest.approx(0.25, rel=0.01)
    exact = bj.derivative_measures(lambda z: jnp.sin(200 * z[0]) + z[1], TWO, 32, key=KEY)
    np.testing.assert_allclose(found["quick"], exact.mean_square, rtol=1e-3)


@pytest.mark.parametrize("digits", [3, 4])
def test_too_few_digits_are_reported(digits):
    with pytest.warns(UserWarning, match="too few digits"):
        bj.sensitivity(lambda z: float(f"{smooth(z):.{digits}g}"), TWO, jit=False)


@pytest.mark.parametrize(
    "distribution", [stats.loguniform(1e-12, 1), stats.lognorm(6, scale=1e-9), stats.gamma(0.05)]
)
def test_differences_suit_an_input_that_spans_decades(distribution):
    inputs = bj.Inputs({"rate": distribution})
    for z in distribution.ppf([0.05, 0.5, 0.95]):
        found = bj.sensitivity(lambda z: np.log(z[0]), inputs, [z], jit=False)
        np.testing.assert_allclose(found.derivative, [1 / z], rtol=1e-4)


def test_differences_work_at_and_beyond_the_edge_of_the_support():
    for z in [1.0, -1.0], [2.0, 0.0]:
        found = bj.sensitivity(smooth, TWO, z, jit=False).derivative
        np.testing.assert_allclose(found, [0.5, 2 * np.cos(z[1])], rtol=1e-4)


def test_a_model_with_only_a_reverse_rule():
    def decay(z):
        term = diffrax.ODETerm(lambda t, y, rate: -rate * y)
        return diffrax.diffeqsolve(term, diffrax.Heun(), 0.0, 1.0, 0.02, 1.0, args=z[0]).ys[0]

    found = bj.sensitivity(decay, bj.Inputs({"rate": stats.uniform(0.5, 1)}))
    np.testing.assert_allclose(found.derivative, [-np.exp(-1)], rtol=1e-3)


@jax.custom_vjp
def reverse_only(z):
    return jnp.sin(z)


reverse_only.defvjp(lambda z: (jnp.sin(z), z), lambda z, g: (g * jnp.cos(z),))


@pytest.mark.parametrize(
    "sine",
    [
        reverse_only,
        lambda z: jax.pure_callback(np.sin, jax.ShapeDtypeStruct(z.shape, z.dtype), z),
        lambda z: jnp.sin(jax.lax.stop_gradient(z)),
    ],
)
def test_calibration_whatever_derivative_the_model_has(sine):
    found = bj.calibrate(sine, np.sin([0.3, -0.2]), TWO, noise=1e-3)
    np.testing.assert_allclose(found.z, [0.3, -0.2], atol=1e-6)


def test_a_model_with_only_a_forward_rule_and_many_inputs():
    def model(z):
        return jax.lax.while_loop(
            lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] + z.sum()), (0, 0.0)
        )[1]

    np.testing.assert_allclose(bj.sensitivity(model, bj.Inputs.uniform(5)).derivative, 2.0)


def test_a_derivative_that_jax_makes_nan_comes_from_differences():
    found = bj.sensitivity(lambda z: jnp.exp(z[0]) + jnp.sqrt(z[1] ** 4), TWO)
    np.testing.assert_allclose(found.derivative, [1, 0], atol=1e-6)
    with pytest.raises(bj.SweepError, match="output is not finite"):
        bj.sensitivity(lambda z: jnp.log(z), TWO)


def test_a_derivative_that_overflows_in_float32_comes_from_differences():
    inputs = bj.Inputs({"mass": stats.norm(6.6e-26, 1e-27)})
    with jax.enable_x64(False):
        found = bj.sensitivity(lambda z: jnp.sqrt(1.38e-23 * 300 / z[0]), inputs)
    np.testing.assert_allclose(found.scaled, [-1.897], rtol=0.02)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.rv_histogram(([1, 0, 1], [0, 0.1, 0.9, 1]), density=False).freeze(),
        stats.rv_histogram(([1, 1e-4, 1], [0, 0.1, 0.9, 1]), density=False).freeze(),
    ],
)
def test_the_total_bound_holds_across_a_gap_in_an_input(distribution):
    inputs = bj.Inputs({"heat": distribution, "slip": stats.uniform()})
    with pytest.warns(UserWarning, match="heat has a gap"):
        found = bj.derivative_measures(lambda z: z[0] + 0.1 * z[1], inputs, 256, key=KEY)
    assert found.total_bound[0] == 1


def test_a_model_with_a_jump_has_no_bound():
    with pytest.warns(UserWarning, match="bounds do not hold"):
        bj.derivative_measures(lambda z: jnp.sign(z[0]) + 0.1 * z.sum(), TWO, 64, key=KEY)


def test_a_derivative_that_is_hidden_in_one_field_is_found():
    found = bj.sensitivity(lambda z: {"a": 1 + jax.lax.stop_gradient(z[0]) + z[1], "b": z[0]}, TWO)
    np.testing.assert_allclose(found.derivative["a"], [1, 1], rtol=1e-6)
