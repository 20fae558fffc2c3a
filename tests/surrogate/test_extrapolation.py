"""A fitted model warns far from the inputs that it was fitted to, and is quiet among them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

KEY, X = jax.random.key(0), np.linspace(0, 1, 8)
NEAR = bj.Inputs({"pressure": stats.lognorm(0.15, scale=8e3), "hot": stats.norm(400, 8)})
FAR = bj.Inputs({"pressure": stats.lognorm(0.15, scale=8e2), "hot": stats.norm(400, 8)})


def low(z):
    return z[1] * jnp.exp(-X * z[0] / 8e3)


def high(z):
    return z[1] / (1 + X * z[0] / 8e3)


@pytest.fixture(scope="module", params=["surrogate", "polynomial"])
def fitted(request):
    if request.param == "polynomial":
        return bj.polynomial(high, NEAR, 32, key=KEY)
    return bj.fit(low, high, NEAR.sample(64, key=KEY), 3, "corrected")


def test_a_call_far_out_warns_and_still_answers(fitted):
    z = jnp.array([8e3, 127.0])  # in degrees Celsius
    with pytest.warns(UserWarning, match="reaches 127, far from the inputs"):
        answer = fitted(z)
    np.testing.assert_allclose(answer, jax.jit(fitted)(z))


def test_an_analysis_far_out_names_the_input(fitted):
    with pytest.warns(UserWarning, match="pressure reaches 625.*extrapolated"):
        bj.statistics(fitted, FAR, 8, key=KEY)


def test_fresh_samples_are_quiet(fitted, recwarn):
    for z in NEAR.sample(100, key=jax.random.key(1)):
        fitted(z)
    bj.statistics(fitted, NEAR, 8, key=KEY)
    assert not recwarn


@pytest.mark.parametrize(
    ("distribution", "far"),
    [
        (stats.loguniform(1e-2, 1e2), 1e-7),
        (stats.lognorm(1.5), -1.0),
        (stats.t(5), 40.0),
        (stats.binom(4, 0.3), 7.0),
        (stats.uniform(0, 1), 1.6),
    ],
    ids=lambda value: value if isinstance(value, float) else value.dist.name,
)
def test_a_polynomial_knows_what_is_far_for_each_kind_of_input(distribution, far):
    inputs = bj.Inputs({"a": distribution})
    curve = jnp.log if distribution.dist.name.startswith("log") else jnp.arcsinh
    fitted = bj.polynomial(lambda z: curve(z[0]), inputs, 64, key=KEY)
    bj.statistics(fitted, inputs, 8, key=KEY)  # where any warning is an error
    with pytest.warns(UserWarning, match="a reaches"):
        fitted(jnp.array([far]))
