import contextlib
import functools
import itertools
import os
import random
import re
import string
import subprocess
import sys
import threading
import time

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.sampling.runner import Runner

ZS = np.random.default_rng(0).random((37, 2))


def test_any_number_of_rows_is_compiled_once(caplog):
    def model(z):
        return {"sum": jnp.sum(z), "square": z**2}

    with jax.log_compiles():
        for count in 37, 5, 1:
            found = bj.sweep(model, ZS[:count], batch_size=64)
            np.testing.assert_allclose(found["square"], ZS[:count] ** 2)
    assert caplog.text.count("Compiling jit(routine)") == 1


def test_a_changed_closure_is_not_served_from_the_cache():
    settings = {"scale": 1.0}

    def model(z):
        return settings["scale"] * z

    bj.sweep(model, ZS)
    settings["scale"] = 2.0
    np.testing.assert_allclose(bj.sweep(model, ZS), 2 * ZS)


def test_sweep_works_under_jit_and_grad():
    gradient = jax.jit(jax.grad(lambda zs: bj.sweep(jnp.sin, zs).sum()))(ZS)
    np.testing.assert_allclose(gradient, np.cos(ZS))


def test_an_outside_solver_runs_row_by_row_and_its_failures_are_named():
    def model(z):
        if float(z[0]) == ZS[4, 0]:
            raise OSError("the job died")
        return np.cumsum(z)

    with pytest.raises(bj.SweepError, match="Row 4: OSError: the job died") as caught:
        bj.sweep(model, ZS)
    assert list(caught.value.failures) == [4]
    np.testing.assert_allclose(caught.value.outputs[5:], np.cumsum(ZS[5:], axis=1))


def test_progress_bar(capsys):
    bj.sweep(jnp.sin, ZS, progress=True)
    assert "37/37" in capsys.readouterr().err


def test_batches_are_dealt_out_among_devices():
    code = """
import jax, numpy as np, bifijax as bj
from bifijax.sampling.runner import Runner
def problem(z):
    return bj.Problem(bj.Mesh(4), bj.Maxwellian(1 + z[0], 0.0, 1.0), 1.0, 0.01)
there = jax.device_put(np.ones(1, np.float32), jax.devices()[2])
assert bj.Model(problem, bj.Euler())(there).density.devices() == there.devices()
zs = np.random.default_rng(0).random((50, 2))
np.testing.assert_allclose(bj.sweep(jax.numpy.sin, zs, batch_size=4), np.sin(zs), rtol=1e-5)
program = Runner(jax.numpy.sin, (2,), True).program
print(len(program._by_size[4]._stages[0].work.executables))
"""
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip() == "4"


def test_an_array_that_is_changed_in_place_is_not_served_from_the_cache():
    table = np.ones(2)

    def model(z):
        return table * z

    bj.sweep(model, ZS)
    table[1] = 3
    np.testing.assert_allclose(bj.sweep(model, ZS), [1, 3] * ZS)


@pytest.mark.parametrize(
    "draw",
    [
        np.random.normal,
        random.random,
        time.perf_counter_ns,
        itertools.count().__next__,
        lambda: np.random.default_rng().random() < 0.3,
        lambda rng=np.random.default_rng(0): rng.random() < 0.2,  # noqa: B008
    ],
)
def test_noise_is_drawn_for_each_row(draw):
    noise = bj.sweep(lambda z: 2 * z[0] + float(draw()), ZS) - 2 * ZS[:, 0]
    assert np.ptp(noise) > 1e-3


def test_a_draw_by_another_thread_is_not_the_model_s_noise():
    calls = []

    def model(z):
        calls.append(z)
        if len(calls) == 2:
            (other := threading.Thread(target=random.random)).start()
            other.join()
        return 2 * z

    np.testing.assert_array_equal(bj.sweep(model, ZS), 2 * ZS)
    assert len(calls) < len(ZS)


def test_noise_under_grad_is_reported():
    with pytest.warns(UserWarning, match="same draw"):
        jax.grad(lambda zs: bj.sweep(lambda z: z * np.random.normal(), zs).sum())(ZS)


