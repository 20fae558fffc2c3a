import jax
import numpy as np
import pytest

import bifijax as bj


@pytest.mark.parametrize("elements", [1, 4, 7])
def test_polynomials_are_integrated_and_interpolated_exactly(elements):
    mesh = bj.GradedMesh(elements, -1.0, 0.5) + bj.GradedMesh(2, 0.5, 2.0)
    x, at = mesh.centers, np.linspace(-1, 2, 12).reshape(3, 4)
    assert mesh.weights @ x**5 == pytest.approx(63 / 6)
    found = mesh.interpolate(np.stack([x**2, x], axis=1), at)
    np.testing.assert_allclose(found, np.stack([at**2, at], axis=-1), atol=1e-12)


def test_more_elements_refine_the_middle_and_the_ends():
    coarse, fine = (np.diff(bj.GradedMesh(n).edges) for n in (8, 16))
    assert fine.max() < 0.6 * coarse.max()
    assert fine.min() < 0.5 * coarse.min()


def test_a_traced_position_has_a_derivative_and_is_nan_outside():
    mesh = bj.GradedMesh()
    at = jax.jit(jax.value_and_grad(lambda x: mesh.interpolate(mesh.centers**2, x)))
    np.testing.assert_allclose(at(0.3), [0.09, 0.6])
    assert np.isnan(at(1.1)[0])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bj.GradedMesh(0), "elements"),
        (lambda: bj.GradedMesh(10**9), "at most"),
        (lambda: bj.GradedMesh() + bj.GradedMesh(4, 1.5, 2.0), "touch"),
        (lambda: bj.GradedMesh() + bj.GradedMesh(4, 1.0, 2.0, degree=3), "one degree"),
        (lambda: bj.GradedMesh().interpolate(np.ones(24), 1.2), "outside"),
        (lambda: bj.GradedMesh().interpolate(np.ones(8), 0.5), "24 points"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
