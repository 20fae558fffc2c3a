"""The informed method sees z, and no fit hides that it is no better than its cheap model."""

import pathlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bifijax as bj

KEYS = jax.random.split(jax.random.key(0))
INPUTS = bj.Inputs(
    {"n": stats.lognorm(0.2, scale=4e21)} | dict.fromkeys("ab", stats.uniform(-1, 2))
)
CANDIDATES, FRESH = INPUTS.sample(100, key=KEYS[0]), INPUTS.sample(50, key=KEYS[1])


def low(z):
    """It confuses a with b."""
    flux = z[0] / 1e20 * (1 + 0.1 * (z[1] + z[2]))
    return {"flux": flux, "profile": jnp.exp(-jnp.linspace(0, 1, 12) * flux / 40)}


def high(z):
    cheap = low(z)
    flux = cheap["flux"] * (1.02 + 0.01 * jnp.sin(z[2]))
    return {"flux": flux, "profile": cheap["profile"] + 0.01 * z[1] * jnp.linspace(0, 1, 12)}


def flux_of(model):
    return lambda z: model(z)["flux"]


@pytest.fixture(scope="module")
def informed():
    return bj.fit(low, high, CANDIDATES, 10, "informed")


def test_it_sees_an_input_that_the_cheap_model_confuses_with_another(informed):
    found = bj.validate(informed, high, FRESH)
    for name in "flux", "profile":
        assert found.error[name] < found.low_error[name] / 30
        assert found.by_rank[name][-1] == pytest.approx(float(found.error[name]), rel=1e-3)
    assert 0.25 < found.estimate["flux"] / found.error["flux"] < 10


@pytest.mark.parametrize("x64", [True, False])
def test_a_scalar_needs_no_profile(x64):
    with jax.enable_x64(x64):
        surrogate = bj.fit(flux_of(low), flux_of(high), np.asarray(CANDIDATES), 10, "informed")
        found = bj.validate(surrogate, flux_of(high), np.asarray(FRESH))
    assert surrogate.rank == 10
    assert found.error < found.low_error / 30


@pytest.mark.parametrize("seed", range(3))
def test_a_scalar_s_alpha_cannot_hide_its_error_in_a_few_runs(seed):
    inputs = bj.Inputs(
        {"b": stats.uniform(1, 1), "a": stats.norm(1.5, 0.1), "c": stats.lognorm(0.3)}
    )

    def cheap(z):
        return {"T": z[1] * jnp.exp(-z[0] * jnp.linspace(0, 1, 20)), "q": z[1] * z[0]}

    def dear(z):
        return cheap(z) | {"q": z[1] * z[0] * (1 + 0.1 * z[2])}

    zs = inputs.sample(250, key=jax.random.key(seed))
    fitted = bj.fit(cheap, dear, zs[:200], 12, "informed", tolerance={"q": 1e-2})
    assert bj.validate(fitted, dear, zs[200:]).error["q"] < 1e-2
    few = bj.validate(fitted.truncate(4), dear, zs[200:])
    assert few.estimate["q"] > few.error["q"] / 20
    with warnings.catch_warnings(action="ignore"):
        blind = bj.validate(bj.fit(cheap, dear, zs[:200], 8, "corrected"), dear, zs[200:])
    assert blind.estimate["q"] > blind.error["q"] / 5


def test_it_passes_through_its_runs(informed):
    found = informed.reconstruct(informed.low_snapshots, informed.points)
    for name, values in informed.high_snapshots.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7)
    np.testing.assert_allclose(
        informed.coefficients(informed.points[3])["flux"], np.eye(10)[3], atol=1e-5
    )


def test_where_z_adds_nothing_it_is_as_good_as_the_corrected_method(small_case):
    cheap, dear, zs = small_case.low, small_case.high, small_case.inputs.sample(108, key=KEYS[0])
    own, corrected = (
        bj.validate(bj.fit(cheap, dear, zs[:100], 12, method), dear, zs[100:]).error
        for method in ("informed", "corrected")
    )
    assert np.max(np.divide(jax.tree.leaves(own), jax.tree.leaves(corrected))) < 1.3


def test_it_is_differentiable_and_a_whole_fit_compiles(informed):
    z = FRESH[0]
    slopes = [jax.jit(jax.grad(flux_of(model)))(z) for model in (informed, high)]
    np.testing.assert_allclose(*slopes, rtol=0.02)

    def answer(gain):
        return bj.fit(flux_of(low), lambda z: gain * high(z)["flux"], CANDIDATES, 10, "informed")(z)

    value, slope = jax.jit(jax.value_and_grad(answer))(2.0)
    assert [value / 2, slope] == pytest.approx([float(high(z)["flux"])] * 2, rel=2e-3)


def test_it_is_saved_cut_short_and_extended(informed, tmp_path):
    bj.save(tmp_path / "few.npz", informed.truncate(6))
    few = bj.load(tmp_path / "few.npz", low)
    assert few(FRESH[0])["flux"] == pytest.approx(float(informed.truncate(6)(FRESH[0])["flux"]))
    more = bj.fit(low, high, CANDIDATES, 10, start=few)
    assert (more.method, more.indices.tolist()) == ("informed", informed.indices.tolist())
    grown = bj.fit(low, high, CANDIDATES, 20, start=few, relative_tolerance=1e-3)
    assert 6 <= grown.rank < 20
    assert bj.validate(grown, high, FRESH).error["flux"] < 40 * 2e-3


