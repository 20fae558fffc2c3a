import jax
import numpy as np
import pytest
import scipy.linalg

import bifijax as bj


@pytest.mark.parametrize("scale", [1e-200, 1e-8, 1.0, 1e200])
def test_the_pivots_are_those_of_scipy(scale):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        matrix = rng.normal(size=(80, 30)) * 0.4 ** np.arange(30) @ rng.normal(size=(30, 50))
        triangle, pivots = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
        picks = bj.select(scale * matrix, 20)
        np.testing.assert_array_equal(picks.indices, pivots[:20])
        np.testing.assert_allclose(
            picks.distances / scale, np.abs(np.diag(triangle))[:20], rtol=1e-6
        )


def test_no_row_is_picked_twice_past_the_numerical_rank():
    picks = bj.select(np.outer(np.arange(6.0), np.ones(3)), 6)
    assert sorted(picks.indices.tolist()) == list(range(6))
    assert np.all(picks.distances[1:] < 1e-14)


def test_weights_scale_the_squares():
    rng = np.random.default_rng(0)
    big, small = rng.normal(size=(2, 30, 8))
    found = bj.select({"big": big, "small": 1e-6 * small}, 6, {"small": 1e12})
    np.testing.assert_array_equal(found.indices, bj.select(np.hstack([big, small]), 6).indices)


def test_a_failed_row_never_enters():
    matrix = np.diag([1.0, 2, np.nan, 3])
    with pytest.raises(ValueError, match="row 2"):
        bj.select(matrix, 2)
    assert jax.jit(lambda m: bj.select(m, 3).indices)(matrix).tolist() == [3, 1, 0]
    with pytest.raises(ValueError, match="only 4 candidates"):
        bj.select(np.eye(4), 5)


def test_memory_is_linear_in_the_candidates():
    shape = jax.ShapeDtypeStruct((100_000, 20), float)
    program = jax.jit(lambda matrix: bj.select(matrix, 10)).lower(shape).compile()
    assert program.memory_analysis().temp_size_in_bytes < 5 * 8 * shape.size
