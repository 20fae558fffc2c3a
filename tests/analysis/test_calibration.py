import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj


def test_a_linear_gaussian_posterior_is_exact():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(6, 3)), rng.normal(size=6)
    inputs = bj.Inputs(dict.fromkeys("abc", stats.norm(0, 2)))
    found = bj.calibrate(lambda z: matrix @ z, data, inputs, noise=1.0)
    covariance = np.linalg.inv(matrix.T @ matrix + np.eye(3) / 4)
    np.testing.assert_allclose(found.z, covariance @ matrix.T @ data, atol=1e-6)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-6)
    assert found.converged


@pytest.mark.long
def test_two_inputs_of_a_shakhov_model_from_three_probes():
    mesh = bj.Mesh(20)

    def problem(z):
        gas = bj.Maxwellian(1 + (0.3 + 0.1 * z[0]) * jnp.sin(2 * jnp.pi * mesh.centers), 0.0, 1.0)
        return bj.Problem(mesh, gas, 0.2, 0.2, bj.VHS(1 + 0.5 * z[1]))

    model, truth = bj.Model(problem, bj.Shakhov(bj.VelocityGrid(12, 6.0))), np.array([0.5, -0.7])
    observed = np.where(np.isin(np.arange(20), [2, 9, 15]), model(truth).temperature, np.nan)
    found = bj.calibrate(model, {"temperature": observed}, bj.Inputs.uniform(2), noise=1e-4)
    np.testing.assert_allclose(found.z, truth, atol=1e-2)


def test_the_answer_stays_in_the_support_and_doubts_are_voiced():
    inputs = bj.Inputs.uniform(["seen", "unseen"])
    with pytest.warns(UserWarning, match="does not explain.*does not depend on unseen"):
        found = bj.calibrate(lambda z: z[:1], np.array([3.0]), inputs, noise=0.1)
    np.testing.assert_allclose(found.z, [1, 0], atol=1e-9)
    assert found.std[1] == pytest.approx(3**-0.5)


def test_an_unfinished_search_says_so():
    inputs, data = bj.Inputs.uniform(1), np.exp([4.5])
    with pytest.warns(UserWarning, match="not converged"):
        found = bj.calibrate(lambda z: jnp.exp(5 * z), data, inputs, 1e-3, initial=[0], max_steps=1)
    assert not found.converged


@pytest.mark.parametrize(
    ("observed", "noise", "cause"),
    [
        (np.zeros(3), 1.0, "observed"),
        (np.full(2, np.nan), 1.0, "one number"),
        (np.zeros(2), 0, "noise"),
    ],
)
def test_bad_arguments_are_named(observed, noise, cause):
    with pytest.raises(ValueError, match=cause):
        bj.calibrate(jnp.sin, observed, bj.Inputs.uniform(2), noise)


@pytest.mark.parametrize(
    "prior",
    [
        stats.triang(0.5, -1, 2),
        stats.triang(0.2, -0.4, 2),
        stats.laplace(0, 0.3),
        stats.trapezoid(0.5, 0.7, -1, 2),
    ],
)
@pytest.mark.parametrize("noise", [1.0, 0.05])
def test_a_kink_in_the_prior_is_not_curvature(prior, noise):
    found = bj.calibrate(lambda z: z, np.zeros(1), bj.Inputs({"heat": prior}), noise)
    z = np.linspace(-3, 3, 6001)
    density = prior.pdf(z) * stats.norm.pdf(z, 0, noise)
    assert found.std[0] == pytest.approx(np.sqrt(np.cov(z, aweights=density)), rel=0.25)
    assert abs(found.z[0]) < 0.01