def test_a_file_of_version_2_opens():
    saved = bj.load(pathlib.Path(__file__).parents[1] / "fixtures" / "surrogate_v2.npz", low)
    found = saved({"b": 0.5, "a": -0.3, "n": 4.2e21})["flux"]
    assert found == pytest.approx(43.8893, rel=1e-5)
    assert found == pytest.approx(float(high(jnp.array([4.2e21, -0.3, 0.5]))["flux"]), rel=1e-3)


def test_runs_from_elsewhere_need_their_points_and_may_repeat():
    zs = jnp.vstack([CANDIDATES[:12], CANDIDATES[:2]])
    runs = bj.sweep(low, zs), bj.sweep(high, zs)
    with pytest.raises(ValueError, match="Give points"):
        bj.Surrogate.from_snapshots(low, *runs, "informed")
    surrogate = bj.Surrogate.from_snapshots(low, *runs, "informed", weights="balanced", points=zs)
    found = bj.validate(surrogate, high, FRESH)
    assert found.error["flux"] < min(found.low_error["flux"] / 10, 10 * found.estimate["flux"])


def test_what_it_cannot_do_is_refused(informed):
    with pytest.raises(ValueError, match=r"reconstruct\(low_output, z\)"):
        informed.reconstruct(low(FRESH[0]))
    with pytest.raises(ValueError, match="z must have shape"):
        informed.reconstruct(low(FRESH[0]), FRESH)
    with pytest.raises(ValueError, match="Use validate"):
        bj.hampton_estimate(informed, high, CANDIDATES)
    with pytest.raises(ValueError, match="same fields"):
        bj.fit(low, flux_of(high), CANDIDATES, 4, "informed")


def test_novelty_shows_an_input_beyond_the_candidates(informed):
    assert informed.novelty(CANDIDATES[0]) <= 1 < 2 < informed.novelty(jnp.array([4e21, 3.0, -3.0]))


@pytest.mark.parametrize("method", ["projection", "corrected"])
def test_a_fit_that_gains_nothing_says_so(method):
    def unseen(z):
        return low(z)["profile"] + 1e-3 * (z[1] - z[2]) * jnp.linspace(0, 1, 12)

    with pytest.warns(UserWarning, match="no better than its cheap model"):
        bj.fit(lambda z: low(z)["profile"], unseen, CANDIDATES, 6, method)


def test_a_start_on_wider_candidates_makes_runs_to_judge_them():
    x, inputs = jnp.linspace(0, 1, 60), bj.Inputs.uniform(3)

    def front(steepness, waves):
        def model(z):
            ripple = 0.1 * z[2] * jnp.sin(waves * x)
            return jnp.tanh((x - 0.5 - 0.2 * z[0]) * (steepness + 2 * z[1])) + ripple

        return model

    cheap, dear, wide = front(5.5, 8.5), front(6.0, 9.0), inputs.sample(200, key=KEYS[0])
    start = bj.fit(cheap, dear, 0.3 * wide, 8, "corrected")
    with pytest.warns(UserWarning, match="Raise rank to 11"):
        bj.fit(cheap, dear, wide, 8, start=start)
    fitted = bj.fit(cheap, dear, wide, 30, "informed", start=start, tolerance=5e-3)
    assert fitted.rank >= 11
    assert bj.validate(fitted, dear, inputs.sample(100, key=KEYS[1])).error < 2 * 5e-3


@pytest.mark.long
@pytest.mark.parametrize("has_profiles", [True, False])
def test_ten_runs_find_the_gauge_s_heat_flux(has_profiles):
    case = bj.cases.gauge()
    cheap, dear = (
        model if has_profiles else lambda z, model=model: {"heat_flux": model(z)["heat_flux"]}
        for model in (case.low, case.high)
    )
    surrogate = bj.fit(cheap, dear, case.inputs.sample(500, key=KEYS[0]), 10, "informed")
    found = bj.validate(surrogate, dear, case.inputs.sample(50, key=KEYS[1]))
    assert found.error["heat_flux"] < 3.5e-4 * found.high_outputs["heat_flux"].mean()
    assert 0.25 < found.estimate["heat_flux"] / found.error["heat_flux"] < 4


@pytest.mark.long
@pytest.mark.parametrize("solver", [bj.Euler, bj.Shakhov])
@pytest.mark.parametrize("name", ["double_peak", "sod", "mixed_regime"])
def test_on_the_paper_s_cases_it_is_hardly_worse_than_the_corrected_method(name, solver):
    case = getattr(bj.cases, name)()
    cheap = case.low if solver is bj.Euler else case.matched(solver)
    candidates, fresh = case.inputs.sample(500, key=KEYS[0]), case.inputs.sample(16, key=KEYS[1])
    own, corrected = (
        bj.validate(bj.fit(cheap, case.high, candidates, 20, method), case.high, fresh).by_rank
        for method in ("informed", "corrected")
    )
    assert np.max(np.divide(*map(jax.tree.leaves, (own, corrected)))[:, [9, 19]]) < 1.3
