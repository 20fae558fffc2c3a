"""A store never hands over another model's runs in silence."""

import importlib
import os
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.sampling.store import identity

ZS = np.linspace(0.1, 0.8, 8).reshape(4, 2)


@pytest.fixture
def sweep(tmp_path):
    return lambda model, jit=False, **more: bj.sweep(
        model, ZS, store=tmp_path / "runs", jit=jit, **more
    )


def another_model():
    return pytest.raises(ValueError, match=r"store .* different model")


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(
    "code",
    [
        "import study.config\ndef model(z):\n    return study.config.KNUDSEN * z",
        "def model(z):\n    from study import config\n    return config.KNUDSEN * z",
    ],
)
def test_a_setting_in_a_package_is_part_of_the_model(user_modules, sweep, code, jit):
    config, solver = user_modules({"study.config": "KNUDSEN = 1.0", "solver": code})
    sweep(solver.model, jit)
    config.KNUDSEN = 2.0
    with another_model():
        sweep(solver.model, jit)
    np.testing.assert_allclose(bj.sweep(solver.model, ZS, jit=jit), 2 * ZS)


def test_runs_belong_to_the_running_code_and_not_to_its_file(user_modules, sweep, tmp_path):
    (solver,) = user_modules({"solver": "def model(z):\n    return z\n"})
    (tmp_path / "solver.py").write_text("def model(z):\n    return 2 * z\n")
    sweep(solver.model)
    with another_model():
        sweep(importlib.reload(solver).model)


def test_a_value_in_an_inherited_slot_is_part_of_the_model(sweep):
    class Settings:
        __slots__ = ("knudsen",)

        def __init__(self, knudsen):
            self.knudsen = knudsen

    class Solver(Settings):
        __slots__ = ()

        def __call__(self, z):
            return self.knudsen * z

    sweep(Solver(1.0))
    with another_model():
        sweep(Solver(2.0))


@pytest.mark.parametrize("jit", [False, True])
def test_a_changed_data_file_shows_in_a_small_field(sweep, tmp_path, jit):
    def model(z):
        return {"density": 1e22 * z, "temperature": np.loadtxt(tmp_path / "table") * z}

    (tmp_path / "table").write_text("300 300")
    sweep(model, jit)
    (tmp_path / "table").write_text("300 300.001")
    with another_model():
        sweep(model, jit)


def test_one_entry_of_a_large_constant_is_part_of_a_traced_model(tmp_path):
    code = """
    import jax, numpy as np, pytest, bifijax as bj
    def model_of(table):
        return jax.jit(lambda z: jax.lax.cond(z[0] > 5, lambda: (table * z[0]).sum(), z.sum))
    table = jax.numpy.linspace(0, 2, 10_000)
    for _ in range(2):
        bj.sweep(model_of(table), np.ones((2, 2)), store="runs")
    with pytest.raises(ValueError, match="different model"):
        bj.sweep(model_of(table.at[5000].set(0)), np.ones((2, 2)), store="runs")
    """
    # This makes JAX 0.10 keep large constants out of a program's text, as JAX 0.12 does.
    env = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    subprocess.run([sys.executable, "-c", textwrap.dedent(code)], cwd=tmp_path, env=env, check=True)


def test_a_callback_is_checked_by_running_it(sweep):
    def model_of(function):
        return lambda z: jax.pure_callback(function, jax.ShapeDtypeStruct(z.shape, z.dtype), z)

    for _ in range(2):
        sweep(model_of(np.sin), jit=True)
    with another_model():
        sweep(model_of(np.cos), jit=True)


def test_after_an_upgrade_a_traced_model_is_checked_by_its_results(sweep, monkeypatch, tmp_path):
    def model(z):
        return jnp.exp(z) * np.loadtxt(tmp_path / "table") / 3

    (tmp_path / "table").write_text("3")
    first = sweep(model, jit=True)
    monkeypatch.setattr(identity, "toolchain", lambda: "later")
    (tmp_path / "table").write_text("3.1")
    with another_model():
        sweep(model, jit=True)
    (tmp_path / "table").write_text("3.000000000000001")
    np.testing.assert_array_equal(sweep(model, jit=True), first)


