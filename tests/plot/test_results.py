import io
import itertools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.container import BarContainer
from scipy import stats

import bifijax as bj

INPUTS, KEY, X = (
    bj.Inputs.uniform(["$\\cost{$", "_b", "c"]),
    jax.random.key(0),
    np.linspace(0, 1, 40),
)


@pytest.fixture(scope="module")
def results(toy):
    """Of a model with two profiles and the scalar "c"."""
    low, profiles, zs = toy

    def high(z):
        return profiles(z) | {"c": 2 + z[0] + z[1] * z[2]}

    surrogate = bj.fit(low, high, zs, 6)
    indices = bj.sobol_indices(high, INPUTS, 64, key=KEY, second_order=True)
    return {
        "error_by_rank": bj.validate(surrogate, high, zs[:8]),
        "profiles": {"$\\bad{$": high(zs[0]), "surrogate": surrogate(zs[0])},
        "statistics": bj.statistics(high, INPUTS, 64, key=KEY, quantiles=[0.1, 0.9]),
        "control_variate_mean": bj.control_variate_mean(surrogate, high, INPUTS, 64, 8, key=KEY),
        "estimate_mean": bj.estimate_mean([high, surrogate], INPUTS, 20, [1, 0.1], key=KEY),
        "sobol_indices": indices,
        "histogram": bj.exceedance(high, INPUTS, 3.0, 500, key=KEY, field="c"),
        "history": {"$\\bad{$": np.outer(np.arange(5), X)},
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
    assert name in ("profiles", "history") or len(repr(result).splitlines()) < 10


def test_the_curve_is_the_data(results):
    ax = bj.plot.statistics(results["statistics"], X, field="b")
    np.testing.assert_array_equal(ax.lines[0].get_data(), [X, results["statistics"].mean["b"]])


@pytest.mark.parametrize(
    "name",
    [
        "profiles",
        "statistics",
        "control_variate_mean",
        "estimate_mean",
        "sobol_profiles",
        "sensitivity",
    ],
)
def test_a_scalar_gets_bars_and_no_lone_dot(results, name):
    ax = getattr(bj.plot, name)(results[name], field="c")
    assert any(isinstance(drawn, BarContainer) for drawn in ax.containers)
    assert not any(line.get_marker() == "o" for line in ax.lines)


def test_a_histogram_is_a_density_whose_red_part_is_the_probability():
    samples = 1e21 * np.random.default_rng(0).normal(size=4000)
    ax = bj.plot.histogram({"n": samples, "profile": np.ones((4000, 3))}, 2.5e21, unit="1/m³")
    areas = np.array([bar.get_width() * bar.get_height() for bar in ax.patches])
    is_red = np.array([bar.get_facecolor()[0] > 0.5 for bar in ax.patches])
    share = np.mean(samples > 2.5e21)
    np.testing.assert_allclose([areas.sum(), areas[is_red].sum()], [1, share])
    assert f"= {share:.3g}," in ax.get_legend().texts[0].get_text()
    assert (ax.get_yscale(), ax.get_xlabel()) == ("log", "n (1/m³)")
    assert "constant" in bj.plot.histogram([2.0] * 5).get_xlabel()
    for limit in 0, 1:
        bars = bj.plot.histogram([0, 0, 1, 2], limit).patches
        red = sum(b.get_width() * b.get_height() for b in bars if b.get_facecolor()[0] > 0.5)
        assert red == pytest.approx([0.5, 0.25][limit])
    for bad, cause in (np.ones((5, 3)), "scalar"), (np.array([1, np.nan]), "sample 1"):
        with pytest.raises(ValueError, match=cause):
            bj.plot.histogram(bad)


def test_a_history_has_x_across_and_time_upwards(small_case):
    problem = small_case.problem(np.zeros(15))
    solution = bj.solve(problem, bj.Euler(), save_at=[0, 0.02, 0.1])
    ax = bj.plot.history(solution, small_case.mesh, "velocity")
    np.testing.assert_array_equal(ax.collections[0].get_array(), solution.moments.velocity[..., 0])
    np.testing.assert_allclose([ax.get_xlim(), ax.get_ylim()], [[0, 1], [0, 0.1]], atol=1e-12)
    (line,) = bj.plot.history(solution.moments.density[:, 3], times=solution.times).lines
    np.testing.assert_array_equal(line.get_data(), [solution.times, solution.moments.density[:, 3]])
    with pytest.raises(ValueError, match="save_at"):
        bj.plot.history(jax.tree.map(lambda leaf: leaf[-1] if leaf.ndim else leaf, solution))


def test_a_calibration_of_inputs_thirty_orders_apart_shows_each():
    sizes = np.array([1e21, 1e-10])
    inputs = bj.Inputs({n: stats.norm(4 * s, s) for n, s in zip("nd", sizes)} | {"gap": 1e-3})
    found = bj.calibrate(lambda z: z[:2] / sizes, np.array([6.0, 2.0]), inputs, 1.0)
    ax = bj.plot.calibration(found, found.z)
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), [1, -1, 0], atol=1e-5)
    values = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert values == ["5e+21 ± 7.1e+20", "3e-10 ± 7.1e-11", "0.001, fixed"]


