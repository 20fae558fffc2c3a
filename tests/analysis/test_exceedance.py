import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

INPUTS, KEY, LIMIT = bj.Inputs(dict.fromkeys("ab", stats.norm())), jax.random.key(0), 2.75
EXACT = stats.norm.sf(LIMIT)


def high(z):
    return (z[0] + z[1]) / 2**0.5


CHEAP = {
    "too high": lambda z: high(z) + 0.1,
    "too low": lambda z: high(z) - 0.1,
    "wavy": lambda z: high(z) + 0.1 + 0.05 * jnp.sin(3 * z[0]),
    "scattered": lambda z: high(z) + 0.07 * (z[0] - z[1]),
}


def test_one_model_gives_the_binomial_interval():
    found = bj.exceedance(high, INPUTS, 2.0, 5000, key=KEY)
    hits = int(np.sum(high(INPUTS.sample(5000, key=KEY).T) > 2))
    assert (found.probability, found.runs) == (hits / 5000, 0)
    np.testing.assert_allclose(found.interval, stats.binomtest(hits, 5000).proportion_ci())
    never = bj.exceedance(high, INPUTS, 9.0, 5000, key=KEY)
    assert never.interval == pytest.approx((0, 1 - 0.025 ** (1 / 5000)))


@pytest.mark.parametrize("name", list(CHEAP))
def test_the_expensive_model_mends_a_biased_tail(name):
    found = bj.exceedance(CHEAP[name], INPUTS, LIMIT, 200_000, key=KEY, high=high, budget=600)
    assert found.probability == pytest.approx(EXACT, rel=0.12)
    assert found.runs <= 600
    assert name == "scattered" or abs(found.cheap_probability / EXACT - 1) > 0.2
    # With none undecided, it is what the expensive model gives on every sample.
    whole = bj.exceedance(high, INPUTS, LIMIT, 200_000, key=KEY).probability
    assert found.probability == pytest.approx(whole, rel=0.02 if found.undecided else 1e-12)


@pytest.mark.parametrize("name", list(CHEAP))
@pytest.mark.parametrize("budget", [2, 20])
def test_the_interval_admits_that_the_budget_ran_out(name, budget):
    with pytest.warns(UserWarning, match="still too close to call"):
        found = bj.exceedance(
            CHEAP[name], INPUTS, LIMIT, 100_000, key=KEY, high=high, budget=budget
        )
    assert found.runs == budget and found.undecided > 50
    assert found.interval[0] < EXACT < found.interval[1]


@pytest.mark.parametrize(
    ("shape", "threshold"),
    [
        (lambda x: x > 0, 0.5),
        (lambda x: jnp.maximum(x, 0), 0.0),
        (lambda x: jnp.maximum(x, 0), 0.01),
        (jnp.floor, -0.5),
    ],
)
def test_a_cheap_model_with_plateaus_gets_an_honest_interval(shape, threshold):
    cheap, dear = (lambda z, edge=edge: shape(z[0] - edge) for edge in (2.2, 2.0))
    with pytest.warns(UserWarning, match="still too close to call"):
        found = bj.exceedance(cheap, INPUTS, threshold, 50_000, key=KEY, high=dear, budget=1000)
    assert (
        found.interval[0] < stats.norm.sf(2 + threshold * (threshold == 0.01)) < found.interval[1]
    )


def test_a_field_of_an_outside_model_with_a_store(tmp_path):
    calls = []

    def outside(z):
        calls.append(z)
        return {"flux": 1e20 * high(z), "profile": z}

    def cheap(z):
        return {"a": z, "flux": 1e20 * (high(z) - 0.1)}

    options = {"high": outside, "field": "flux", "store": tmp_path, "jit": False, "version": 1}
    first, again = (bj.exceedance(cheap, INPUTS, 2e20, 2000, key=KEY, **options) for _ in range(2))
    assert len(calls) == first.runs == again.runs < 100
    assert again.probability == bj.exceedance(high, INPUTS, 2, 2000, key=KEY).probability


def test_a_surrogate_says_when_its_own_error_matters():
    rough = bj.polynomial(lambda z: z[0] + 0.2 * jnp.abs(z[1]), INPUTS, 64, key=KEY, degree=1)
    with pytest.warns(UserWarning, match="high="):
        bj.exceedance(rough, INPUTS, 2.0, 50_000, key=KEY)


@pytest.mark.parametrize(
    ("model", "threshold", "options", "cause"),
    [
        (jnp.sin, 1.0, {}, r"one scalar output.*\(2,\)"),
        (lambda z: np.asarray(z), 1.0, {}, "one scalar output"),
        (high, 1.0, {"high": jnp.sin}, "one scalar output"),
        (lambda z: {"p": z[0], "q": z[1]}, 1.0, {}, "field=: p, q"),
        (high, [1.0, 2.0], {}, "threshold must be one number"),
        (high, np.nan, {}, "threshold"),
        (high, 1.0, {"high": high, "budget": 0}, "budget"),
    ],
)
def test_bad_arguments_are_named(model, threshold, options, cause):
    with pytest.raises(ValueError, match=cause):
        bj.exceedance(model, INPUTS, threshold, 100, key=KEY, **options)