@pytest.mark.parametrize(
    "write",
    [lambda z: f"{z[0]}", lambda z: str(z)[1:], lambda z: string.Template("$k").substitute(k=z[0])],
)
def test_a_wrapper_that_writes_z_into_text_sees_each_row(write):
    decks = []

    def solver(deck):
        decks.append(deck)
        return float(given[0]) if (given := re.match(r"[\d.]+", deck)) else 1.0

    found = bj.sweep(lambda z: solver(write(z)) * z[1], ZS)
    np.testing.assert_allclose(found, ZS.prod(axis=1), rtol=1e-5)
    assert len(decks) == len(ZS)


def test_a_model_that_hides_its_failure_to_read_z_sees_each_row():
    def model(z):
        try:
            scale = float(z[0])
        except Exception:
            scale = 1.0
        return scale * z

    np.testing.assert_allclose(bj.sweep(model, ZS), ZS[:, :1] * ZS)


def test_a_model_that_expects_a_tracer_stays_compiled():
    traces = []

    def model(z):
        traces.append(1)
        with contextlib.suppress(jax.errors.TracerBoolConversionError):
            assert z[0] > 0
        return jnp.sin(z)

    bj.sweep(model, ZS)
    assert len(traces) == 2


@pytest.mark.parametrize("method", ["sequential", "broadcast_all"])
@pytest.mark.parametrize("batch_size", [None, 4])
def test_a_callback_is_not_run_for_padding(method, batch_size):
    seen = []

    def expensive(z):
        seen.extend(np.atleast_2d(z))
        return 2 * np.asarray(z)

    def model(z):
        shape = jax.ShapeDtypeStruct(z.shape, z.dtype)
        return jax.pure_callback(expensive, shape, z, vmap_method=method)

    np.testing.assert_allclose(bj.sweep(model, ZS[:6], batch_size), 2 * ZS[:6])
    assert len(seen) == 6


def test_a_long_loop_is_not_run_for_a_batch_of_padding():
    def model(z):
        return jax.lax.while_loop(lambda x: x < 9, lambda x: x + z[0], 0.0)

    assert Runner(model, (2,), True).batch_size(3, None) == 4


def fails_in_a_callback(z):
    def check(z):
        if z[0] == ZS[3, 0]:
            raise ValueError("the density is negative")
        return z

    return jax.pure_callback(check, jax.ShapeDtypeStruct(z.shape, z.dtype), z)


@pytest.mark.parametrize(
    "guard",
    [
        lambda z: eqx.error_if(z, z[0] == ZS[3, 0], "the density is negative"),
        fails_in_a_callback,
        lambda z: sys.exit("the density is negative") if z[0] == ZS[3, 0] else z,
    ],
)
def test_an_error_fails_only_its_own_row(guard):
    with pytest.raises(bj.SweepError) as caught:
        bj.sweep(lambda z: 2 * guard(z), ZS)
    assert list(caught.value.failures) == [3]
    assert caught.value.failures[3].removeprefix("SystemExit: ") == "the density is negative"
    np.testing.assert_allclose(np.delete(caught.value.outputs, 3, 0), np.delete(2 * ZS, 3, 0))


def test_a_masked_value_is_a_failure():
    with pytest.raises(bj.SweepError) as caught:
        bj.sweep(lambda z: np.ma.masked_equal(z, ZS[5, 1]), ZS, jit=False)
    assert list(caught.value.failures) == [5]


def test_a_bare_nan_or_a_wrapped_error_in_the_first_rows_fails_only_those():
    def model(z):
        try:
            return np.nan if z[0] == ZS[0, 0] else np.ones(3) * (1 // int(z[0] != ZS[1, 0]))
        except Exception as error:
            raise RuntimeError("the solver failed") from error

    with pytest.raises(bj.SweepError) as caught:
        bj.sweep(model, ZS)
    assert list(caught.value.failures) == [0, 1]


def test_a_model_that_keeps_an_array_from_its_first_call():
    grid = functools.cache(lambda: jnp.linspace(0, 1, 3))

    def model(z):
        return grid() * z[0]

    for _ in range(2):
        np.testing.assert_allclose(bj.sweep(model, ZS), ZS[:, :1] * [0, 0.5, 1])


def test_a_model_that_keeps_a_random_key_is_reported():
    keys = [jax.random.key(0)]

    def model(z):
        keys[0], key = jax.random.split(keys[0])
        return z + jax.random.normal(key)

    with pytest.warns(UserWarning, match="same draw"):
        bj.sweep(model, ZS)
