import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

FRESH = np.random.default_rng(1).uniform(-1, 1, (30, 3))


def flat(output):
    return np.concatenate(jax.tree.leaves(output), axis=-1)


@pytest.mark.parametrize("method", ["projection", "corrected"])
def test_it_interpolates_and_matches_least_squares(toy, method):
    low, high, candidates = toy
    surrogate = bj.fit(low, high, candidates, 6, method)
    cheap, expensive = (flat(bj.sweep(model, surrogate.points)) for model in (low, high))
    np.testing.assert_allclose(flat(jax.vmap(surrogate)(surrogate.points)), expensive, atol=1e-12)
    z, alpha = FRESH[0], np.repeat(jax.tree.leaves(surrogate.alpha), 40)
    c = np.linalg.lstsq(cheap.T, flat(low(z)))[0]
    np.testing.assert_allclose(surrogate.coefficients(z), c, atol=1e-9)
    exact = c @ expensive + alpha * (flat(low(z)) - c @ cheap)
    np.testing.assert_allclose(flat(surrogate(z)), exact, atol=1e-10)


def test_the_error_estimate_is_leave_one_out(toy):
    low, high, candidates = toy
    surrogate = bj.fit(low, high, candidates, 6)
    cheap, expensive = flat(surrogate.low_snapshots), flat(surrogate.high_snapshots)
    missed = [
        np.linalg.lstsq(np.delete(cheap, i, 0).T, cheap[i])[0] @ np.delete(expensive, i, 0)
        - expensive[i]
        for i in range(6)
    ]
    exact = np.sqrt(np.mean(np.reshape(missed, (6, 2, 40)) ** 2, axis=2)).mean(axis=0)
    np.testing.assert_allclose(jax.tree.leaves(surrogate.error_estimate), exact, rtol=1e-6)


def test_a_rank_past_the_numerical_one_does_no_harm(toy):
    low, _, candidates = toy

    def high(z):
        return jnp.cumsum(low(z)["a"] * 2 - low(z)["b"])

    surrogate = bj.fit(low, high, candidates, 60)
    assert bj.validate(surrogate, high, FRESH).worst < 1e-10


def test_truncation_and_snapshots_give_the_same_surrogate(toy):
    low, high, candidates = toy
    long, short = (bj.fit(low, high, candidates, rank, "corrected") for rank in (8, 6))
    rebuilt = bj.Surrogate.from_snapshots(
        low, short.low_snapshots, short.high_snapshots, "corrected"
    )
    for other in long.truncate(6), rebuilt:
        np.testing.assert_allclose(flat(other(FRESH[0])), flat(short(FRESH[0])), atol=1e-12)
    by_rank, error = bj.validate(long, high, FRESH).by_rank, bj.validate(short, high, FRESH).error
    assert by_rank["a"][5] == pytest.approx(error["a"])


def test_fit_works_inside_jit_and_grad(toy):
    low, high, candidates = toy

    def answer(scale, zs):
        return bj.fit(low, lambda z: scale * high(z)["a"], zs, 6)(FRESH[0]).sum()

    value, slope = jax.jit(jax.value_and_grad(answer))(2.0, candidates)
    assert value == pytest.approx(answer(2.0, candidates))
    assert slope == pytest.approx(value / 2)


def test_a_failed_expensive_run_is_named_by_its_candidate(toy):
    low, high, candidates = toy
    row = int(bj.fit(low, high, candidates, 6).indices[2])
    with pytest.raises(bj.SweepError, match=f"Row {row}:"):
        bj.fit(low, lambda z: jnp.where(z[0] == candidates[row, 0], jnp.nan, z), candidates, 6)


def test_tolerance(toy):
    low, high, candidates = toy
    surrogate = bj.fit(low, high, candidates, 30, "corrected", tolerance=3e-3)
    assert max(surrogate.error_estimate.values()) <= 3e-3
    assert max(surrogate.truncate(surrogate.rank - 1).error_estimate.values()) > 3e-3
    with pytest.warns(UserWarning, match="budget"):
        bj.fit(low, high, candidates, 4, tolerance=1e-9)
    with pytest.warns(UserWarning, match="levelled off.*Try"):
        blind = bj.fit(lambda z: low(z.at[2].set(0)), high, candidates, 60, tolerance=1e-9)
    assert blind.rank < 30


