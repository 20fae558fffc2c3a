import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifijax as bj

INPUTS = bj.Inputs({"b": stats.lognorm(0.3), "a": stats.beta(2, 5), "c": stats.norm(3, 2)})
KEY = jax.random.key(0)


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
def test_designs_follow_their_distributions_and_their_key(design):
    zs = INPUTS.sample(1024, key=KEY, design=design)
    for column, distribution in zip(np.asarray(zs).T, INPUTS.distributions):
        assert stats.kstest(column, distribution.cdf).pvalue > 0.01
    np.testing.assert_array_equal(zs, INPUTS.sample(1024, key=KEY, design=design))
    assert not np.allclose(zs, INPUTS.sample(1024, key=jax.random.key(1), design=design))


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_stratified_designs_put_one_point_in_each_slice(design):
    zs = bj.Inputs.uniform(3).sample(64, key=KEY, design=design)
    assert (np.arange(64) == np.sort(np.floor(32 * (zs + 1)), axis=0).T).all()


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_a_larger_sample_keeps_the_earlier_rows(design):
    few, many = (INPUTS.sample(n, key=KEY, design=design) for n in (10, 30))
    np.testing.assert_array_equal(few, many[:10])


def test_bad_inputs_are_named():
    with pytest.raises(ValueError, match=r"'a'.*frozen"):
        bj.Inputs({"a": stats.norm})
    with pytest.raises(ValueError, match=r"'a'.*finite"):
        bj.Inputs({"a": np.nan})
    with pytest.raises(ValueError, match="design"):
        INPUTS.sample(4, key=KEY, design="grid")
    with pytest.raises(ValueError, match="key"):
        INPUTS.sample(4, key=3)


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
def test_a_copula_ties_the_ranks_and_keeps_the_distributions(design):
    distributions = dict(zip(INPUTS.names, INPUTS.distributions))
    matrix = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
    inputs = bj.Inputs({"gap": 1e-3} | distributions, correlation=matrix)
    zs = np.asarray(inputs.sample(4096, key=KEY, design=design))
    assert np.all(zs[:, 0] == 1e-3)
    spearman = 6 / np.pi * np.arcsin(matrix / 2)
    np.testing.assert_allclose(stats.spearmanr(zs[:, 1:]).statistic, spearman, atol=0.04)
    for column, distribution in zip(zs[:, 1:].T, INPUTS.distributions):
        assert stats.kstest(column, distribution.cdf).pvalue > 0.01
        slices = np.floor(4096 * distribution.cdf(column))
        assert design != "lhs" or len(set(slices)) == 4096


def test_every_way_to_give_a_correlation():
    distributions = {"a": stats.norm(), "gap": 2, "b": stats.uniform(), "c": stats.norm()}
    whole = np.eye(4)
    whole[0, 3] = whole[3, 0] = 0.5
    frame = pd.DataFrame([[1, 0.5], [0.5, 1]], ["c", "a"], ["c", "a"])
    for given in whole, whole[np.ix_([0, 2, 3], [0, 2, 3])].tolist(), {("c", "a"): 0.5}, frame:
        np.testing.assert_array_equal(bj.Inputs(distributions, None, given).correlation, whole)
    same = (bj.Inputs(distributions, None, given) for given in (None, np.eye(4)))
    np.testing.assert_array_equal(*(inputs.sample(5, key=KEY) for inputs in same))


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive definite: among a, b, c"),
        ({("a", "b"): 1.0}, "not positive definite"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "symmetric.*a and b"),
        (4 * np.eye(3), "ones on its diagonal"),
        ({("a", "b"): np.nan}, "one number"),
        (np.eye(2), "4 by 4"),
        ({("a", "gap"): 0.5}, "gap is fixed"),
        ({("a", "d"): 0.5}, "pair of two inputs"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "one number for b and a"),
    ],
)
def test_a_bad_correlation_is_named(correlation, cause):
    with pytest.raises(ValueError, match=cause):
        bj.Inputs(dict.fromkeys("abc", stats.norm()) | {"gap": 1.0}, correlation=correlation)


HISTOGRAM = np.histogram(np.random.default_rng(0).gamma(4, 2, 500), 6)


@pytest.mark.parametrize(
    "given",
    [
        stats.Normal(mu=353.0, sigma=3.0),
        stats.Uniform(a=1.0, b=3.0),
        stats.truncate(stats.exp(stats.Normal(mu=0.0, sigma=0.5)), ub=2.0),
        stats.Mixture([stats.Normal(), stats.Normal(mu=1.0)], weights=[0.3, 0.7]),
        stats.rv_histogram(HISTOGRAM, density=False),
        stats.rv_discrete(values=([0.5, 1.5, 4.0], [0.2, 0.5, 0.3])),
        *([stats.Binomial(n=3, p=0.4)] if hasattr(stats, "Binomial") else []),
    ],
    ids=lambda given: type(given).__name__,
)
def test_any_complete_distribution_of_scipy_s_is_an_input(given):
    inputs = bj.Inputs({"x": given})
    std = given.std() if hasattr(given, "std") else given.standard_deviation()
    for found in (
        bj.statistics(lambda z: z[0], inputs, 1024, key=KEY, design="lhs"),
        bj.polynomial(lambda z: z[0], inputs, 32, key=KEY),
    ):
        assert abs(found.mean - given.mean()) < 0.01 * std
        assert found.std == pytest.approx(std, rel=0.02)
    if hasattr(inputs.distributions[0], "pdf"):
        assert 0.9 < bj.derivative_measures(lambda z: z[0], inputs, 256, key=KEY).total_bound < 2
        fitted = bj.calibrate(lambda z: z[0], given.mean(), inputs, 1e-3 * std)
        assert fitted.z[0] == pytest.approx(given.mean(), rel=1e-3)
    else:
        with pytest.raises(ValueError, match="discrete"):
            bj.sensitivity(lambda z: z[0], inputs)
