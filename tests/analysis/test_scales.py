"""Each field and each input is judged on its own scale."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

KEY, TWO = jax.random.key(0), bj.Inputs.uniform(["heat", "slip"])


def beside_a_density(temperature):
    return lambda z: {"density": 1e22 * (1 + 0.1 * z[0]), "temperature": temperature(z[1])}


@pytest.mark.parametrize("temperature", [lambda s: 300 + 10 * s**2, lambda s: 300 + (s > 0.98)])
def test_a_large_field_does_not_make_an_input_of_another_unused(temperature):
    assert bj.sensitivity(beside_a_density(temperature), TWO).unused == ()


@pytest.mark.parametrize("mean", [0, 300])
def test_a_large_field_does_not_make_another_constant(mean):
    model = beside_a_density(lambda s: mean + 10 * jnp.sin(400 * s))
    found = bj.sobol_indices(model, TWO, 256, key=KEY)
    assert not found.constant["temperature"]
    np.testing.assert_allclose(found.by_field.total["temperature"], [0, 1], atol=0.25)


def test_a_large_field_does_not_hide_anothers_active_direction():
    found = bj.active_subspace(beside_a_density(lambda s: 300 + 10 * s), TWO, 16, key=KEY)
    np.testing.assert_allclose(found.eigenvalues, [1, 1])


def test_a_variance_beyond_float32_is_kept():
    with jax.enable_x64(False):
        found = bj.sobol_indices(beside_a_density(jnp.sin), TWO, 256, key=KEY)
    assert found.variance["density"] == pytest.approx(1e42 / 3, rel=0.02)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("rate", [1e-11, 1e-9, 0.1])
def test_calibration_finds_any_value_of_a_log_uniform_input(rate, jit):
    inputs = bj.Inputs({"rate": stats.loguniform(1e-12, 1), "other": stats.norm(0, 2)})
    found = bj.calibrate(
        lambda z: jnp.stack([jnp.log10(z[0]), z[1]]),
        np.array([np.log10(rate), 1]),
        inputs,
        noise=np.array([0.01, 2]),
        jit=jit,
    )
    np.testing.assert_allclose(found.z, [rate, 0.5], rtol=2e-3)
    np.testing.assert_allclose(found.std, [rate * np.log(10) / 100, np.sqrt(2)], rtol=2e-3)


def test_an_input_that_the_data_fix_sharply_does_not_stall_the_others():
    inputs = bj.Inputs(dict.fromkeys("ab", stats.norm()))
    found = bj.calibrate(lambda z: z, np.array([0.3, 1.0]), inputs, noise=np.array([1e-8, 1]))
    np.testing.assert_allclose([found.z, found.std], [[0.3, 0.5], [1e-8, 0.5**0.5]], rtol=1e-5)
