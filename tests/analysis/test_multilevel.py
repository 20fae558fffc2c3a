import pathlib
import shutil
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import bifijax as bj
from bifijax.analysis.means import blue
from experiments.reference.functions import POWER_COSTS, POWER_MEAN, POWER_VARIANCE, POWERS

UNIT, KEY = bj.Inputs({"z": stats.uniform()}), jax.random.key(0)


def test_five_models_beat_monte_carlo_and_their_error_bars_hold():
    keys = jax.random.split(KEY, 40)
    found = [bj.estimate_mean(POWERS, UNIT, 300, POWER_COSTS, key=key) for key in keys]
    errors = np.array([f.mean for f in found]) - POWER_MEAN
    assert POWER_VARIANCE / 300 / np.mean(errors**2) > 100
    assert np.mean(np.abs(errors) < 2 * np.array([f.mean_error for f in found])) >= 0.9
    for f in found:
        assert 299 < f.cost <= 300 and f.cost == pytest.approx(np.dot(f.runs, POWER_COSTS))


@pytest.mark.parametrize("seed", range(4))
def test_the_allocation_is_that_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    factors = 1 + 0.3 * rng.normal(size=(3, 3))
    covariance, costs = factors @ factors.T, np.array([1, *10 ** -rng.uniform(0.5, 2, 2)])
    groups = blue.candidate_groups(costs)

    def variance(runs):
        information = np.zeros((3, 3))
        for group, count in zip(groups, runs):
            information[np.ix_(group, group)] += count * np.linalg.inv(
                covariance[np.ix_(group, group)]
            )
        return np.linalg.inv(information)[0, 0]

    prices = np.array([costs[list(group)].sum() for group in groups])
    best = optimize.minimize(
        lambda shares: np.log(variance(1e4 * shares / prices)),
        np.full(7, 1 / 7),
        bounds=[(1e-6, 1)] * 7,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    plan = blue.allocate(covariance[None], costs, 1e4, 5)
    runs = [plan.get(group, 0) for group in groups]
    assert runs @ prices <= 1e4
    assert variance(runs) < 1.02 * np.exp(best.fun)


def test_fields_in_any_units_with_twins_constants_and_useless_models():
    inputs = bj.Inputs({"a": stats.norm(), "b": stats.norm(), "c": 2.0})

    def high(z):
        return {"n": 1e21 * jnp.exp(0.2 * z[0] * jnp.arange(3)), "d": 1e-10 * (z[0] + z[0] ** 2)}

    def linear(z):
        return {"n": 5 + z[0] * jnp.arange(3), "d": z[0] + 0.9 * z[0] ** 2}

    def useless(z):
        return {"n": jnp.full(3, z[1]), "d": z[2]}

    models = [high, linear, linear, useless]
    found = bj.estimate_mean(models, inputs, 100, [2, 0.002, 0.004, 0.2], key=KEY)
    exact = {"n": 1e21 * np.exp(0.02 * np.arange(3) ** 2), "d": 1e-10}
    for name, mean in exact.items():
        assert np.all(np.abs(found.mean[name] - mean) <= 3 * found.mean_error[name])
        assert np.all(found.mean_error[name] <= 0.4 * found.plain_error[name])
    assert found.runs[3] < 200 and found.runs[1] > 2000


@pytest.mark.parametrize("count", [1, 10])
def test_any_number_of_models(count):
    models = [
        lambda z, k=k: jnp.sin((1 + 0.3 * k) * z[0]) + jnp.cos(k * k * z[0]) / 50
        for k in range(count)
    ]
    found = bj.estimate_mean(models, UNIT, 100, 0.4 ** np.arange(count), key=KEY)
    assert abs(found.mean - (1.02 - np.cos(1))) < 3 * found.mean_error
    assert found.runs == (100,) if count == 1 else found.mean_error < found.plain_error / 3


def test_a_rare_difference_is_found_or_warned_of():
    inputs, models = (
        bj.Inputs({"a": stats.norm()}),
        [lambda z: z + 3 * jnp.maximum(z - 1.5, 0), jnp.copy],
    )
    found = bj.estimate_mean(models, inputs, 1000, [1, 0.01], key=KEY)
    exact = 3 * (stats.norm.pdf(1.5) - 1.5 * stats.norm.sf(1.5))
    assert abs(found.mean - exact) < 3 * found.mean_error
    with pytest.warns(UserWarning, match="exactly the first model's output in all 10 runs"):
        bj.estimate_mean([lambda z: jnp.minimum(z, 4), jnp.copy], inputs, 50, [1, 0.01], key=KEY)


def test_timed_costs_are_kept_so_that_a_store_resumes(tmp_path, monkeypatch):
    clock, calls = [0.0], [0, 0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def model(place, seconds):
        def run(z):
            clock[0], calls[place] = clock[0] + seconds, calls[place] + 1
            return z[0] ** (3 - place)

        return run

    models, options = (
        [model(0, 8.0), model(1, 0.25)],
        {"store": tmp_path, "jit": False, "version": 1},
    )
    first = bj.estimate_mean(models, UNIT, 40, key=KEY, **options)
    assert first.costs == (1, 1 / 32) and first.runs == tuple(calls)
    again = bj.estimate_mean(models, UNIT, 40, key=KEY, **options)
    assert (again.mean, calls[0]) == (first.mean, first.runs[0])


def test_costs_of_format_1_are_used(tmp_path):
    def cheap(z):
        return z[0] ** 2

    shutil.copy(
        pathlib.Path(__file__).parents[1] / "fixtures/costs_v1.json", tmp_path / "costs.json"
    )
    options = {"store": tmp_path, "jit": False, "version": 1}
    found = bj.estimate_mean([lambda z: z[0] ** 3, cheap], UNIT, 40, key=KEY, **options)
    assert found.costs == (1, 1 / 32)


@pytest.mark.parametrize(
    ("models", "budget", "costs", "cause"),
    [
        (POWERS, 10.5, POWER_COSTS, "below the pilot runs.*11.11"),
        (POWERS, 5, None, "below the pilot runs"),
        (POWERS, 300, [1, 0.1], "each of the 5 models"),
        (POWERS[:2], 300, [1, 0], "positive"),
        (POWERS[0], 300, None, "list"),
        ([POWERS[0], jnp.sin], 300, [1, 0.1], r"models\[1\] gives output \(1,\)"),
    ],
)
def test_bad_arguments_are_named(models, budget, costs, cause):
    with pytest.raises(ValueError, match=cause):
        bj.estimate_mean(models, UNIT, budget, costs, key=KEY)
