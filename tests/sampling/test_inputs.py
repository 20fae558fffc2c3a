import jax
import numpy as np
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
    with pytest.raises(ValueError, match="design"):
        INPUTS.sample(4, key=KEY, design="grid")
    with pytest.raises(ValueError, match="key"):
        INPUTS.sample(4, key=3)