def test_a_model_that_holds_shared_objects_is_not_walked_for_ever(sweep):
    level = {"scale": 2.0}
    for _ in range(11):
        level = {"scale": 2.0} | dict.fromkeys("abcdef", level)
    np.testing.assert_allclose(sweep(lambda z: level["scale"] * z), 2 * ZS)


def test_a_version_decides_without_a_run(sweep):
    sweep(lambda z: 2 * z, version="1.0")
    np.testing.assert_allclose(sweep(lambda z: 1 / 0, version="1.0"), 2 * ZS)
    with pytest.raises(ValueError, match=r"version is '1\.0', not '1\.1'"):
        sweep(lambda z: 2 * z, version="1.1")


def test_a_first_version_is_accepted_only_for_the_same_model(sweep):
    sweep(np.sin)
    with another_model():
        sweep(np.cos, version=1)
    sweep(np.sin, version=1)
    with another_model():
        sweep(np.sin, version=2)


def test_a_noisy_model_keeps_its_runs_and_is_said_to_be_unchecked(sweep, tmp_path):
    rng = np.random.default_rng(0)

    def model(z):
        return np.loadtxt(tmp_path / "table") * z + 1e-6 * rng.normal(size=2)

    (tmp_path / "table").write_text("1")
    first = sweep(model)
    with pytest.warns(UserWarning, match="noisy, so none was checked.*version="):
        np.testing.assert_array_equal(sweep(model), first)
    (tmp_path / "table").write_text("2")
    with another_model():
        sweep(model)


def test_an_edit_that_the_checked_rows_do_not_show_is_named(sweep):
    def model_of(limit):
        return lambda z: z * (z[0] != limit)

    sweep(model_of(9.0))
    for jit in False, True, True:
        with pytest.warns(UserWarning, match="limit changed.*not checked"):
            sweep(model_of(ZS[1, 0]), jit)


def test_repeats_of_an_input_keep_their_own_noise(tmp_path):
    def draws():
        return bj.sweep(lambda z: np.random.normal(), np.ones((9, 1)), store=tmp_path, version=1)

    assert len({*draws().tolist(), *draws().tolist()}) == 9


def test_a_store_is_read_where_its_solver_cannot_run(sweep, tmp_path):
    def model(z):
        return np.loadtxt(tmp_path / "table") * z

    (tmp_path / "table").write_text("2")
    sweep(model)
    (tmp_path / "table").unlink()
    with pytest.warns(UserWarning, match="FileNotFoundError.*none was checked"):
        np.testing.assert_allclose(sweep(model), 2 * ZS)


def test_an_analysis_checks_its_store_once(tmp_path):
    calls = []

    def model(z):
        calls.append(z)
        return np.sum(z)

    for _ in range(2):
        calls.clear()
        bj.sobol_indices(
            model, bj.Inputs.uniform(2), 8, key=jax.random.key(0), store=tmp_path, jit=False
        )
    assert len(calls) == 2


@pytest.mark.filterwarnings("ignore:The model does not depend")
@pytest.mark.parametrize(
    "analysis", ["sensitivity", "derivative_measures", "active_subspace", "calibrate"]
)
def test_values_and_derivatives_share_a_store(tmp_path, analysis):
    def model(z):
        return jnp.sin(z[0] * jnp.arange(1.0, 4.0))

    def run(**options):
        if analysis == "calibrate":
            return bj.calibrate(model, model([0.2]), inputs, 0.1, **options)
        options |= {} if analysis == "sensitivity" else {"n": 8, "key": jax.random.key(0)}
        return getattr(bj, analysis)(model, inputs, **options)

    inputs = bj.Inputs.uniform(2)
    bj.sweep(model, ZS, store=tmp_path)
    assert repr(run(store=tmp_path)) == repr(run())
    files = set(tmp_path.rglob("runs-*"))
    run(store=tmp_path)
    assert set(tmp_path.rglob("runs-*")) == files
