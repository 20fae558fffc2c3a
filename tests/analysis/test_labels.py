"""Labelled inputs, outputs and measurements go by name, and results come back with labels."""

import collections
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bifijax as bj

KEY = jax.random.key(0)
INPUTS = bj.Inputs({"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)})
FRAME = pd.DataFrame(np.random.default_rng(0).random((24, 2)), columns=["b", "a"])
Y = 3 * FRAME.a + FRAME.b**2
X = jnp.linspace(0, 1, 5)


@INPUTS.by_name
def formula(b, a):
    return 3 * a + b**2


@INPUTS.by_name
def fields(a, b):
    return {"curve": a * X + b**2, "flux": a * b + a}


@pytest.fixture(scope="module", params=["by_name", "polynomial", "surrogate", "saved"])
def model(request, tmp_path_factory):
    if request.param == "by_name":
        return formula
    if request.param == "polynomial":
        return bj.Polynomial.from_data(INPUTS, FRAME, Y)

    def plain(z):
        return 3 * z[0] + z[1] ** 2

    surrogate = bj.fit(plain, plain, FRAME[["a", "b"]], 3, "corrected")  # named by the columns
    if request.param == "surrogate":
        return surrogate
    bj.save(path := tmp_path_factory.mktemp("named") / "surrogate.npz", surrogate)
    return bj.load(path, plain)


def test_one_input_goes_by_name(model):
    row = {"b": 0.9, "a": 0.1}
    forms = [row, pd.Series(row), xr.Dataset(row), xr.DataArray(pd.Series(row))]
    forms += [collections.namedtuple("Row", row)(**row), pd.Series(row | {"y": 7.0}), [0.1, 0.9]]
    assert [float(model(z)) for z in forms] == pytest.approx([1.11] * len(forms))
    assert jax.grad(model)(row) == pytest.approx({"a": 3, "b": 1.8})


def test_a_table_of_inputs_goes_by_name(model):
    shuffled = {"b": FRAME.b, "a": FRAME.a[::-1]}
    forms = FRAME, FRAME.to_xarray(), xr.DataArray(FRAME).T, FRAME.to_records()
    forms += FRAME.to_dict("records"), list(FRAME.itertuples()), pd.concat({"in": FRAME}, axis=1)
    np.testing.assert_allclose(bj.sweep(jax.jit(model), [row for _, row in FRAME.iterrows()]), Y)
    for zs in forms:
        np.testing.assert_allclose(bj.sweep(model, zs), Y)
    np.testing.assert_allclose(bj.sweep(model, shuffled), Y[::-1])


def test_measurements_that_nearly_name_the_fields_are_not_read_in_another_order():
    gauge = INPUTS.by_name(lambda a, b: {"T_wall": a, "T_gas": b})
    with pytest.raises(ValueError, match="fields are T_gas, T_wall"):
        bj.calibrate(gauge, pd.Series({"T_wall [K]": 0.2, "t_gas": 0.8}), INPUTS, 0.01)


def test_a_table_with_no_name_in_common_goes_by_position(model):
    np.testing.assert_allclose(bj.sweep(model, FRAME[["a", "b"]].set_axis(["p", "q"], axis=1)), Y)


@pytest.mark.parametrize(
    ("z", "cause"),
    [
        (pd.Series({"a": 0.1, "c": 0.9}), "no column for b, and has the unknown c"),
        ({"a": 0.1, "b": 0.9, "c": 1.0}, "unknown c"),
        ({"p": 0.1, "q": 0.9}, "Rename"),
        (pd.Series({"B (m)": 0.9, "A (m)": 0.1}), "Rename"),
        (pd.Series([0.1, 0.9, 0.2], ["a", "b", "a"]), "'a' twice"),
    ],
)
def test_a_partial_match_is_refused(model, z, cause):
    with pytest.raises(ValueError, match=cause):
        model(z)


def test_an_analysis_refuses_the_inputs_in_another_order(model):
    for names in "ba", "cab":
        with pytest.raises(ValueError, match="takes a, b, but"):
            bj.statistics(model, bj.Inputs.uniform(list(names)), 8, key=KEY)


def test_by_name_checks_the_arguments_and_keeps_numpy_numbers():
    with pytest.raises(ValueError, match="must take the inputs a, b by name"):
        INPUTS.by_name(lambda a, c: a)
    with pytest.raises(ValueError, match="does not know its inputs' names"):
        bj.sweep(lambda z: z, {"a": [1.0]})
    outside = INPUTS.by_name(lambda a, **others: float(f"{a:.1f}"))
    np.testing.assert_allclose(bj.sweep(outside, FRAME), FRAME.a.round(1))
    assert pickle.loads(pickle.dumps(INPUTS.by_name(dict)))([1.0, 2.0]) == {"a": 1, "b": 2}


def test_a_model_and_a_case_know_their_names(small_case):
    problem = INPUTS.by_name(
        lambda a, b: bj.Problem(bj.Mesh(4), bj.Maxwellian(a, 0.0, scale[0] * b), 1.0, 0.01)
    )
    scale, model = [1.0], bj.Model(problem, bj.Euler(), lambda s: s.moments.temperature[0])
    assert model({"b": 2.0, "a": 1.0}) == pytest.approx(2)
    scale[0] = 3.0  # which a sweep must see
    np.testing.assert_allclose(bj.sweep(model, {"b": [2.0], "a": [1.0]}), [6])
    z = np.linspace(-1, 1, small_case.inputs.dim)
    backwards = pd.Series(z, small_case.inputs.names)[::-1]
    np.testing.assert_array_equal(small_case.low(backwards).density, small_case.low(z).density)


def test_runs_are_paired_by_their_index():
    outputs = pd.DataFrame({"y": Y}).sample(frac=1, random_state=0)
    for zs, given in (
        (FRAME, outputs),
        (FRAME.to_xarray(), outputs.to_xarray()),
        (FRAME, {**outputs}),
    ):
        assert bj.Polynomial.from_data(INPUTS, zs, given).error_estimate["y"] < 1e-8
    with pytest.raises(ValueError, match="only in part"):
        bj.Polynomial.from_data(INPUTS, FRAME.set_axis(FRAME.index + 5), outputs)
    with pytest.warns(UserWarning, match="paired in order"):
        bj.Polynomial.from_data(INPUTS, FRAME[::-1], Y[::-1].reset_index(drop=True))


def test_snapshots_are_paired_by_their_index_and_their_columns():
    low, high = FRAME[:2], 2 * FRAME[:2]
    surrogate = bj.Surrogate.from_snapshots(None, low, high[::-1], "corrected")
    np.testing.assert_allclose(surrogate.reconstruct(FRAME[["a", "b"]]), 2 * FRAME)
    with pytest.raises(ValueError, match="Reorder"):
        bj.Surrogate.from_snapshots(None, low, high[["a", "b"]], "corrected")


def test_measurements_and_points_go_by_name():
    pair = INPUTS.by_name(lambda a, b: {"sum": a + b, "double": 2 * a})
    observed, noise = (
        pd.Series({"sum": 1.0, "double": 0.6}),
        pd.Series({"sum": 1e-4, "double": 1e-3}),
    )
    found = bj.calibrate(pair, observed, INPUTS, noise, initial={"b": 0.6, "a": 0.2})
    np.testing.assert_allclose([found.z, found.std], [[0.3, 0.7], [5e-4, 5.1e-4]], rtol=0.01)
    with pytest.raises(ValueError, match="no field 'twice'"):
        bj.calibrate(pair, observed.rename({"double": "twice"}), INPUTS, 0.01)
    assert bj.sensitivity(formula, INPUTS, FRAME.iloc[0]).value == pytest.approx(Y[0])


def test_fields_with_a_shared_name_in_another_place_are_refused():
    with pytest.raises(ValueError, match="same fields"):
        bj.fit(lambda z: {"a": z, "b": z}, lambda z: {"b": z, "c": z}, FRAME, 2, "corrected")


def rough(z):
    return jax.tree.map(lambda x: x + 0.01 * z[1] ** 3, fields(z))


def validation():
    return bj.validate(bj.fit(rough, fields, FRAME, 8, "informed"), fields, FRAME[:3])


@pytest.mark.parametrize(
    ("analyse", "row", "column", "variable", "place"),
    [
        (
            lambda: bj.statistics(fields, INPUTS, 64, key=KEY, quantiles=(0.1, 0.9)),
            "curve[3]",
            "90%",
            "curve_quantile",
            {"level": 0.9, "curve_dim_0": 3},
        ),
        (
            lambda: bj.sobol_indices(fields, INPUTS, 64, key=KEY, second_order=True),
            ("curve[3]", "b"),
            "total_upper",
            "curve_total_upper",
            {"input": "b", "curve_dim_0": 3},
        ),
        (
            lambda: bj.sensitivity(formula, INPUTS),
            ("output", "b"),
            "scaled",
            "scaled",
            {"input": "b"},
        ),
        (
            lambda: bj.derivative_measures(fields, INPUTS, 16, key=KEY),
            ("flux", "a"),
            "total_bound",
            "flux_total_bound",
            {"input": "a"},
        ),
        (
            lambda: bj.active_subspace(fields, INPUTS, 16, key=KEY),
            2,
            "a",
            "component",
            {"direction": 2, "input": "a"},
        ),
        (
            lambda: bj.calibrate(fields, fields([0.3, 0.6]), INPUTS, 0.01),
            "b",
            "z",
            "z",
            {"input": "b"},
        ),
        (
            lambda: bj.exceedance(formula, INPUTS, 2.0, 64, key=KEY),
            "output",
            "upper",
            "upper",
            {"output": "output"},
        ),
        (
            lambda: bj.estimate_mean([fields, rough], INPUTS, 40, [1, 0.1], key=KEY),
            "flux",
            "mean",
            "flux_mean",
            {},
        ),
        (
            lambda: bj.control_variate_mean(rough, fields, INPUTS, 64, 8, key=KEY),
            "flux",
            "lower",
            "flux_lower",
            {},
        ),
        (validation, "curve", "low_error", "curve_low_error", {}),
    ],
)
def test_every_result_is_a_frame_a_dataset_and_a_table(analyse, row, column, variable, place):
    result = analyse()
    value = result.to_frame().loc[row, column]
    assert value != 0
    assert value == result.to_xarray()[variable].sel(place)
    assert "<table>" in result._repr_html_()


def test_a_frame_holds_the_result_s_own_numbers():
    frame = bj.sensitivity(fields, INPUTS, {"a": 0.3, "b": 0.6}).to_frame()["derivative"].unstack()
    np.testing.assert_allclose(frame, [*([x, 1.2] for x in X), [1.6, 0.3]])


def test_a_table_marks_a_curve_and_keeps_names_as_text():
    result = bj.statistics(lambda z: {"<b>$x$": z[0], "curve": z[0] * X}, INPUTS, 8, key=KEY)
    assert "curve (rms of 5)" in repr(result)
    assert "&lt;b&gt;<span>$</span>x" in result._repr_html_()
