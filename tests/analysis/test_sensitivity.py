import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj
from experiments.reference import functions

ISHIGAMI, KEY = functions.ishigami(), jax.random.key(0)
ishigami, ANGLES = ISHIGAMI.model, ISHIGAMI.inputs
FIRST, TOTAL = [0.3139, 0.4424, 0.0], [0.5576, 0.4424, 0.2437]


def test_ishigami_indices():
    found = bj.sobol_indices(ishigami, ANGLES, 8192, key=KEY)
    theirs = stats.sobol_indices(
        func=lambda z: np.array(ishigami(z)), n=8192, dists=list(ANGLES.distributions), rng=0
    )
    for own, (lower, upper), exact, other in [
        (found.first, found.first_interval, FIRST, theirs.first_order),
        (found.total, found.total_interval, TOTAL, theirs.total_order),
    ]:
        np.testing.assert_allclose(own, exact, atol=0.02)
        np.testing.assert_allclose(own, other, atol=0.02)
        assert np.all((lower < np.array(exact)) & (np.array(exact) < upper))


@pytest.mark.parametrize("exact", [ISHIGAMI, functions.g_function((0, 0.5, 3, 99))])
def test_second_order_indices(exact):
    found = bj.sobol_indices(exact.model, exact.inputs, 4096, key=KEY, second_order=True)
    np.testing.assert_allclose(found.second, exact.second, atol=0.02)
    lower, upper = found.second_interval
    assert np.all((lower <= exact.second + 1e-12) & (exact.second - 1e-12 <= upper))
    plain = bj.sobol_indices(exact.model, exact.inputs, 4096, key=KEY)
    np.testing.assert_array_equal(found.first, plain.first)
    assert plain.second is None


def test_second_order_by_value_and_by_field():
    def model(z):
        return {"u": jnp.array([z[0] * z[1], 2 * z[1] * z[2], z[0] + 1])}

    inputs = bj.Inputs(dict.fromkeys("abc", stats.norm()))
    found = bj.sobol_indices(model, inputs, 4096, key=KEY, second_order=True)
    np.testing.assert_allclose(found.second["u"][0, 1], [1, 0, 0], atol=0.03)
    np.testing.assert_allclose(found.by_field.second["u"][1], [1 / 6, 0, 4 / 6], atol=0.03)
    assert "b & c 0.6" in repr(found)
    with pytest.raises(ValueError, match=r"overlap.*share b"):
        groups = {"ab": ["a", "b"], "bc": ["b", "c"]}
        bj.sobol_indices(model, inputs, 8, key=KEY, groups=groups, second_order=True)


def test_groups():
    found = bj.sobol_indices(ishigami, ANGLES, 4096, key=KEY, groups={"xz": ["x", "z"], "y": ["y"]})
    assert found.names == ("xz", "y")
    np.testing.assert_allclose([found.first, found.total], [[0.5576, 0.4424]] * 2, atol=0.02)


def test_conserved_totals_get_no_index_and_an_unseen_input_is_named(small_case):
    def totals(z):
        gas = small_case.low(z)
        momentum = jnp.mean(gas.density * gas.velocity[:, 0])
        return {"mass": gas.density.mean(), "momentum": momentum, "probe": gas.temperature[3]}

    with pytest.warns(UserWarning, match="does not depend on z_b"):
        found = bj.sobol_indices(totals, small_case.inputs, 32, key=KEY)
    assert jax.tree.map(bool, found.constant) == {"mass": True, "momentum": True, "probe": False}
    assert not found.total["mass"].any()
    assert found.unused == ("z_b",)
    assert "No variance" in repr(found)


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: lambda z: float(f(np.asarray(z)))])
def test_derivatives_by_either_route(wrap):
    z = np.array([0.3, 1.0, 2.0])
    exact = [2.6 * np.cos(0.3), 7 * np.sin(2.0), 3.2 * np.sin(0.3)]
    np.testing.assert_allclose(
        bj.sensitivity(wrap(ishigami), ANGLES, z).derivative, exact, rtol=1e-7
    )


def test_derivative_measures_bound_the_total_index():
    found = bj.derivative_measures(ishigami, ANGLES, 2048, key=KEY)
    assert found.mean_square[1] == pytest.approx(24.5, rel=0.01)
    assert np.all(found.total_bound > np.array(TOTAL))
    normal = bj.Inputs({"a": stats.norm(0, 2), "b": stats.norm()})
    tight = bj.derivative_measures(jnp.sum, normal, 1024, key=KEY).total_bound
    np.testing.assert_allclose(tight, [0.8, 0.2], rtol=0.03)


def test_the_active_subspace_of_sod():
    case = bj.cases.sod(cells=30)
    with pytest.warns(UserWarning, match="z_b1"):
        found = bj.active_subspace(case.low, case.inputs, 8, key=KEY)
    exact = np.append(1 / np.arange(1, 8), np.zeros(8))
    assert found.dimension == 1
    np.testing.assert_allclose(found.directions[0], exact / np.linalg.norm(exact), atol=1e-10)


@pytest.mark.parametrize("design", ["random", "sobol", "lhs"])
def test_the_intervals_of_a_small_sample_hold_the_truth_as_often_as_they_claim(design):
    held, pairs = [], []
    for key in jax.random.split(KEY, 100):
        found = bj.sobol_indices(ishigami, ANGLES, 32, key=key, design=design, second_order=True)
        lower, upper = np.array(found.second_interval)[:, 0, 2]
        pairs.append(lower <= ISHIGAMI.second[0, 2] <= upper)
        lower, upper = np.swapaxes([found.first_interval, found.total_interval], 0, 1)
        held.append((lower <= [FIRST, TOTAL]) & (upper >= [FIRST, TOTAL]))
    assert 0.92 < np.mean(held) < 0.99
    assert np.mean(pairs) > 0.85
