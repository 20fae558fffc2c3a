import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bifijax as bj
from bifijax.surrogate.polynomial.orthonormal import bases
from experiments.reference import functions

KEY, ISHIGAMI = jax.random.key(0), functions.ishigami()
SQUARE = bj.Inputs.uniform(["a", "b"])
POINTS = np.random.default_rng(0).uniform(-1, 1, (40, 2))


def true_error(fitted, model, inputs):
    zs = inputs.sample(8000, key=jax.random.key(1))
    return float(np.sqrt(np.mean((bj.sweep(fitted, zs) - bj.sweep(model, zs)) ** 2)))


def test_normal_and_uniform_inputs_get_hermite_and_legendre():
    (basis, *_), k = bases([stats.norm(3, 2), stats.uniform(0, 4)]), np.arange(13)
    hermite = special.eval_hermitenorm(k, 0.7) / np.sqrt(special.factorial(k))
    legendre = special.eval_legendre(k, 0.5) * np.sqrt(2 * k + 1)
    np.testing.assert_allclose(
        basis.values(np.array([4.4, 3]))[:, :13], [hermite, legendre], atol=1e-9
    )


@pytest.mark.parametrize(
    "distribution",
    [
        stats.lognorm(0.5, scale=2),
        stats.beta(0.5, 3),
        stats.gamma(2),
        stats.loguniform(1e-3, 1),
        stats.triang(0.3),
        stats.truncnorm(-1, 2),
        stats.t(12),
        stats.poisson(3),
        stats.bernoulli(0.3),
    ],
    ids=lambda d: d.dist.name,
)
def test_a_cubic_has_its_exact_moments_in_any_distribution(distribution):
    inputs = bj.Inputs({"x": distribution, "gap": 2.0, "y": stats.norm(1, 1)})
    zs = np.asarray(inputs.sample(60, key=KEY))
    m = [distribution.moment(k) for k in range(5)]
    mean = m[2] + 2
    for degree in 3, None:
        fitted = bj.Polynomial.from_data(inputs, zs, zs[:, 0] ** 2 * zs[:, 2] + zs[:, 1], degree)
        np.testing.assert_allclose([fitted.mean, fitted.std**2], [mean, 2 * m[4] - m[2] ** 2], 1e-5)


def test_an_input_without_a_variance_and_one_that_spans_decades():
    inputs = bj.Inputs({"x": stats.cauchy(), "n": stats.loguniform(1e15, 1e25)})
    fitted = bj.polynomial(lambda z: jnp.arcsinh(z[0] / 2) + jnp.log10(z[1]), inputs, 32, key=KEY)
    spread = stats.cauchy().expect(lambda x: np.arcsinh(x / 2) ** 2)
    np.testing.assert_allclose([fitted.mean, fitted.std**2], [20, spread + 100 / 12], 1e-5)


