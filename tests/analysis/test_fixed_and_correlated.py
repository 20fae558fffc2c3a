import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import bifijax as bj

KEY = jax.random.key(0)
DISTRIBUTIONS = {"a": stats.norm(), "gap": 0.1, "b": stats.norm(0, 2), "c": stats.norm()}
FIXED = bj.Inputs(DISTRIBUTIONS)
TIED = bj.Inputs(DISTRIBUTIONS, correlation={("a", "b"): 0.5})


def total(z):
    return z[0] + z[2] + z[3] + z[1] ** 2


@pytest.mark.parametrize("jit", [True, False])
def test_a_fixed_input_is_held_and_is_not_called_unused(jit):
    gaps = []

    def model(z):
        gaps.extend([] if jit else [z[1]])
        return total(z)

    indices = bj.sobol_indices(model, FIXED, 256, key=KEY, second_order=True, jit=jit)
    np.testing.assert_allclose(indices.total, np.array([1, 0, 4, 1]) / 6, atol=0.02)
    assert jit or len(gaps) == 256 * 8
    bounds = bj.derivative_measures(model, FIXED, 64, key=KEY, jit=jit).total_bound
    np.testing.assert_allclose(bounds / bounds[0], [1, 0, 4, 1], rtol=1e-5)
    direction = bj.active_subspace(model, FIXED, 8, key=KEY, jit=jit).directions[0]
    np.testing.assert_allclose(direction, np.array([1, 0, 2, 1]) / 6**0.5, atol=1e-6)
    fitted = bj.calibrate(model, 0.71, FIXED, 1.0, jit=jit)
    np.testing.assert_allclose([*fitted.z, fitted.std[1]], [0.1, 0.1, 0.4, 0.1, 0], atol=1e-6)
    assert set(gaps) <= {0.1}
    local = bj.sensitivity(model, FIXED, jit=jit)
    np.testing.assert_allclose(
        [local.derivative, local.scaled], [[1, 0.2, 1, 1], [1, 0, 2, 1]], 1e-6
    )


def test_float32_rounds_a_fixed_input_without_complaint():
    with jax.enable_x64(False):
        found = bj.calibrate(total, 0.71, FIXED, 1.0, initial=[0, 0.1, 0, 0]).z
        np.testing.assert_allclose(found, [0.1, 0.1, 0.4, 0.1], atol=1e-3)


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
def test_statistics_follow_the_copula(design):
    found = bj.statistics(total, TIED, 4096, key=KEY, design=design)
    assert abs(found.std - 8**0.5) < 3 * found.std_error


def test_indices_need_each_tied_set_in_one_group():
    for groups in None, {"ac": ["a", "c"], "b": ["b"]}:
        with pytest.raises(ValueError, match=r"independent inputs, but a, b are correlated.*group"):
            bj.sobol_indices(total, TIED, 8, key=KEY, groups=groups)
    with pytest.raises(ValueError, match="independent"):
        bj.derivative_measures(total, TIED, 8, key=KEY)
    found = bj.sobol_indices(total, TIED, 2048, key=KEY, groups={"ab": ["a", "b"], "c": ["c"]})
    np.testing.assert_allclose([found.first, found.total], [[7 / 8, 1 / 8]] * 2, atol=0.01)


def test_a_correlated_gaussian_posterior_is_exact_in_any_units():
    sizes, data = np.array([1e21, 1.0, 1e-10]), np.array([1.0, -0.5])
    prior = np.array([[1, 0.7, 0.2], [0.7, 1, -0.4], [0.2, -0.4, 1]])
    matrix = np.array([[1.0, 0, 0], [1, 0, 2]])
    inputs = bj.Inputs({n: stats.norm(0, s) for n, s in zip("abc", sizes)}, correlation=prior)
    found = bj.calibrate(lambda z: matrix @ (z / sizes), data, inputs, 0.5)
    covariance = np.linalg.inv(4 * matrix.T @ matrix + np.linalg.inv(prior))
    np.testing.assert_allclose(found.z / sizes, 4 * covariance @ matrix.T @ data, atol=1e-5)
    np.testing.assert_allclose(found.covariance / np.outer(sizes, sizes), covariance, atol=1e-5)


def test_the_prior_of_correlated_lognormals_is_their_joint_density():
    inputs = bj.Inputs(dict.fromkeys("ab", stats.lognorm(0.5)), correlation={("a", "b"): 0.8})
    logs = stats.multivariate_normal(cov=0.25 * inputs.correlation)

    def cost(x):
        return (np.exp(x[0]) - 2) ** 2 / 0.02 - logs.logpdf(x) + x.sum()

    exact = np.exp(optimize.minimize(cost, np.zeros(2)).x)
    np.testing.assert_allclose(bj.calibrate(lambda z: z[0], 2.0, inputs, 0.1).z, exact, rtol=1e-3)


def test_weak_data_do_not_send_correlated_uniforms_to_a_corner():
    inputs = bj.Inputs(dict.fromkeys("ab", stats.uniform()), correlation={("a", "b"): 0.8})
    found = bj.calibrate(jnp.sum, 1.3, inputs, 1.0)
    assert np.all((found.z > 0.5) & (found.z < 0.65)) and np.all(found.std > 0.2)
    assert "normal scores" in found.message
