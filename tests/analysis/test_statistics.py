import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

NORMAL, KEY = bj.Inputs({"a": stats.norm(0, 0.5), "b": stats.norm(1e8, 1)}), jax.random.key(0)


def model(z):
    return jnp.stack([jnp.exp(z[0]), z[1]])


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
def test_statistics_lie_within_their_errors_of_the_exact_ones(design):
    found = bj.statistics(model, NORMAL, 8192, key=KEY, design=design, quantiles=(0.1, 0.9))
    exact = stats.lognorm(0.5), stats.norm(1e8, 1)
    assert np.all(abs(found.mean - np.array([d.mean() for d in exact])) < 5 * found.mean_error)
    assert np.all(abs(found.std - np.array([d.std() for d in exact])) < 5 * found.std_error)
    levels = np.transpose([d.ppf([0.1, 0.9]) for d in exact])
    assert np.all(abs(found.quantiles - levels) < 5 * found.quantile_errors)
    assert np.all(found.mean_error < 1.1 * found.std / np.sqrt(8192))


def test_memory_does_not_grow_with_the_samples():
    def peak(n):
        tracemalloc.start()
        bj.statistics(model, NORMAL, n, key=KEY)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(1_000_000) < 2 * peak(20_000)


def test_failed_samples_are_named():
    zs = NORMAL.sample(100, key=KEY)
    with pytest.raises(bj.SweepError) as caught:
        bj.statistics(lambda z: jnp.log(z[0] + 1), NORMAL, 100, key=KEY)
    assert list(caught.value.failures) == np.flatnonzero(zs[:, 0] < -1).tolist()


def test_the_control_variate_is_unbiased_and_its_interval_covers():
    inputs, exact = bj.Inputs.uniform(1), np.sinh(1.0)

    def biased(z):
        return 0.9 * jnp.exp(z)

    trials = [
        bj.control_variate_mean(biased, jnp.exp, inputs, 2000, 20, key=jax.random.key(seed))
        for seed in range(200)
    ]
    covered = np.mean([t.interval[0][0] < exact < t.interval[1][0] for t in trials])
    assert 0.9 < covered < 0.99
    means = np.array([t.mean[0] for t in trials])
    assert abs(means.mean() - exact) < 3 * means.std() / np.sqrt(200)
    assert means.std() < trials[0].plain_error[0] / 4


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
@pytest.mark.parametrize("dim", [1, 3])
def test_quantile_errors_follow_the_design(design, dim):
    inputs, options = bj.Inputs.uniform(dim), {"design": design, "quantiles": (0.5, 0.9)}
    found = [
        bj.statistics(jnp.sum, inputs, 1024, key=k, **options) for k in jax.random.split(KEY, 30)
    ]
    ratio = np.mean([f.quantile_errors for f in found], 0) / np.std([f.quantiles for f in found], 0)
    assert np.all((ratio > 0.5) & (ratio < 2))


def test_a_quantile_beyond_the_sample_is_reported():
    with pytest.warns(UserWarning, match="do not reach the quantile 0.999"):
        bj.statistics(model, NORMAL, 100, key=KEY, quantiles=[0.999])


def test_the_control_variates_interval_covers_a_skewed_error():
    inputs, held = bj.Inputs({"a": stats.norm()}), []
    for key in jax.random.split(KEY, 200):
        lower, upper = bj.control_variate_mean(
            jnp.sinh, jnp.exp, inputs, 20000, 15, key=key
        ).interval
        held.append(lower[0] < np.exp(0.5) < upper[0])
    assert np.mean(held) > 0.9


def test_the_plain_error_is_the_expensive_model_s_however_poor_the_surrogate():
    inputs, key = bj.Inputs.uniform(1), jax.random.key(0)
    found = bj.control_variate_mean(lambda z: 0.1 * z[0], lambda z: z[0], inputs, 400, 400, key=key)
    assert found.plain_error == pytest.approx(np.sqrt(1 / 3 / 400), rel=0.1)