@pytest.mark.parametrize("count", [2, 5])
def test_the_moments_of_correlated_inputs(count):
    matrix = 0.6 + 0.4 * np.eye(count)
    inputs = bj.Inputs({f"z{i}": stats.lognorm(0.3) for i in range(count)}, correlation=matrix)
    fitted = bj.polynomial(lambda z: z[0] * z[1], inputs, 64, key=KEY, degree=2)
    exact = stats.lognorm(0.3 * 3.2**0.5)
    np.testing.assert_allclose([fitted.mean, fitted.std], [exact.mean(), exact.std()], 3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_ishigami_from_200_random_points(seed):
    model, inputs = ISHIGAMI[:2]
    fitted = bj.polynomial(model, inputs, 200, key=jax.random.key(seed), design="random")
    error = true_error(fitted, model, inputs)
    assert error < 1e-6 * ISHIGAMI.std
    assert 1 / 4 < fitted.error_estimate / error < 4
    np.testing.assert_allclose([fitted.mean, fitted.std], [ISHIGAMI.mean, ISHIGAMI.std], 1e-6)


def test_thirty_inputs_get_few_terms():
    def model(z):
        return z[0] + z[3] ** 2 + z[7] * z[20] * z[0] + 0.01 * z.sum()

    fitted = bj.polynomial(model, bj.Inputs.uniform(30), 200, key=KEY)
    assert len(fitted.terms) == 33
    assert fitted.std**2 == pytest.approx((1.01**2 + 29e-4) / 3 + 4 / 45 + 1 / 27)


def test_noise_is_not_fitted_and_is_admitted():
    rng = np.random.default_rng(0)
    zs, noise = rng.uniform(-1, 1, (150, 5)), rng.normal(size=(2, 150))
    outputs = {"signal": zs[:, 0] + zs[:, 1] ** 2 + 0.1 * noise[0], "noise": noise[1]}
    with pytest.warns(UserWarning, match=r"standard deviation: noise \d+%\. "):
        fitted = bj.Polynomial.from_data(bj.Inputs.uniform(5), zs, outputs)
    assert len(fitted.terms) < 7
    assert fitted.error_estimate == pytest.approx({"signal": 0.1, "noise": 1}, rel=0.2)


def test_repeated_points_do_not_predict_each_other():
    outputs = np.abs(POINTS[:, 0]) + POINTS[:, 1]
    once = bj.Polynomial.from_data(SQUARE, POINTS, outputs)
    twice = bj.Polynomial.from_data(SQUARE, np.tile(POINTS, (2, 1)), np.tile(outputs, 2))
    assert twice.error_estimate == pytest.approx(float(once.error_estimate))


def test_whole_fields_in_si_units_under_every_transformation():
    inputs, x = (
        bj.Inputs({"n": stats.lognorm(0.2, scale=4e21), "T": stats.norm(353, 3)}),
        np.arange(20),
    )

    def model(z):
        gas = {
            "density": z[0] * jnp.exp(-x * z[1] / 7000),
            "walls": jnp.array([z[0], 1e-10 / z[1]]),
        }
        return gas | {"mass": 1.5 + 0 * z[0], "rest": jnp.zeros(2) * z[0]}

    fitted, z = bj.polynomial(model, inputs, 64, key=KEY), np.array([5e21, 350.0])
    for transform in jax.jit, jax.jacfwd, jax.jacrev:
        found, exact = transform(fitted)(z), transform(model)(z)
        for name, values in exact.items():
            scale = np.abs(model(z)[name])[..., None] / (1 if transform is jax.jit else z)
            gap = np.abs(found[name] - values)
            assert np.all(gap <= 1e-4 * (scale[..., 0] if transform is jax.jit else scale))
    assert (fitted.mean["mass"], fitted.std["mass"], fitted.error_estimate["mass"]) == (1.5, 0, 0)
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(jax.vmap(copy)(z[None])["walls"][0], fitted(z)["walls"])
    with jax.enable_x64(False):
        rough = bj.polynomial(model, inputs, 64, key=KEY)
        np.testing.assert_allclose(rough(z.copy())["density"], z[0] * np.exp(-x / 20), 1e-4)


def test_data_frames_are_matched_by_name():
    zs = pd.DataFrame({"b": POINTS[:, 1], "other": 1.0, "a": POINTS[:, 0]})
    fitted = bj.Polynomial.from_data(SQUARE, zs, pd.DataFrame({"flux": zs.a + 2 * zs.b}))
    indices = bj.sobol_indices(fitted, SQUARE, 1024, key=KEY)
    np.testing.assert_allclose(indices.total["flux"], [0.2, 0.8], atol=0.01)


@pytest.mark.parametrize(
    ("zs", "doubt"),
    [
        (POINTS * [0.5, 1], "of its distribution the fit is extrapolated"),
        (POINTS * [2, 1], "beyond its distribution's range"),
        (POINTS[:, [0, 0]], "a and b have a correlation of 1.00"),
        (POINTS * np.tile(np.eye(2), (20, 1)), "one input at a time"),
    ],
)
def test_runs_that_cover_the_inputs_badly_get_a_warning(zs, doubt):
    with pytest.warns(UserWarning, match=doubt):
        bj.Polynomial.from_data(SQUARE, zs, zs.sum(axis=1))


@pytest.mark.parametrize(
    ("zs", "outputs", "degree", "cause"),
    [
        (POINTS[:3], np.ones(3), None, "3 points are too few for any polynomial"),
        (np.tile(POINTS[:3], (30, 1))[:9], np.ones(9), None, "3 distinct points"),
        (POINTS, np.ones(40), 8, "too few for degree=8.*at least 46"),
        (POINTS, np.ones(39), None, "40 rows in zs and 39"),
        (POINTS, np.r_[np.nan, np.ones(39)], None, "not finite.*row 0"),
        (POINTS + 300, np.ones(40), None, "Check the units"),
        (POINTS * [1, 0], np.ones(40), None, "b is 0 in every run"),
        (POINTS.T, np.ones(40), None, r"shape \(n, 2\)"),
    ],
)
def test_bad_data_is_named(zs, outputs, degree, cause):
    with pytest.raises(ValueError, match=cause):
        bj.Polynomial.from_data(SQUARE, zs, outputs, degree)


def test_too_few_points_cost_no_run():
    with pytest.raises(ValueError, match="too few"):
        bj.polynomial(pytest.fail, SQUARE, 3, key=KEY, jit=False)


def test_it_refuses_inputs_that_it_was_not_fitted_to():
    spread = stats.norm(1, 0.1)
    fitted = bj.polynomial(lambda z: z[0] * z[1], bj.Inputs({"a": spread, "k": 2.0}), 16, key=KEY)
    assert np.isnan(jax.vmap(fitted)(jnp.array([[1.0, 2.0], [1.0, 5.0]]))).tolist() == [False, True]
    with pytest.raises(ValueError, match="k fixed at 2"):
        fitted([1.0, 5.0])
    with pytest.raises(ValueError, match="k fixed at 2"):
        bj.statistics(fitted, bj.Inputs({"a": spread, "k": spread}), 64, key=KEY)
    with pytest.raises(ValueError, match="in the order k, a"):
        bj.sobol_indices(fitted, bj.Inputs({"k": 2.0, "a": spread}), 64, key=KEY)


def test_outputs_beyond_float32_are_named():
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match=r"float32 cannot hold.*x64"):
            bj.Polynomial.from_data(SQUARE, POINTS, 1e43 * POINTS[:, 0])
        with pytest.warns(UserWarning, match="float32 rounds to zero"):
            bj.Polynomial.from_data(SQUARE, POINTS, 1e-51 * POINTS[:, 0])
