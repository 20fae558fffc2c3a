"""Runs made elsewhere, in the forms that users hold them."""

import numpy as np
import pandas as pd
import pytest

import bifijax as bj

X, RATES = np.linspace(0, 1, 20), np.array([0.5, 1, 2, 3])


def runs(rates):
    phase = np.outer(rates, X)
    return np.exp(-phase), np.exp(-phase) + 0.1 * np.sin(5 * phase)


@pytest.mark.parametrize("method", ["projection", "corrected"])
@pytest.mark.parametrize("repeats", [RATES, RATES[:1], RATES * (1 + 1e-4)])
def test_duplicate_runs_do_not_shrink_the_error_estimate(method, repeats):
    once = bj.Surrogate.from_snapshots(None, *runs(RATES), method)
    twice = bj.Surrogate.from_snapshots(None, *runs(np.r_[RATES, repeats]), method)
    assert twice.error_estimate == pytest.approx(float(once.error_estimate), rel=1e-6)


def test_a_list_of_runs_is_not_read_transposed():
    low, _ = runs(RATES)
    expected = bj.select(low, 3).indices
    with pytest.warns(UserWarning, match="read as runs"):
        np.testing.assert_array_equal(bj.select(list(low), 3).indices, expected)
    records = [{"profile": row, "zero": 0.0} for row in low]
    np.testing.assert_array_equal(bj.select(records, 3).indices, expected)


def test_the_sweep_of_a_model_that_returns_a_list_is_read_by_field():
    fields = bj.sweep(lambda z: [z[0], z[0] ** 2], RATES[:, None])
    expected = bj.select(np.column_stack(fields), 2).indices
    np.testing.assert_array_equal(bj.select(fields, 2).indices, expected)


def test_reconstruct_takes_frames_by_their_columns_and_takes_lists():
    low, high = runs(RATES)
    frame = pd.DataFrame(low).add_prefix("x")
    surrogate = bj.Surrogate.from_snapshots(None, frame, pd.DataFrame(high))
    for given in frame, frame.iloc[:, ::-1], low.tolist(), list(low):
        np.testing.assert_allclose(surrogate.reconstruct(given), high, rtol=1e-8)
    np.testing.assert_allclose(surrogate.reconstruct(frame.iloc[2, ::-1]), high[2], rtol=1e-8)
    with pytest.raises(ValueError, match="no column x3"):
        surrogate.reconstruct(frame.drop(columns="x3"))