@pytest.mark.parametrize(
    "name", ["profiles", "statistics", "control_variate_mean", "estimate_mean", "sensitivity"]
)
def test_units_reach_the_axes_of_their_fields(results, name):
    *profiles, scalar = getattr(bj.plot, name)(
        results[name], X, unit={"a": "$K", "c": "Pa"}, x_label="x (mm)"
    )
    assert [ax.get_xlabel() for ax in profiles] == ["x (mm)"] * 2
    assert [ax.get_ylabel().endswith(r"(\$K)") for ax in profiles] == [True, False]
    assert "(Pa)" in scalar.get_xlabel()
    plt.close("all")


def test_lines_that_mean_different_things_differ_in_colour(results):
    models = ["Shakhov, 16 nodes", "Shakhov, 32 nodes", *"abcdefghij"]
    for ax in [
        bj.plot.statistics(results["statistics"], field="a"),
        bj.plot.profiles(dict.fromkeys(models, X)),
    ]:
        assert len({line.get_color() for line in ax.lines}) == len(ax.lines) > 2
    plt.close("all")


def test_each_field_has_its_own_scale_and_its_own_cheap_line():
    def model(z, gain=1.0):
        return {"drag": 1e-3 * gain * (2 + z[0]), "temperature": 300 * gain**2 * (2 + z[1])}

    def high(z):
        return model(z, 1.01)

    zs = INPUTS.sample(20, key=KEY)
    ax = bj.plot.error_by_rank(bj.validate(bj.fit(model, high, zs, 4, "corrected"), high, zs))
    surrogates, cheap = ax.lines[:2], ax.lines[2:]
    assert [line.get_color() for line in surrogates] == [line.get_color() for line in cheap]
    np.testing.assert_allclose([line.get_ydata()[0] for line in cheap], 1 - 1.01 ** -np.r_[1.0, 2])
    plt.close("all")


def test_the_band_of_statistics_is_between_its_quantiles(results):
    found = results["statistics"]
    (band,) = bj.plot.statistics(found, field="a").collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert [heights.min(), heights.max()] == [
        found.quantiles["a"].min(),
        found.quantiles["a"].max(),
    ]
    plt.close("all")


def test_a_prior_is_not_drawn_past_its_ends(results):
    bars = bj.plot.calibration(results["calibration"]).containers[0]
    np.testing.assert_allclose(
        [[bar.get_x(), bar.get_width()] for bar in bars], [[-(3**0.5), 12**0.5]] * 3
    )
    plt.close("all")


def test_the_ticks_of_small_sensitivities_do_not_overlap():
    ax = bj.plot.sensitivity(bj.sensitivity(lambda z: 1e-4 * (z[0] - 2 * z[1] + z[2]), INPUTS))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    plt.close("all")
