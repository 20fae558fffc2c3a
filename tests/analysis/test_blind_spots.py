"""An error estimate allows for what the runs cannot show, or a warning says what that is."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

KEY = jax.random.key(0)
SQUARE = bj.Inputs({"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)})
ZS = np.random.default_rng(0).random((40, 2))
Y = 10 + 3 * ZS[:, 0] + ZS[:, 1] ** 2


def true_error(fitted, function, inputs):
    fresh = np.asarray(inputs.sample(20_000, key=jax.random.key(99)))
    return np.sqrt(np.mean((jax.vmap(fitted)(fresh) - function(fresh.T)) ** 2))


@pytest.mark.parametrize(
    "scheme", [stats.randint(0, 3), stats.rv_discrete(values=([0, 1, 2], [0.5, 0.01, 0.49]))]
)
def test_a_level_that_no_run_has_is_named(scheme):
    inputs, levels = bj.Inputs({"scheme": scheme, "b": stats.uniform(0, 1)}), np.tile([0, 2], 20)
    with pytest.warns(UserWarning, match="No run has scheme = 1,"):
        fitted = bj.Polynomial.from_data(inputs, np.c_[levels, ZS[:, 1]], levels + ZS[:, 1])
    assert fitted.error_estimate > 0.05


def test_a_count_with_many_levels_needs_no_run_at_each():
    inputs = bj.Inputs({"count": stats.poisson(100), "b": stats.uniform(0, 1)})
    assert bj.polynomial(lambda z: z[0] * z[1], inputs, 32, key=KEY).error_estimate < 1e-8


def test_a_grid_of_three_levels_does_not_claim_to_be_exact():
    inputs, zs = bj.Inputs.uniform(3), np.array([*itertools.product([-1.0, 0, 1], repeat=3)])

    def curved(z):
        return np.exp(2 * z[0]) + z[1] + z[2]

    def odd(z):  # which the three levels cannot tell from a line
        return np.tanh(3 * z[0]) + z[1] + z[2]

    with pytest.warns(UserWarning, match="z0 has only 3 levels"):
        fitted = bj.Polynomial.from_data(inputs, zs, curved(zs.T))
    assert 0.5 < fitted.error_estimate / true_error(fitted, curved, inputs) < 3
    fitted = bj.Polynomial.from_data(inputs, zs, odd(zs.T))
    assert 0.2 < fitted.error_estimate / true_error(fitted, odd, inputs) < 3


def test_the_scatter_between_repeats_counts_as_error():
    fitted = bj.Polynomial.from_data(SQUARE, np.vstack([ZS, ZS]), np.r_[Y - 0.1, Y + 0.1])
    assert fitted.error_estimate == pytest.approx(0.1)
    with pytest.warns(UserWarning, match="an input is missing"):
        bj.Polynomial.from_data(SQUARE, np.vstack([ZS, ZS]), np.r_[Y, 3 * Y])


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_of_high_degree_allows_for_its_swings(seed):
    def gauge(z):
        return 8 * (z[1] - 293) / (1 + 2e21 / z[0])

    inputs = bj.Inputs({"n": stats.loguniform(1e18, 1e25), "hot": stats.norm(353, 3)})
    fitted = bj.polynomial(gauge, inputs, 64, key=jax.random.key(seed))
    assert 0.2 < fitted.error_estimate / true_error(fitted, gauge, inputs) < 5


def test_a_line_in_an_input_with_a_long_tail_is_exact():
    load = stats.pareto(2.2)
    fitted = bj.polynomial(lambda z: z[0], bj.Inputs({"load": load}), 64, key=KEY)
    assert [fitted.mean, fitted.std] == pytest.approx([load.mean(), load.std()])


@pytest.mark.parametrize(("code", "columns"), [(-1.0, 3), (-999.0, 1), (0.0, 1), (1e30, 2)])
def test_a_code_for_failed_runs_is_named(code, columns):
    outputs = np.c_[Y, 2 * Y, Y**2][:, :columns]
    outputs[[3, 9, 20]] = code
    with pytest.warns(UserWarning, match=r"3 of the runs hold \S+ in every output"):
        bj.Polynomial.from_data(SQUARE, ZS, outputs)


def test_an_output_that_is_cut_off_at_zero_holds_no_code():
    y = np.maximum(ZS.sum(axis=1) - 0.6, 0)
    assert bj.Polynomial.from_data(SQUARE, ZS, np.c_[y, y**2]).runs == 40


@pytest.mark.parametrize(
    ("rows", "said"),
    [([3, 9, 20], "3 of 40 .* do not cluster"), (np.argsort(ZS[:, 1])[-6:], "cluster where b is")],
)
def test_failed_runs_are_left_out_and_counted(rows, said):
    outputs = {"y": Y.copy(), "twice": 2 * Y}
    outputs["y"][rows] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        bj.Polynomial.from_data(SQUARE, ZS, outputs)
    with pytest.warns(UserWarning, match=said):
        fitted = bj.Polynomial.from_data(SQUARE, ZS, outputs, drop_failed=True)
    assert fitted.runs == 40 - len(rows)
    assert fitted.mean["y"] == pytest.approx(11.5 + 1 / 3)


def test_many_runs_of_many_outputs_are_fitted_as_well_by_the_thrifty_search():
    inputs = bj.Inputs({"n": stats.loguniform(1, 1e4), "b": stats.uniform(0, 1)})
    fitted = bj.polynomial(
        lambda z: [jnp.log(z[0]) * z[1] ** k for k in range(4)], inputs, 512, key=KEY
    )
    np.testing.assert_allclose(fitted.mean, np.log(100) / np.arange(1, 5), rtol=1e-9)


def test_an_event_that_no_run_saw_is_not_impossible():
    inputs, never = bj.Inputs({"load": stats.norm()}), lambda z: 1.0 * (z[0] > 5)
    with pytest.warns(UserWarning, match="never changed in 300 runs.* 0.01,"):
        bj.statistics(never, inputs, 300, key=KEY)
    with pytest.warns(UserWarning, match="never changed"):
        bj.estimate_mean([never, lambda z: 1.0 * (z[0] > 2)], inputs, 100, [1, 1e-3], key=KEY)
    with pytest.warns(UserWarning, match="never changed"):
        bj.control_variate_mean(never, never, inputs, 300, 10, key=KEY)


def test_a_tail_without_a_variance_is_named():
    with pytest.warns(UserWarning, match="long tail"):
        bj.statistics(lambda z: z[0], bj.Inputs({"load": stats.pareto(1.1)}), 1000, key=KEY)


def test_two_errors_of_a_multilevel_mean_cover_a_skewed_output():
    density, models = stats.lognorm(1.0), [lambda z: z[0] / (1 + z[0] / 20), lambda z: z[0]]
    truth, inputs = density.expect(lambda n: n / (1 + n / 20)), bj.Inputs({"n": density})
    found = [
        bj.estimate_mean(models, inputs, 50, [1, 0.005], key=key)
        for key in jax.random.split(KEY, 20)
    ]
    ratios = np.abs([(each.mean - truth) / each.mean_error for each in found])
    assert np.sum(ratios > 2) <= 3
    assert np.median(ratios) > 0.3
