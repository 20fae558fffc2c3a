import io

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bifijax as bj

INPUTS, KEY, X = (
    bj.Inputs.uniform(["$\\cost{$", "_b", "c"]),
    jax.random.key(0),
    np.linspace(0, 1, 40),
)


@pytest.fixture(scope="module")
def results(toy):
    _, high, zs = toy
    surrogate, indices = bj.fit(*toy, 6), bj.sobol_indices(high, INPUTS, 64, key=KEY)
    return {
        "error_by_rank": bj.validate(surrogate, high, zs[:8]),
        "profiles": {"$\\bad{$": high(zs[0]), "surrogate": surrogate(zs[0])},
        "statistics": bj.statistics(high, INPUTS, 64, key=KEY, quantiles=[0.1, 0.9]),
        "control_variate_mean": bj.control_variate_mean(surrogate, high, INPUTS, 64, 8, key=KEY),
        "sobol_indices": indices,
        "sobol_profiles": indices,
        "sensitivity": bj.sensitivity(high, INPUTS),
        "derivative_measures": bj.derivative_measures(high, INPUTS, 16, key=KEY),
        "active_subspace": bj.active_subspace(high, INPUTS, 16, key=KEY),
        "calibration": bj.calibrate(high, high(zs[0]), INPUTS, 0.01),
    }


@pytest.mark.parametrize("name", sorted(set(bj.plot.__all__) - {"field"}))  # see test_maps
def test_each_plot_is_labelled_takes_an_axes_and_keeps_text_as_text(results, name):
    draw, result = getattr(bj.plot, name), results[name]
    axes = np.ravel(draw(result))
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.has_data() for ax in axes)
    axes[0].figure.savefig(io.BytesIO(), dpi=30)
    ax = plt.subplots()[1]
    assert draw(result, ax=ax) is ax
    assert name == "profiles" or len(repr(result).splitlines()) < 10


def test_the_curve_is_the_data(results):
    ax = bj.plot.statistics(results["statistics"], X, field="b")
    np.testing.assert_array_equal(ax.lines[0].get_data(), [X, results["statistics"].mean["b"]])