def test_balanced_weights_serve_a_small_field():
    x = jnp.linspace(0, 1, 30)

    def model(z):
        return {"big": 1e6 * jnp.cos(9 * z[0] * x), "small": 1 + z[1] * x}

    zs = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    fits = [bj.fit(model, model, zs, 8, weights=w) for w in (1.0, "balanced", None)]
    plain, balanced, default = (bj.validate(s, model, FRESH).error["small"] for s in fits)
    assert max(balanced, default) < plain / 30


def test_novelty_marks_inputs_outside_the_basis(toy):
    surrogate = bj.fit(*toy, 6)
    assert jax.vmap(surrogate.novelty)(toy[2]).max() == pytest.approx(1)
    assert surrogate.novelty(np.array([4.0, 0, 4])) > 10


def test_hampton_estimate_bounds_the_error(toy):
    low, high, candidates = toy
    surrogate = bj.fit(low, high, candidates, 6)
    true = np.linalg.norm(
        flat(bj.sweep(surrogate, candidates)) - flat(bj.sweep(high, candidates)), 2
    )
    assert true <= bj.hampton_estimate(surrogate, high, candidates, n=200) < 100 * true
    assert true / 2 < bj.hampton_estimate(surrogate, high, candidates, n=20)


def test_bad_arguments_are_named(toy):
    low, high, candidates = toy
    with pytest.raises(ValueError, match="method"):
        bj.fit(low, high, candidates, 3, "best")
    with pytest.raises(ValueError, match="same fields"):
        bj.fit(low, jnp.sin, candidates, 3, "corrected")
    with pytest.raises(ValueError, match="length 3"):
        bj.fit(low, high, candidates, 2)(np.zeros(4))


def test_every_transformation_of_a_gas_surrogate(small_surrogate):
    surrogate, z = small_surrogate, np.linspace(-0.8, 0.7, 15)
    compiled, steps = jax.jit(surrogate), 1e-6 * np.eye(15)
    differences = [compiled(z + h).temperature[3] - compiled(z - h).temperature[3] for h in steps]
    assert compiled._cache_size() == 1

    def probe(z):
        return surrogate(z).temperature[3]

    gradient = jax.jit(jax.grad(probe))
    np.testing.assert_allclose(gradient(z), np.array(differences) / 2e-6, rtol=1e-4, atol=1e-8)
    np.testing.assert_allclose(jax.jacfwd(surrogate)(z).temperature[3], gradient(z), atol=1e-12)
    curvature = (gradient(z + steps[0]) - gradient(z - steps[0])) / 2e-6
    np.testing.assert_allclose(jax.hessian(probe)(z)[0], curvature, rtol=1e-4, atol=1e-7)
    exported = jax.export.export(jax.jit(probe), platforms=["cuda", "tpu"])(z)
    assert jax.export.deserialize(exported.serialize()).platforms == ("cuda", "tpu")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_gives_the_same_answers(small_surrogate, duplicate):
    z = small_surrogate.points[0] / 2
    jax.tree.map(np.testing.assert_allclose, duplicate(small_surrogate)(z), small_surrogate(z))


@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-9}])
def test_a_fit_spends_no_runs_that_it_cannot_use(options):
    made = []

    def high(z):
        made.append(z)
        return 2 + np.sin(z[0]) + z[1] ** 2

    with pytest.warns(UserWarning, match="already span|levelled off"):
        found = bj.fit(lambda z: 2 + z[0] + z[1] ** 2, high, FRESH, 10, jit=False, **options)
    assert len(made) == found.rank == 3


@pytest.mark.filterwarnings("ignore:The surrogate seems no better")
def test_repeated_candidates_are_run_once(toy):
    low, high, candidates = toy
    assert bj.fit(low, high, np.repeat(candidates[:4], 3, axis=0), 8).rank == 4


@pytest.mark.parametrize("low", [lambda z: 300 + z[0], lambda z: 1 + z[0] * jnp.arange(9.0)])
def test_novelty_marks_a_far_input_when_the_basis_spans_every_output(low):
    surrogate = bj.fit(low, low, FRESH[:, :1], 2)
    assert jax.vmap(surrogate.novelty)(FRESH[:, :1]).max() <= 1
    assert min(surrogate.novelty(np.array([z])) for z in (-50.0, 50.0)) > 10
